"""What the user can set going. Each job is one call of the Controller or of a workflow."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from PySide6.QtCore import Signal

from tetrascope.calibration.refinement.wording import conclusion
from tetrascope.calibration.wording import HEADLINES
from tetrascope.controller import Controller
from tetrascope.errors import CalibrationError, InputError, Stopped
from tetrascope.gui import file_kinds
from tetrascope.gui.activity import ALIGNING, CALIBRATING, CONNECTING, LOCALIZING, RECORDING, REFINING
from tetrascope.gui.workspace import Workspace
from tetrascope.io.movies.opening import Movie, open_movie
from tetrascope.io.movies.series import SeveralSeries
from tetrascope.live.alignment import MaskOffset
from tetrascope.settings import Settings
from tetrascope.simulation.presets import window_settings
from tetrascope.workflows.calibrating import calibrate
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.localizing import MovieJob
from tetrascope.workflows.movie_preview import MoviePreview
from tetrascope.workflows.playback import with_camera_of
from tetrascope.workflows.refining import refine, refinements
from tetrascope.workflows.table_file import GrowingTable


class Session(Workspace):
    aligned = Signal(object)
    announced = Signal()  # the calibration that the user asked for has come
    series_needed = Signal(str, object)  # the question, and what to call with the answer

    def __init__(self) -> None:
        super().__init__()
        self._unfinished: dict[str, Path] = {}  # the tables of jobs that were stopped, by their identity

    def connect_rig(
        self,
        rig: Path | None,
        simulate: bool,
        seed: int = 0,
        two_colour: bool = False,
        sample: str | None = None,
    ) -> None:
        """Settings with no [hardware] table serve for calibrating recorded scans."""
        try:
            settings = None if rig is None else Settings.load(rig)
        except InputError as error:
            return self.said.emit("fail", str(error))
        if settings and rig and not simulate:  # they describe recorded scans even if the hardware fails
            self.last_optics = settings, rig
            if not settings.hardware:
                return self.said.emit(
                    "note", f"{rig} names no hardware. Its optics are offered for bead stacks."
                )
        carried, movies = self.calibration, self.movies

        def connect() -> Controller:
            if settings and not simulate:
                return Controller(settings)
            chosen = settings if settings or two_colour else window_settings()
            return Controller.simulated(
                chosen, seed=seed, realtime=True, two_colour=two_colour, sample=sample
            )

        def connected(controller: Controller) -> None:
            self.rig_source = rig and rig.absolute(), simulate
            if carried and self.calibration is carried and not _may_be_of(carried, controller):
                self.unload_calibration("it is not of this rig")
            if self.movies is movies:  # not those that were opened with it
                self.show_files([])
            self.attach(controller, owned=True)
            self.said.emit("", f"Connected to {rig or 'the simulated rig'}.")
            if controller.simulation and not self.movies:  # on a real rig, light is the user's decision
                self.stream()

        self.disconnect_rig()
        self.start(CONNECTING, connect, connected)

    def play(
        self, movie: Movie, rig: Path | None, files: list[Path], rate_hz: float | None, loop: bool
    ) -> list[Path]:
        """Go live on a movie, with the first calibration among `files`. Returns the other files."""
        chosen = next(filter(file_kinds.calibration_folder, files), None)
        folder = chosen and file_kinds.calibration_folder(chosen)

        def connect() -> Controller:
            return Controller.simulated(
                rig, realtime=True, playback=movie, rate_hz=rate_hz, loop=loop, calibration=folder
            )

        def connected(controller: Controller) -> None:
            self.played = movie
            self.attach(controller, owned=True)
            self.use(controller.calibration, folder)
            self.stream()

        self.disconnect_rig()
        self.start(CONNECTING, connect, connected)
        return [path for path in files if path != chosen]

    def open_all(self, paths: list[Path]) -> None:
        """Images last, since what they are taken for depends on the calibration."""
        images = [path for path in paths if file_kinds.is_images(path)]
        for path in (path for path in paths if path not in images):
            self.open(path)
        if images:
            self.open_images(images)

    def open(self, path: Path) -> None:
        """A calibration, a table or a rig's settings. Images are a movie if there is a calibration for it."""
        if folder := file_kinds.calibration_folder(path):
            self.open_calibration(folder)
        elif file_kinds.is_table(path):
            self.table_offered.emit(path)
        elif file_kinds.is_settings(path):
            self.connect_rig(path, simulate=False)
        else:
            self.open_images([path])

    def open_calibration(self, folder: Path) -> None:
        def load() -> Calibration:
            calibration, played = Calibration.load(folder), self.played
            return calibration if played is None else with_camera_of(played, calibration)

        def loaded(calibration: Calibration) -> None:
            if self._may_open(folder):
                self.is_stack, self.stack_optics = False, None  # they would be taken for this one's
                self._announce(calibration, folder)

        self.background.submit(load, loaded)

    def open_images(self, paths: list[Path], is_stack: bool | None = None, series: str | None = None) -> None:
        def read() -> list[Movie]:
            try:
                return [open_movie(path, series) for path in paths]
            except SeveralSeries as error:
                again = partial(self.open_images, paths, is_stack)
                self.later(partial(self.series_needed.emit, str(error), again))
                return []

        def show(movies: list[Movie]) -> None:
            if movies and self._may_open(paths[0]):
                self.said.emit("", f"Opened {', '.join(map(str, paths))}.")
                self.show_files(movies, self.calibration is None if is_stack is None else is_stack)

        self.background.submit(read, show)

    def _may_open(self, path: Path) -> bool:
        """Reading takes a while, and a job may have begun meanwhile."""
        if not (may := self.is_free or self.job == CONNECTING):
            self.said.emit("fail", f"{path} was not opened, since a job is running. Open it afterwards.")
        return may

    def _announce(self, calibration: Calibration, folder: Path) -> None:
        self.use(calibration, folder)
        self.announced.emit()
        text = " ".join([f"{folder}: {HEADLINES[calibration.verdict]}.", *calibration.reasons])
        self.said.emit("fail" if calibration.verdict == "fail" else "", text)

    def start_live(self) -> None:
        if self.controller and (self.controller.calibration is None or self.may_clear_picture()):
            self.stream()

    def begin_experiment(self) -> bool:
        try:
            self.take_typed()
        except InputError as error:
            self.said.emit("fail", str(error))
            return False
        if not self.may_clear_picture():
            return False
        self.show_files([])
        self.restart_picture()
        return True

    @property
    def needs_optics(self) -> bool:
        """Whether the open stack can be calibrated only once the user has said what took it."""
        return self.is_stack and not (self.stack_optics or self.recorded_settings)

    def set_stack_optics(self, settings: Settings, path: Path) -> None:
        self.stack_optics = self.last_optics = settings, path
        self.changed.emit()

    def calibrate(self) -> None:
        """From the open bead stacks if there are any, and otherwise from a new scan."""
        options = self.options
        if self.is_stack:
            work: Callable[..., Calibration] = partial(
                calibrate,
                self.movies,
                self.stack_optics and self.stack_optics[0],
                z_um=options.z_um,
                frames_per_step=options.frames_per_step,
                origin_px=options.origins_px,
            )
        elif self.controller:
            self.show_files([])
            work = self.controller.calibrate
        else:
            return
        folder, bead_px = self.new_path("calibration"), self.chosen_px

        def attempt() -> Calibration:
            try:
                return work(out=folder, model=options.model, bead_px=bead_px, progress=self.report_progress)
            except CalibrationError:  # an earlier PASS would be taken for this one's
                self.later(partial(self.unload_calibration, "a new one has failed"))
                raise

        def calibrated(calibration: Calibration) -> None:
            self.set_options(replace(self.options, focus_depth_um=None))  # it counted from the last scan
            self._announce(calibration, folder)

        self.start(CALIBRATING, attempt, calibrated)

    def refine(self) -> None:
        if not (self.movie and self.calibration):
            return
        options, folder = self.options, self.new_path("refined-calibration")
        work = partial(
            refine,
            self.movie,
            self.calibration,
            focus_depth_um=options.focus_depth_um,
            origin_px=options.origins_px and options.origins_px[:1],
            check=options.check,
            out=folder,
            progress=self.report_progress,
        )

        def refined(calibration: Calibration) -> None:
            self._announce(calibration, folder)
            for name, one in refinements(calibration).items():
                if one.outcome != "too-few-molecules":  # that has warned
                    self.said.emit("pass", f"Channel {name}: {conclusion(one)}")

        self.start(REFINING, work, refined)

    def record(self, frames: int) -> None:
        """With a calibration, all that was recorded is then localized: the live view skips frames."""
        controller = self.controller
        if controller is None or (controller.calibration and not self.may_clear_picture()):
            return
        self.show_files([])
        path, calibration = self.new_path("movie", ".tif"), controller.calibration
        false_alarms = controller.false_alarms_per_frame

        def work() -> Movie | None:
            self.later(self.restart_picture)
            with contextlib.suppress(Stopped):
                return controller.record(frames, path)
            return open_movie(path) if path.exists() else None

        def recorded(movie: Movie | None) -> None:
            if movie is None:
                return
            count = f"{len(movie)} frames" if len(movie) == frames else f"{len(movie)} of {frames} frames"
            why = "" if calibration else " They have no table, since there is no calibration to trust."
            self.said.emit("pass", f"{count} are in {path}.{why}")
            if calibration and not self.is_closing:
                depth_um = movie.metadata.get("focus_depth_um")
                prepare = partial(MovieJob.of, movie, calibration, depth_um, false_alarms)
                self._localize(prepare, path.with_suffix(".csv"))

        self.start(RECORDING, work, recorded)

    def localize(self) -> None:
        if self.movie_job and self.may_clear_picture():
            self._localize(self.movie_job, self.new_path("localizations", ".csv"))

    def _localize(self, prepare: Callable[[], MovieJob], new_path: Path) -> None:
        movies = self.movies

        def work() -> GrowingTable:
            self.report_progress("Preparing the PSF, and checking it against the movie", 0, 1)
            preview = MoviePreview(job := prepare())
            self.report_progress(LOCALIZING, 0, len(preview))  # a stop so far leaves no file
            stopped = self._unfinished.pop(identity := job.identity(), None)
            path = stopped or new_path
            self.later(partial(self._begin_table, preview))

            def show(rows: pd.DataFrame) -> None:
                self.new_rows.append(rows)
                if movies:
                    preview.remember(rows)

            try:
                return job.to_file(path, False, stopped is not None, None, None, self.report_progress, show)
            except Stopped:
                self._unfinished[identity] = path
                self.tell("note", f"{path} is not finished. Localize the movie again to go on with it.")
                raise

        self.start(LOCALIZING, work, self._show_table)

    def _begin_table(self, preview: MoviePreview) -> None:
        self.picture_began.emit(preview.job.describe(), preview.z_range_nm)
        if self.movies:
            self.show_preview(preview)

    def _show_table(self, table: GrowingTable) -> None:
        self.new_rows.clear()
        self.said.emit(
            "pass", f"{table.rows} localizations, {table.flagged} of them doubtful, are in {table.path}."
        )
        if table.rows and not self.is_closing:
            self.table_offered.emit(table.path)

    def align(self, channel: str | None) -> None:
        if not (controller := self.controller):
            return

        def repeat() -> None:
            stop = self._runner.stop
            while not stop.is_set():
                try:
                    offset: MaskOffset | None = controller.measure_mask_offset(channel)
                except CalibrationError:  # as when the mask moves mid-scan
                    offset = None
                self.later(partial(self.aligned.emit, offset))

        self.show_files([])
        self.start(ALIGNING, repeat)


def _may_be_of(calibration: Calibration, controller: Controller) -> bool:
    """A simulated rig draws its aberrations anew, and so takes over no calibration."""
    ours, theirs = controller.settings, calibration.settings
    is_real = not (controller.is_simulated or calibration.acquisition.get("simulated"))
    return is_real and (ours.optics, list(ours.channels)) == (theirs.optics, list(theirs.channels))
