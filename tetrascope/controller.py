"""The whole job in one run: acquire, retrieve, correct the bias, localize."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from useq import MDASequence

from tetrascope.acquisition import Rig, sequence_frame_count, sequence_frames
from tetrascope.acquisition.playback import PlaybackRig
from tetrascope.acquisition.sequence_plan import moves_focus
from tetrascope.calibration.localizer import checked_false_alarms
from tetrascope.errors import InputError, warn
from tetrascope.experiment.plan import PlanLike, as_plan
from tetrascope.experiment.results import RunResult, finish_experiment, saying_how_to_finish
from tetrascope.experiment.session import Host, Session
from tetrascope.frames import Frame
from tetrascope.io.movies.opening import Movie, open_movie
from tetrascope.live.alignment import MaskOffset, measure_mask_offset
from tetrascope.live.bead_scans import BeadScans
from tetrascope.live.controls import HandControls
from tetrascope.live.focus_depth import FocusDepth, checked_depth_um
from tetrascope.live.localizing import LiveLocalizer
from tetrascope.live.monitor import LiveFrame
from tetrascope.live.pump import Pump
from tetrascope.live.recording import lack_of_room, recording
from tetrascope.live.sweep import Sweeper
from tetrascope.localization.precompile import compiling_meanwhile
from tetrascope.outputs import claim
from tetrascope.parallel import cpu_count, serial_blas
from tetrascope.progress import Progress, silent
from tetrascope.simulation.choices import check_choices
from tetrascope.simulation.scene import Simulation
from tetrascope.simulation.stand_ins import simulated_rig, with_stand_ins
from tetrascope.workflows.calibrating import (
    SettingsLike,
    as_settings,
    calibrate,
    channel_jobs,
    channel_pupil,
    check_model,
)
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import CalibrationLike, MovieLike, as_frames, metadata_of
from tetrascope.workflows.playback import playback_settings, with_camera_of
from tetrascope.workflows.saving import claim_folder

if TYPE_CHECKING:  # `acquisition` must be the first to import it
    from pymmcore_plus import CMMCorePlus

PathLike = str | os.PathLike
_CLOSE_WAIT_S = 60  # for a job on another thread to notice the stop; then the devices go regardless

_MOST_ABERRATION_RAD = 3  # RMS: beyond it no PSF is left
_MOST_LIVE_THREADS = 4  # a fifth of the work on a frame must be done in order, so more gain little


class Controller(HandControls):
    """A rig, real or simulated. Use it in a `with` block, or call `close`.

    One job runs at a time. `stop` may be called from any thread, and while frames stream so may
    `move_to`, `move_xy_to`, `set_laser_power`, the focus hold, the camera's settings, `focus_depth_um`
    and `false_alarms_per_frame`.

    Parameters
    ----------
    rig
        A rig.toml or its Settings, which name the hardware to load.
    core
        A pymmcore-plus core to use instead, which is loaded already and stays so.

    Attributes
    ----------
    calibration
        What live frames are localized with, or None. `calibrate` sets it, and so may you.
    settings
        The rig's Settings.
    core
        The pymmcore-plus core.
    simulation
        The simulated sample and its hidden truth. None on a real rig and in playback.
    ask
        With `hardware.without_shutter = "ask"`, this is called with a request to block or unblock the light,
        and returns once that is done. By default it asks at the terminal, if there is one.

    Raises
    ------
    InputError
        If the settings cannot be used.
    RigError
        If the hardware does not load.

    Examples
    --------
    >>> from tetrascope import Controller, demo
    >>> with Controller.simulated(demo.rig()) as scope:  # or Controller("rig.toml")
    ...     movie = scope.record(2)
    >>> len(movie)
    2
    """

    def __init__(self, rig: SettingsLike, core: "CMMCorePlus | None" = None) -> None:
        settings = as_settings(rig)
        self._attach(Rig.open(settings) if core is None else Rig(core, settings), None)

    @classmethod
    def simulated(
        cls,
        rig: SettingsLike | None = None,
        *,
        seed: int = 0,
        realtime: bool = False,
        two_colour: bool = False,
        automated: bool = False,
        sample: str | None = None,
        field_aberration_rad: float = 0.0,
        sample_aberration_rad: float = 0.0,
        playback: MovieLike | None = None,
        rate_hz: float | None = None,
        loop: bool | None = None,
        calibration: CalibrationLike | None = None,
    ) -> Self:
        """Simulated devices, which image a sample through hidden aberrations or play a recorded movie.

        Parameters
        ----------
        rig
            A rig.toml or its Settings. By default the paper's rig; for playback, the one that the movie or
            else the calibration describes.
        seed
            Draws the aberrations, the sample and the noise.
        realtime
            Run at the camera's pace. Otherwise the rig waits for whoever reads its frames.
        two_colour
            Simulate both of the paper's channels.
        automated
            Add an XY stage, and the lasers "excitation" and "activation".
        sample
            "beads" (the default), "sparse" (one bead), "blinking", "diffusing", "cell", or "dstorm": the
            cell with labels that answer to the lasers.
        field_aberration_rad
            About how much the pupil has changed at the edge of the field, RMS. The field is then twice as
            wide.
        sample_aberration_rad
            The RMS aberration that every sample but the beads adds.
        playback
            A movie, or an array `[frame, y, x]` in ADU, for the camera to serve unchanged. Each stream
            or recording begins at its first frame.
        rate_hz
            Play so many frames a second, in real time.
        loop
            Begin the movie again at its end. By default the frames end there.
        calibration
            What live frames are localized with. For playback it is checked against the movie, and takes
            the movie's camera offset and gain, as in `localize`.

        Returns
        -------
        Controller
            Its `simulation` is the hidden truth, or None in playback.

        Raises
        ------
        InputError
            If the options do not go together, a file cannot be read, or the calibration does not fit.

        Examples
        --------
        >>> from tetrascope import Controller
        >>> with Controller.simulated(sample="cell") as scope:
        ...     movie = scope.record(3)
        >>> with Controller.simulated(playback=movie, rate_hz=20) as scope:
        ...     [live.number for live in scope.stream()]
        [1, 2, 3]
        """
        if seed < 0:
            raise InputError(f"The seed must be 0 or more, not {seed}.")
        check_choices(
            plays=playback is not None, sample=sample, two_colour=two_colour, rate_hz=rate_hz, loop=loop
        )
        aberrations_rad = field_aberration_rad, sample_aberration_rad
        if not all(0 <= each <= _MOST_ABERRATION_RAD for each in aberrations_rad):
            raise InputError(f"A simulated aberration must be from 0 to {_MOST_ABERRATION_RAD} rad.")
        if playback is not None and (automated or any(aberrations_rad)):
            raise InputError("A movie that is played takes no aberration, stage or lasers. Leave those out.")
        if isinstance(calibration, str | os.PathLike):
            calibration = Calibration.load(os.fspath(calibration))
        controller, realtime = cls.__new__(cls), realtime or rate_hz is not None
        if playback is None:
            settings = with_stand_ins(None if rig is None else as_settings(rig), two_colour, automated)
            pupils = {name: channel_pupil(settings, name) for name in settings.channels}
            simulation = Simulation(settings, pupils, seed, *aberrations_rad)
            simulation.show("beads" if sample is None else sample)
            controller._attach(simulated_rig(settings, simulation, seed, realtime), simulation)
            simulation.focus_stage_um = round(controller.z_um, 1)
        else:
            movie = as_frames(playback)
            settings = playback_settings(movie, rig, calibration)
            calibration = calibration and with_camera_of(movie, calibration)
            player = PlaybackRig.of(
                settings, movie, metadata_of(movie), rate_hz, realtime=realtime, loop=bool(loop)
            )
            controller._attach(player, None)
        controller._waits_for_reader, controller.calibration = not realtime, calibration
        return controller

    def _attach(self, rig: Rig, simulation: Simulation | None) -> None:
        self._take_rig(rig)
        self._waits_for_reader = False
        self.core: CMMCorePlus = rig.core
        self.simulation = simulation  # the hidden truth; None on a real rig
        self.calibration: Calibration | None = None  # what live frames are localized with
        self.ask: Callable[[str], object] | None = rig.ask

    def close(self) -> None:
        """End any job, leave the rig safe, and unload the devices if they were loaded here.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> scope = Controller.simulated(demo.rig())
        >>> scope.close()
        """
        self.stop()
        if pump := self._pump:
            pump.close()
        elif self._jobs.thread not in (None, threading.current_thread()):
            self._jobs.wait(_CLOSE_WAIT_S)
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def stop(self) -> None:
        """End the running job, which then raises Stopped. Any thread may call it.

        Examples
        --------
        >>> from tetrascope import Controller, Stopped, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     try:
        ...         for live in scope.stream():
        ...             scope.stop()
        ...     except Stopped:
        ...         print("stopped")
        stopped
        """
        self._jobs.stop.set()

    @property
    def is_simulated(self) -> bool:
        """True if the frames come from a simulated camera, Micro-Manager's demo camera or playback.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.is_simulated
        True
        """
        return self._rig.is_simulated or self._rig.camera.is_demo

    @property
    def focus_depth_um(self) -> float | None:
        """How far into the sample the focus is now, in µm of the stage's travel, as `localize` takes it.

        With it, z in live localizations and in the focus hold is true height above the coverslip. With None,
        as at first, z is 0 at the focus. It can be set, in the middle of a stream too, and a recording keeps
        that of its first frame.

        `move_to` adds its travel. The focus hold only makes up for drift, and adds nothing. If you focus by
        any other means, set it again.

        Raises
        ------
        InputError
            If it is set above 30 µm, or so that none of the calibrated range lies inside the sample.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.focus_depth_um = 0  # the coverslip is in focus
        ...     z_um = scope.move_to(scope.z_um + 2)
        ...     round(scope.focus_depth_um, 1)
        2.0
        """
        return self._live.depth.now_um

    @focus_depth_um.setter
    def focus_depth_um(self, depth_um: float | None) -> None:
        self._live.depth = FocusDepth(checked_depth_um(depth_um, self.calibration))

    @property
    def false_alarms_per_frame(self) -> float:
        """The detection threshold, as in `localize`. It can be set, in the middle of a stream too.

        Raises
        ------
        InputError
            If it is set outside 1e-12 to 100.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.false_alarms_per_frame = 1e-6
        ...     scope.false_alarms_per_frame
        1e-06
        """
        return self._live.false_alarms_per_frame

    @false_alarms_per_frame.setter
    def false_alarms_per_frame(self, false_alarms: float) -> None:
        self._live.false_alarms_per_frame = checked_false_alarms(false_alarms)

    def calibrate(
        self,
        out: PathLike | None = None,
        *,
        model: str = "auto",
        bead_px: tuple[float, float] | None = None,
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> Calibration:
        """Find the focus, scan a bead (the paper's section 5.2), and go on as `tetrascope.calibrate` does.

        With `hardware.xy_stage`, beads are then scanned at places across the field as well.

        Parameters
        ----------
        out
            A folder to keep the scans, the calibration and its report in.
        model
            "paper" fits Noll 4 to 15 and the mask's pose, "auto" adds to that whatever held-out planes
            support, and "theory" fits no aberration.
        bead_px
            The (x, y) of the bead to use, in pixels of the first channel's image. By default the best are
            chosen.
        overwrite
            Replace files that exist.
        progress
            Called with the step's name, the units done and the units in all. If it raises, the job stops.

        Returns
        -------
        Calibration
            It also becomes `calibration`. Look at its `verdict`: one that failed is returned too.

        Raises
        ------
        InputError
            If a setting cannot be used, the scan is out of the stage's reach or will not fit on the disk,
            or `out` is taken.
        CalibrationError
            If the scan gives no model at all, as when it shows no bead.
        RigError
            If the hardware faults, or another job is running.
        Stopped
            If `stop` was called.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     scope.calibrate(model="paper")
        <Calibration: pass, channels red>
        """
        check_model(model)
        with self._job(progress) as report:
            return self._calibrate(out, model, bead_px, overwrite, report)

    def _calibrate(
        self,
        out: PathLike | None,
        model: str,
        bead_px: tuple[float, float] | None,
        overwrite: bool,
        report: Progress,
    ) -> Calibration:
        with ExitStack() as stack:
            channel_jobs(self.settings, self._cropping.roi_for_scan(), model)  # a wrong mask file shows now
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
            claim_folder(folder, overwrite)
            scans = BeadScans(self._sweeper(report), folder, is_kept=out is not None)
            scans.check(overwrite)
            stack.enter_context(compiling_meanwhile())
            movies = [stack.enter_context(open_movie(path)) for path in scans.take()]
            self.calibration = calibrate(
                movies,
                self.settings,
                model=model,
                bead_px=bead_px,
                out=out,
                overwrite=overwrite,
                progress=report,
            )
            return self.calibration

    def experiment(
        self, plan: PlanLike = None, *, out: PathLike, overwrite: bool = False, progress: Progress = silent
    ) -> list[RunResult]:
        """Bleach, image under feedback, and analyse: from the sample to a picture and a report.

        It uses `calibration`, or else calibrates first; and `focus_depth_um`, unless the plan gives a depth.
        docs/experiment.md describes the plan.

        Parameters
        ----------
        plan
            A TOML file, or its tables as a dictionary. The default suits dSTORM.
        out
            The folder for the results, with one inside it for each run if there are several.
        overwrite
            Replace files that exist.
        progress
            Called with the step's name, the units done and the units in all. If it raises, the job stops.

        Returns
        -------
        list
            For each position, depth and colour: `folder`, `frames`, `sound_rows`, `resolution_nm`, `notes`,
            `ending` (why it ended) and `is_complete` (it ended as planned, with sound rows).

        Raises
        ------
        InputError
            Before any light is on, if the plan, the calibration or `out` cannot be used, or the movies
            will not fit on the disk.
        CalibrationError
            If it calibrates, and that fails.
        RigError
            If the hardware, the disk or the live analysis faults. The frames so far stay in `out`.
        Stopped
            If `stop` was called.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig(), automated=True, sample="dstorm") as scope:
        ...     scope.calibration = demo.calibration()
        ...     plan = {"end": {"frames": 20}, "activation": {"target_rows": 1}}
        ...     [result] = scope.experiment(plan, out="cell")
        >>> result.ending
        'The planned 20 frames were taken. ...'
        """
        checked, folder = as_plan(plan), Path(out)
        with self._job(progress) as report, saying_how_to_finish(folder):

            def calibrate_into(into: Path, model: str) -> Calibration:
                with self.simulation.on_beads() if self.simulation else nullcontext():
                    return self._calibrate(into, model, None, overwrite, report)

            host = Host(
                self._rig,
                self._jobs.stop,
                report,
                self.monitor,
                self._pumping,
                calibrate_into,
                self._waits_for_reader,
                depth_um := self.focus_depth_um,
                self.false_alarms_per_frame,
            )
            try:
                Session(host, checked, folder, overwrite).acquire(self.calibration)
            finally:
                self._live.depth = FocusDepth(depth_um)  # the stage is back, whoever moved it meanwhile
            return finish_experiment(folder, report)

    @contextmanager
    def _pumping(self, source: Generator[Frame, None, None]) -> Iterator[Pump]:
        """For frames that steer themselves, and so wait for no reader."""
        self._pump = Pump(source, self.monitor.show, self._jobs.stop, waits_for_reader=False, newest=True)
        try:
            with closing(self._pump):
                yield self._pump
        finally:
            self._pump = None

    def _sweeper(self, report: Progress) -> Sweeper:
        return Sweeper(self._rig, self._jobs.stop, report, self.monitor.show)

    def record(
        self,
        frames: int | MDASequence,
        out: PathLike | None = None,
        *,
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> Movie:
        """Record a movie.

        Parameters
        ----------
        frames
            How many, or a `useq.MDASequence`.
        out
            The TIFF file. Without it the file is temporary, and lasts as long as the result.
        overwrite
            Replace files that exist.
        progress
            Called with the step's name, the units done and the units in all. If it raises, the job stops.

        Returns
        -------
        Movie
            As `open_movie` gives it.

        Raises
        ------
        InputError
            If the frames cannot be recorded as asked, or `out` exists.
        RigError
            If the hardware or the disk faults, or another job is running. The frames so far stay in `out`.
        Stopped
            If `stop` was called.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     movie = scope.record(3, "beads.tif")
        >>> len(movie)
        3
        """
        total = sequence_frame_count(frames) if isinstance(frames, MDASequence) else frames
        if not isinstance(total, int | np.integer) or total < 1:
            raise InputError(f"Cannot record {total} frames. Give a whole number, 1 or more.")
        folder = tempfile.mkdtemp(prefix="tetrascope-") if out is None else None
        path = Path(folder, "movie.tif") if folder else Path(out or "")
        with closing(
            self.stream(frames, path, localize=self.monitor.watched, newest=True, overwrite=overwrite)
        ) as stream:
            for live in stream:
                self.monitor.step = "Recording", live.number, total
                progress("Recording", live.number, total)
        movie = open_movie(path)
        if folder:
            weakref.finalize(movie, shutil.rmtree, folder, ignore_errors=True)
        return movie

    def stream(
        self,
        frames: int | MDASequence | None = None,
        out: PathLike | None = None,
        *,
        localize: bool = True,
        newest: bool = False,
        dark: bool = False,
        overwrite: bool = False,
    ) -> Generator[LiveFrame, None, None]:
        """Frames as they come, each with its localizations once there is a `calibration`.

        The camera never waits for you. Every frame goes to `out`, but if you fall far behind you miss some.

        Parameters
        ----------
        frames
            How many, or a `useq.MDASequence`; with None, until stopped.
        out
            A TIFF file to record to.
        localize
            False gives the frames alone.
        newest
            Always give the latest frame, and skip those before it without a warning.
        dark
            Keep the shutter closed.
        overwrite
            Replace files that exist.

        Yields
        ------
        LiveFrame
            With `number` (from 1), `image` (`[y, x]` in ADU), `info` (`time_s`, `stage_um`) and
            `localizations` (a table like that of `localize`, or None).

        Raises
        ------
        InputError
            If the calibration does not fit this rig, or `out` exists.
        RigError
            If the hardware or the disk faults, or another job is running.
        Stopped
            If `stop` was called.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig(), calibration=demo.calibration()) as scope:
        ...     [live.localizations["frame"].tolist() for live in scope.stream(2)]
        [[1], [2]]
        """
        with self._job(silent), ExitStack() as stack:
            if out is not None:
                claim([Path(out)], overwrite)
            self._live.begin_stream(self.calibration, localize)
            if isinstance(frames, MDASequence):
                if self.focus_depth_um is not None and moves_focus(frames):
                    raise InputError(
                        "A sequence that moves z has no one focus depth. Record it without one, and "
                        "localize the movie with the depth of its first frame."
                    )
                source = sequence_frames(self._rig, frames, stop=self._jobs.stop)
            else:
                source = self._rig.frames(frames, dark=dark, stop=self._jobs.stop)
            write = None if out is None else stack.enter_context(self._recording(Path(out), frames))
            self._pump = Pump(
                source,
                lambda frame: self._take(frame, write),
                self._jobs.stop,
                self._waits_for_reader,
                newest,
            )
            seen, number, live = 0, 0, LiveLocalizer() if localize else None
            # A reader that has fallen behind catches up on more cores. A rig that waits leaves none behind.
            at_once = 1 if self._waits_for_reader or not live else min(cpu_count(), _MOST_LIVE_THREADS)
            for batch in stack.enter_context(closing(self._pump)).batches(at_once):
                seen, number = seen + len(batch), batch[-1][0] + 1
                yield from self._live.live_frames(batch, self.calibration, live)
            if seen < number and not newest:
                kept = (
                    f"All are in {out}." if out else "To keep every frame, record to a file (out in Python)."
                )
                warn(
                    "missed-frames",
                    f"The reader fell behind and missed {number - seen} of {number} frames. {kept}",
                )

    def _take(self, frame: Frame, write: Callable[[Frame], None] | None) -> None:
        if write:
            write(frame)
        self.monitor.show(frame)
        if hold := self._live.hold:
            hold(frame)

    def hold_focus(self, xy_nm: tuple[float, float] | None = None, z_nm: float | None = None) -> None:
        """While frames stream, keep a bead of the first channel at one z by moving the stage.

        The stage stays where that takes it. If the bead is lost, the hold ends with a warning. A new
        `calibration` or `focus_depth_um` changes what z means, so the bead is then kept where it is.

        Parameters
        ----------
        xy_nm
            The bead's (x, y) in nm, as in a table. By default the brightest.
        z_nm
            The z to keep it at, in nm, as in the live localizations. By default where it is now.

        Raises
        ------
        InputError
            If there is no calibration, or it failed or does not fit this rig, or `z_nm` is outside its range;
            or if the rig's own focus lock is on.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig(), calibration=demo.calibration()) as scope:
        ...     scope.hold_focus(z_nm=300)
        ...     *_, last = scope.stream(20)
        >>> round(last.localizations["z_nm"].item(), -2)
        300.0
        """
        if self.calibration is None or self.calibration.verdict == "fail":
            raise InputError("Focus hold needs a calibration that did not fail. Calibrate, or load one.")
        if self._rig.focus_lock and self._on_rig(lambda: self._rig.is_focus_locked):
            raise InputError("The rig's own focus lock is on, and would fight the hold. Use one of the two.")
        self._live.hold_focus(self.calibration, xy_nm, z_nm)

    def release_focus(self) -> None:
        """End the focus hold. The stage stays where it is.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig(), calibration=demo.calibration()) as scope:
        ...     scope.hold_focus()
        ...     scope.release_focus()
        ...     scope.is_holding_focus
        False
        """
        self._live.hold = None

    @property
    def is_holding_focus(self) -> bool:
        """True from `hold_focus` until the hold is released, or ends by itself.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig(), calibration=demo.calibration()) as scope:
        ...     scope.hold_focus()
        ...     scope.is_holding_focus
        True
        """
        return self._live.is_holding

    def measure_mask_offset(self, channel: str | None = None, *, progress: Progress = silent) -> MaskOffset:
        """Which way and how far to move the mask to centre it (Eq. 11), from a short scan of a bead in focus.

        Parameters
        ----------
        channel
            The channel's name; needed only if there are several.
        progress
            Called with the step's name, the units done and the units in all. If it raises, the job stops.

        Returns
        -------
        MaskOffset
            `move_um`, the move in µm along ξ (the image's x) and η (its y), and its standard error
            `error_um`.

        Raises
        ------
        InputError
            If the settings lack the mask's own map or the relay's focal length.
        CalibrationError
            If the scan shows no bead, or does not fit the mask.
        RigError
            If the hardware faults, or another job is running.
        Stopped
            If `stop` was called.

        Examples
        --------
        >>> from tetrascope import Controller, demo
        >>> with Controller.simulated(demo.rig()) as scope:
        ...     offset = scope.measure_mask_offset()
        >>> offset.error_um < 5
        True
        """
        with self._job(progress) as report:
            jobs = {
                job.name: job for job in channel_jobs(self.settings, self._cropping.roi_for_scan(), "paper")
            }
            job = jobs[self.settings.channel_name(channel)]
            camera = self.settings.camera.model_copy(update={"em_gain": self.em_gain})
            job = replace(job, settings=self.settings.model_copy(update={"camera": camera}))
            return measure_mask_offset(self._sweeper(report), job)

    def _recording(
        self, path: Path, frames: int | MDASequence | None
    ) -> AbstractContextManager[Callable[[Frame], None]]:
        """One that will not fit only warns: people ask for many frames, and stop when they have enough."""
        count = sequence_frame_count(frames) if isinstance(frames, MDASequence) else frames
        if count and (problem := lack_of_room(self._rig, count, [path])):
            warn("disk-space", f"The recording will end when the disk is full: {problem}")
        return recording(self._rig, path, True, self.is_holding_focus, self.focus_depth_um)

    @contextmanager
    def _job(self, progress: Progress) -> Iterator[Progress]:
        """Yields the progress to report to, which is also where a stop takes effect."""
        # Between calls, BLAS's own threads would spin on the cores that the camera needs.
        with self._jobs.running(progress), serial_blas():
            self._rig.ask = self.ask
            self.monitor.begin_job()
            try:
                yield self._jobs.report
            finally:
                self._pump = None
