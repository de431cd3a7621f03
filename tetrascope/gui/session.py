"""What the window has open and is doing. No widgets here: the views draw what they find in it."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PySide6.QtCore import QObject, Signal

from tetrascope.acquisition.cores import is_playing
from tetrascope.calibration.localizer import Localizer
from tetrascope.controller import Controller
from tetrascope.errors import CalibrationError, InputError, RigError
from tetrascope.gui.worker import Worker
from tetrascope.io.calibration_folder import INDEX, REPORT
from tetrascope.io.movies.opening import Movie, open_movie
from tetrascope.live.alignment import MaskOffset
from tetrascope.live.jobs import JobRunner, Step
from tetrascope.localization.channels import origin_px
from tetrascope.parallel import serial_blas
from tetrascope.settings import Settings
from tetrascope.workflows.calibrating import calibrate
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.localizing import MovieJob
from tetrascope.workflows.playback import with_camera_of
from tetrascope.workflows.preparation import FrameSource, prepare_localizers

LIVE, ALIGNING, CALIBRATING, RECORDING, LOCALIZING, CONNECTING, WATCHING = (
    "Live",
    "Aligning",
    "Calibrating",
    "Recording",
    "Localizing",
    "Connecting",
    "Running",
)
_TABLES_A_POLL = 5  # so that a backlog cannot freeze the window
_CLOSE_WAIT_S = 60  # for a job to notice the stop; then the rig is released regardless


class Session(QObject):
    changed = Signal()  # the rig, the movie or the running job
    calibration_changed = Signal()
    localized = Signal(object)  # a table, for the traces and the picture
    source_changed = Signal()  # what is localized from now on belongs to another picture
    restarted = Signal()  # frame numbers begin again
    aligned = Signal(object)
    said = Signal(str, str)  # level ("pass", "warn", "fail"), text

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path.home() / "Tetrascope"
        self.controller: Controller | None = None
        self.settings: Settings | None = None
        self.rig_source: tuple[Path | None, bool] | None = (
            None  # the settings file, and whether it is simulated
        )
        self.movie: Movie | None = None
        self.calibration: Calibration | None = None
        self.calibration_folder: Path | None = None
        self.image: np.ndarray | None = None  # on show
        self.overlay: pd.DataFrame | None = None
        self.chosen_px: tuple[float, float] | None = None  # in the first channel's image
        self.stage_um: float | None = None
        self.saturation_adu: float | None = None
        self.shutter_open = True
        self.job: str | None = None
        self.step: Step | None = None
        self._owns_controller, self._frames_shown, self._wanted_frame = False, 0, 0
        self._stop, self._inbox = threading.Event(), queue.SimpleQueue[Callable[[], object]]()
        self._runner = JobRunner(self._show_step)  # its `stop` is the running job's; `_stop`, the newest's
        self._played: Movie | None = None
        self._movie_tables: deque[pd.DataFrame] = deque()
        self._preview: tuple[Calibration, Movie, Localizer | None] | None = None
        complain = partial(self.said.emit, "fail")
        self._jobs, self._commands, self.background = (
            Worker(name, complain) for name in ("job", "command", "background")
        )

    def poll(self) -> None:
        """Take in what the other threads have produced."""
        if self._stop.is_set() and self.job and self.controller:
            self.controller.stop()  # again and again: the job may not have begun when Stop was pressed
        for worker in (self._jobs, self._commands, self.background):
            worker.poll()
        while not self._inbox.empty():
            self._inbox.get()()
        if self.job and self._jobs.is_idle:
            self.job = self.step = None
            self.command(lambda controller: None)  # a scan has put the stage back since its last frame
            self.changed.emit()
        if self.controller:
            self._poll_rig(self.controller)
        if self._movie_tables:
            self.localized.emit(self._movie_tables.popleft())

    def _poll_rig(self, controller: Controller) -> None:
        monitor = controller.monitor
        if monitor.frame is not None and monitor.frame_count != self._frames_shown and not self.movie:
            self._frames_shown, frame = monitor.frame_count, monitor.frame
            self.image, self.stage_um = frame.image, frame.info.stage_um
        if self.job in (RECORDING, WATCHING):
            self.step = monitor.step
        for _ in range(min(len(monitor.tables), _TABLES_A_POLL)):
            self.overlay = monitor.tables.popleft()
            self.localized.emit(self.overlay)
        if self.job == WATCHING and controller.calibration not in (None, self.calibration):
            self._use(controller.calibration, None)

    def tell(self, level: str, text: str) -> None:
        """Show a message, from any thread."""
        self._inbox.put(partial(self.said.emit, level, text))

    def stop(self) -> None:
        self._jobs.cancel_waiting()
        self._stop.set()

    def close(self) -> None:
        self.stop()
        deadline_s = time.monotonic() + _CLOSE_WAIT_S
        while not self._jobs.is_idle and time.monotonic() < deadline_s:
            self.poll()
            time.sleep(0.01)
        self._release_rig()
        for worker in (self._jobs, self._commands, self.background):
            worker.close()

    def _start(
        self, name: str, work: Callable[[], Any], then: Callable[[Any], object] | None = None
    ) -> Future:
        """Begin a job. One that only loops, like the live view, gives way to it."""
        stop = threading.Event()

        def begin() -> Any:
            with self._runner.running(stop=stop):
                self._inbox.put(self.restarted.emit)
                return work()

        if self.job in (LIVE, ALIGNING) and self.controller:
            self.stop()
            self.controller.stop()
        self._stop, self.job, self.step, self.overlay = stop, name, None, None
        self.changed.emit()
        return self._jobs.submit(begin, then)

    def _show_step(self, step: Step | None) -> None:
        self.step = step

    def _new_path(self, what: str, ending: str = "") -> Path:
        simulated = "simulated-" if self.controller and self.controller.simulation and not self.movie else ""
        stem = f"{simulated}{what}-{time.strftime('%Y%m%d-%H%M%S')}"
        paths = (self.folder / f"{stem}{f'-{n}' * (n > 1)}{ending}" for n in range(1, 1000))
        return next(path for path in paths if not path.exists())

    def connect_rig(
        self,
        rig: Path | None,
        simulate: bool,
        seed: int = 0,
        two_colour: bool = False,
        sample: str | None = None,
    ) -> None:
        """Settings with no [hardware] table serve for calibrating recorded scans."""

        def connect() -> Controller | Settings:
            settings = None if rig is None else Settings.load(rig)
            self._release_rig()
            if simulate or settings is None:
                return Controller.simulated(
                    settings, seed=seed, realtime=True, two_colour=two_colour, sample=sample
                )
            self.settings = settings  # they still describe recorded scans if the hardware is not there
            return Controller(settings) if settings.hardware else settings

        def connected(result: Controller | Settings) -> None:
            self.rig_source = rig and rig.absolute(), simulate
            if isinstance(result, Controller):
                self.attach(result, owned=True)
                if result.simulation and not self.movie:  # on a real rig, light is the user's decision
                    self.start_live()

        self._start(CONNECTING, connect, connected)

    def play(
        self, movie: Movie, rig: Path | None, files: list[Path], rate_hz: float | None, loop: bool
    ) -> list[Path]:
        """Go live on a movie, with the first calibration among `files`. Returns the other files."""
        chosen = next(filter(_calibration_folder, files), None)
        folder = chosen and _calibration_folder(chosen)

        def connect() -> Controller:
            self._release_rig()
            return Controller.simulated(
                rig, realtime=True, playback=movie, rate_hz=rate_hz, loop=loop, calibration=folder
            )

        def connected(controller: Controller) -> None:
            self._played = movie
            self.attach(controller, owned=True)
            self.start_live()

        self._start(CONNECTING, connect, connected)
        return [path for path in files if path != chosen]

    @property
    def is_playing(self) -> bool:
        """Whether the rig's camera serves a recorded movie."""
        return self.controller is not None and is_playing(self.controller.core)

    def attach(self, controller: Controller, owned: bool) -> None:
        self.controller, self.settings, self._owns_controller = controller, controller.settings, owned
        controller.monitor.watched, self.chosen_px = True, None
        self.stage_um, self.saturation_adu = controller.z_um, controller.saturation_adu
        self._use(controller.calibration or self.calibration, self.calibration_folder)
        self.changed.emit()

    def _release_rig(self) -> None:
        controller, self.controller, self._played = self.controller, None, None
        if controller:
            controller.monitor.watched = False
            if self._owns_controller:
                controller.close()

    def _use(self, calibration: Calibration | None, folder: Path | None) -> None:
        self.calibration, self.calibration_folder, self.overlay = calibration, folder, None
        if self.controller:
            self.controller.calibration = (
                calibration if calibration and calibration.verdict != "fail" else None
            )
        self.calibration_changed.emit()
        self.changed.emit()
        if self.movie:
            self.show_frame(self._wanted_frame)

    @property
    def is_simulated(self) -> bool:
        """Whether anything on show comes from simulated hardware."""
        rig, movie, calibration = self.controller, self.movie, self.calibration
        stored = [movie.metadata if movie else {}, calibration.acquisition if calibration else {}]
        return (
            bool(rig and rig.simulation)
            or self.is_playing
            or any(record.get("simulated") for record in stored)
        )

    @property
    def report(self) -> Path | None:
        return self.calibration_folder and self.calibration_folder / REPORT

    @property
    def chosen_nm(self) -> np.ndarray | None:
        """The chosen place in a table's coordinates."""
        if self.chosen_px is None or self.calibration is None:
            return None
        settings = self.calibration.settings
        return (origin_px(next(iter(settings.channels.values()))) + self.chosen_px) * settings.pixel_nm

    def command(self, work: Callable[[Controller], Any]) -> None:
        """Change something on the rig, off the window's thread; then show what the rig really has."""
        if controller := self.controller:
            self._commands.submit(partial(work, controller))
            self._commands.submit(partial(_stage_um, controller), self._after_command)

    def _after_command(self, stage_um: float | None) -> None:
        self.stage_um = stage_um
        self.changed.emit()

    def start_live(self) -> None:
        if controller := self.controller:
            self._set_movie(None)

            def live(dark: bool = not self.shutter_open) -> None:
                stop = self._runner.stop
                for _ in controller.stream(newest=True, dark=dark):
                    if stop.is_set():
                        break

            self._start(LIVE, live)

    def watch(self, job: Callable[[], Any], then: Callable[[], object]) -> Future:
        future = self._start(WATCHING, job)
        future.add_done_callback(lambda _: self._inbox.put(then))
        return future

    def calibrate(self, z_um: tuple[float, float] | None = None, frames_per_step: int | None = None) -> None:
        """From the open stack if there is one, and otherwise from a new scan."""
        folder = self._new_path("calibration")
        options: dict = {"out": folder, "bead_px": self.chosen_px, "progress": self._runner.report}
        if self.movie:
            rig = None if "settings" in self.movie.metadata else self.settings
            work = partial(calibrate, self.movie, rig, z_um=z_um, frames_per_step=frames_per_step, **options)
        elif self.controller:
            work = partial(self.controller.calibrate, **options)
        else:
            return
        self._start(CALIBRATING, work, partial(self._use, folder=folder))

    def record(self, frames: int) -> None:
        if controller := self.controller:
            self._set_movie(None)
            path = self._new_path("movie", ".tif")
            self._start(
                RECORDING,
                partial(controller.record, frames, path),
                lambda movie: self.said.emit("pass", f"{len(movie)} frames are in {path}"),
            )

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
                self._inbox.put(partial(self.aligned.emit, offset))

        self._set_movie(None)
        self._start(ALIGNING, repeat)

    def open(self, path: Path) -> None:
        """A calibration folder or a file in one; otherwise a scan or movie."""
        if folder := _calibration_folder(path):
            self.background.submit(partial(self._load_calibration, folder), partial(self._use, folder=folder))
        else:
            self.background.submit(partial(open_movie, path), self._show_movie)

    def _load_calibration(self, folder: Path) -> Calibration:
        calibration, played = Calibration.load(folder), self._played
        return calibration if played is None else with_camera_of(played, calibration)

    def _set_movie(self, movie: Movie | None) -> None:
        if movie is not self.movie:
            self.movie, self.chosen_px = movie, None
            self.source_changed.emit()

    def _show_movie(self, movie: Movie) -> None:
        if self.job == LIVE:
            self.stop()
        self._set_movie(movie)
        self.changed.emit()
        self.show_frame(0)

    def show_frame(self, index: int) -> None:
        """Read and localize a frame of the open movie, unless the slider has moved on by then."""
        movie, calibration, self._wanted_frame = self.movie, self.calibration, index

        def read() -> None:
            if movie is None or index != self._wanted_frame:
                return
            self.image, self.overlay = (image := movie[index]), None
            if calibration and (localizer := self._preview_localizer(calibration, movie)):
                with serial_blas():
                    self.overlay = localizer.table([localizer.fit(image[None], index + 1)])

        self.background.submit(read)

    def _preview_localizer(self, calibration: Calibration, movie: Movie) -> Localizer | None:
        """The one that `localize_movie` would use. A refusal is raised once; after that there is None."""
        if self._preview is None or self._preview[:2] != (calibration, movie):
            self._preview = calibration, movie, None
            [localizer] = prepare_localizers(calibration, FrameSource.of_movies([movie]))
            self._preview = calibration, movie, localizer
        return self._preview[2]

    def localize_movie(self) -> None:
        movie, calibration, path = self.movie, self.calibration, self._new_path("localizations", ".csv")

        def work() -> str:
            if movie is None or calibration is None:
                raise InputError("Open a movie and a calibration first.")
            table = MovieJob.of(movie, calibration).to_file(
                path, False, False, None, None, self._runner.report, self._movie_tables.append
            )
            return f"{table.rows} localizations are in {path}"

        self.source_changed.emit()
        self._start(LOCALIZING, work, partial(self.said.emit, "pass"))


def _calibration_folder(path: Path) -> Path | None:
    """The calibration that a path names, by its folder or by a file in it."""
    if not path.is_dir() and path.suffix.lower() in (".json", ".npz", ".html"):
        return path.parent
    return path if (path / INDEX).is_file() else None


def _stage_um(controller: Controller) -> float | None:
    """None if the rig cannot say just now; whatever keeps it from that has its own message."""
    try:
        return controller.z_um
    except RigError:
        return None
