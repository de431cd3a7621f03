"""Taking a plan's movies: the checks, the calibration, and a run at each site."""

import json
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tetrascope.acquisition import Rig
from tetrascope.acquisition.undo import Undo
from tetrascope.calibration.localizer import Localizer
from tetrascope.errors import CalibrationError, InputError, RigError, warn
from tetrascope.experiment.checks import activation_laser, check_plan, check_room, stage_um
from tetrascope.experiment.density import Capacity, measure_capacity
from tetrascope.experiment.journal import CALIBRATION, JOURNAL, Journal, RunEntry, run_files
from tetrascope.experiment.plan import Place, Plan, Site
from tetrascope.experiment.run import Run, RunSetup
from tetrascope.frames import Frame
from tetrascope.live.focus_depth import checked_depth_um
from tetrascope.live.monitor import Monitor
from tetrascope.live.pump import Pump
from tetrascope.outputs import claim, remove_file, write_errors
from tetrascope.progress import Progress
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.preparation import FrameSource, prepare_localizers
from tetrascope.workflows.saving import claim_folder


@dataclass(frozen=True, eq=False)
class Host:
    """What a session needs of the controller whose job it is."""

    rig: Rig
    stop: threading.Event
    progress: Progress
    monitor: Monitor
    pump: Callable[[Generator[Frame, None, None]], AbstractContextManager[Pump]]
    calibrate: Callable[[Path, str], Calibration]  # into a folder, with a model
    waits_for_analysis: bool
    focus_depth_um: float | None  # at the start, unless the plan says
    false_alarms_per_frame: float


class Session:
    def __init__(self, host: Host, plan: Plan, folder: Path, overwrite: bool) -> None:
        self._host, self._rig, self._plan = host, host.rig, plan
        self._folder, self._overwrite = folder, overwrite
        self._laser = activation_laser(plan, host.rig)
        self._journal = Journal(
            plan=plan.model_dump(mode="json", exclude_none=True),
            false_alarms_per_frame=host.false_alarms_per_frame,
        )
        self._capacities: dict[str, Capacity] = {}
        self._localizers: dict[float | None, Localizer] = {}

    def acquire(self, calibration: Calibration | None) -> None:
        """Afterwards the stages, the exposure, the lasers' powers and any focus lock are as they were."""
        self._check(calibration)
        rig, plan = self._rig, self._plan
        with self._settings_kept(), rig.session():
            self._start = self._here()
            _remove(self._folder / JOURNAL)  # or earlier movies could be finished with this calibration
            if calibration is None:
                calibration = self._calibrate()
            elif not _is_saved(calibration, self._folder / CALIBRATION):
                calibration.save(self._folder / CALIBRATION, overwrite=self._overwrite)
            _remove(*self._files())  # or another experiment's results could pass for this one's
            rig.exposure_ms = plan.exposure_ms or rig.exposure_ms
            self._powers = {name: laser.power for name, laser in rig.lasers.items()}
            with self._focus() as holds_focus:
                for site in plan.sites:
                    self._image(site, calibration, holds_focus)

    def _check(self, calibration: Calibration | None) -> None:
        check_plan(self._plan, self._rig)
        claim(self._files(), self._overwrite)
        if calibration is None or not _is_saved(calibration, self._folder / CALIBRATION):
            claim_folder(self._folder / CALIBRATION, self._overwrite)
        check_room(self._plan, self._rig, self._folder)
        for depth_um in set(map(self._focus_depth_um, self._plan.sites)):
            checked_depth_um(depth_um, calibration)
        if calibration is not None:
            if calibration.verdict == "fail":
                raise InputError("The calibration failed its checks, so it cannot steer. Calibrate again.")
            if list(calibration.channels) != list(self._rig.settings.channels):
                names = ", ".join(calibration.channels)
                raise InputError(f"The calibration's channels ({names}) are not this rig's. Calibrate it.")
            self._localizer(calibration, self._focus_depth_um(self._plan.sites[0]))
        if self._laser is None and self._plan.activation.laser is None:
            warn(
                "no-activation",
                'The rig has no laser called "activation", so the density is not steered. Name one in '
                'activation.laser, or set that to "" to do without.',
            )

    def _files(self) -> list[Path]:
        runs = [path for site in self._plan.sites for path in run_files(self._folder / site.folder)]
        return [self._folder / JOURNAL, *runs]

    @contextmanager
    def _settings_kept(self) -> Iterator[None]:
        rig = self._rig
        with ExitStack() as stack:
            stack.callback(setattr, rig, "exposure_ms", rig.exposure_ms)
            for laser in rig.lasers.values():
                stack.callback(setattr, laser, "power", laser.power)
            if self._laser:
                rig.set_laser_power(self._laser, 0)
            yield

    def _here(self) -> Place:
        """With an XY stage that the plan moves, this session also brings it back."""
        rig, places = self._rig, [self._plan.beads, *self._plan.positions]
        if rig.xy_stage is None or all(place.x_um is None for place in places):
            return Place(z_um=rig.z_um)
        rig.on_session_end(rig.xy_stage.bookmark())
        x_um, y_um = rig.xy_stage.measure_um()
        return Place(x_um=x_um, y_um=y_um, z_um=rig.z_um)

    def _go_sideways(self, place: Place) -> None:
        to = self._start if place.x_um is None else place
        if to.x_um is not None and to.y_um is not None:
            self._rig.move_xy_to(to.x_um, to.y_um)

    def _calibrate(self) -> Calibration:
        beads, folder = self._plan.beads, self._folder / CALIBRATION
        with self._rig.focus_unlocked():
            self._go_sideways(beads)
            if beads.z_um is not None:
                self._rig.move_to(beads.z_um)
            try:
                calibration = self._host.calibrate(folder, beads.model)
            except CalibrationError as error:
                error.add_note("Say where there are beads in the plan's [beads], or give a calibration.")
                raise
        if calibration.verdict == "fail":
            raise CalibrationError(
                f"The calibration failed its checks, so no run was begun. {' '.join(calibration.reasons)} "
                f"Its report is in {folder}."
            )
        return calibration

    @contextmanager
    def _focus(self) -> Iterator[bool]:
        """Sets the rig's own lock, and yields whether the focus is ours to hold."""
        rig, plan, hold = self._rig, self._plan, self._plan.focus.hold
        if hold == "fiducial" or plan.moves_focus:
            with rig.focus_unlocked():
                yield hold != "none"
            return
        with rig.session():
            if hold == "lock" and rig.focus_lock and not rig.is_focus_locked:
                rig.on_session_end(Undo("The focus lock may be on.", partial(rig.focus_lock.switch, False)))
                rig.focus_lock.switch(True)
            yield hold == "auto" and not rig.is_focus_locked

    def _image(self, site: Site, calibration: Calibration, holds_focus: bool) -> None:
        rig, host = self._rig, self._host
        channel = site.colour.channel if site.colour else None
        entry = RunEntry(folder=site.folder, channel=channel, focus_depth_um=self._focus_depth_um(site))
        setup = self._setup(site, self._localizer(calibration, entry.focus_depth_um), holds_focus)
        self._go_sideways(site.position)
        if self._plan.moves_focus:
            rig.move_to(stage_um(site.position, site.depth_um, self._start.z_um or 0, rig))
        rig.wait_until_ready(stop=host.stop, progress=host.progress)
        run = Run(rig, setup, self._folder / site.folder, host.stop)
        with self._journalled(entry), host.pump(run.frames()) as pump:
            for [(index, _)] in pump.batches(1):
                step = f"{run.steering.phase.capitalize()} {site.folder}".strip()
                host.progress(step, index + 1, run.most_frames)
            entry.ending, entry.is_planned = " ".join([run.ending.reason, *run.notes]), run.ending.is_planned

    @contextmanager
    def _journalled(self, entry: RunEntry) -> Iterator[None]:
        self._journal.runs.append(entry)
        self._journal.save(self._folder)
        try:
            yield
        except BaseException as error:
            entry.ending = f"The run was cut off: {str(error) or 'it was interrupted.'}"
            with suppress(RigError):  # the disk may be what failed
                self._journal.save(self._folder)
            raise
        self._journal.save(self._folder)

    def _setup(self, site: Site, localizer: Localizer, holds_focus: bool) -> RunSetup:
        plan, wanted = self._plan, self._plan.activation
        name = site.colour.channel if site.colour else next(iter(localizer.channels))
        channel = localizer.channels[name]
        if wanted.target_rows is None and name not in self._capacities:
            self._host.progress("Finding the best density", 0, 1)
            self._capacities[name] = measure_capacity(
                channel.fitter, wanted.photons, wanted.background_photons
            )
            self._host.progress("Finding the best density", 1, 1)
        usual = {laser: self._powers[laser] or 0.0 for laser in plan.bleaching.powers}
        return RunSetup(
            plan,
            Localizer({name: channel}),
            wanted.target_rows or self._capacities[name],
            self._laser,
            (wanted.max_power or self._rig.lasers[self._laser].max_power) if self._laser else None,
            usual | plan.imaging_powers(site.colour),
            holds_focus,
            self._host.waits_for_analysis,
            self._focus_depth_um(site),
            self._host.monitor,
        )

    def _focus_depth_um(self, site: Site) -> float | None:
        start_um = (
            self._host.focus_depth_um if self._plan.focus.depth_um is None else self._plan.focus.depth_um
        )
        return None if start_um is None else start_um + site.depth_um

    def _localizer(self, calibration: Calibration, focus_depth_um: float | None) -> Localizer:
        """Built and warmed up in the dark. Only the last is kept, since each takes tens of MB."""
        if focus_depth_um not in self._localizers:
            source = FrameSource(self._rig.roi, self._rig.em_gain, self._rig.settings.pixel_nm)
            [localizer] = prepare_localizers(
                calibration, [source], focus_depth_um, self._host.false_alarms_per_frame
            )
            localizer.warm_up()
            self._localizers = {focus_depth_um: localizer}
        return self._localizers[focus_depth_um]


def _remove(*paths: Path) -> None:
    for path in paths:
        with write_errors(path):
            remove_file(path)


def _is_saved(calibration: Calibration, folder: Path) -> bool:
    try:
        return json.dumps(Calibration.load(folder).summary()) == json.dumps(calibration.summary())
    except InputError:
        return False
