"""What the window has open: a rig, files, a calibration. No widgets here: the views draw what they find."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PySide6.QtCore import Signal

from tetrascope.acquisition.cores import is_playing
from tetrascope.calibration.depth import z_range_at_nm
from tetrascope.controller import Controller
from tetrascope.errors import InputError, RigError
from tetrascope.gui.activity import ACQUISITIONS, LIVE, STOP_WAIT_S, WATCHING, Activity
from tetrascope.gui.feeds import Player, RigFeed, Shown
from tetrascope.gui.options import Options
from tetrascope.gui.prepared_job import PreparedJob
from tetrascope.io.calibration_folder import REPORT
from tetrascope.io.movies.opening import Movie
from tetrascope.localization.channels import origin_px
from tetrascope.settings import Settings, validate_settings
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.localizing import MovieJob, describe_table
from tetrascope.workflows.movie_preview import MoviePreview
from tetrascope.workflows.table_jobs import focus_notes

_TABLES_A_POLL = 5  # so that a backlog cannot freeze the window
_STOP_EVERY_S = 0.05


class Workspace(Activity):
    calibration_changed = Signal()
    source_changed = Signal()  # other frames are on show, with other options
    picture_began = Signal(object, object)  # a table's metadata and z range: the rows that follow are its own
    localized = Signal(object)  # rows, for the traces and the picture
    table_offered = Signal(object)  # the path of one to show

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path.home() / "Tetrascope"
        self.controller: Controller | None = None
        self.rig_source: tuple[Path | None, bool] | None = None  # its settings, and whether it is simulated
        self.played: Movie | None = None  # what the rig's camera serves
        self.movies: list[Movie] = []
        self.is_stack = False  # they are bead stacks to calibrate from, not movies to localize
        self.stack_optics: tuple[Settings, Path] | None = None  # what the user has vouched for, for them
        self.recorded_settings: Settings | None = None  # those in the first file
        self.records_z = False  # whether that file says where the stage was
        self.last_optics: tuple[Settings, Path] | None = None  # to offer, but never to assume
        self.options = Options()
        self.calibration: Calibration | None = None
        self.calibration_folder: Path | None = None
        self.movie_job: PreparedJob | None = None  # of the files, with that calibration and those options
        self.shown: Shown | None = None
        self.player = Player(self.new_worker("frames"), self._show)
        self.chosen_px: tuple[float, float] | None = None  # in the first channel's image
        self.stage_um: float | None = None
        self.saturation_adu: float | None = None
        self.shutter_open = True
        self.new_rows: deque[pd.DataFrame] = deque()  # of a movie that is being localized
        # The window replaces these with its panels' values, and with questions to the user.
        self.take_typed: Callable[[], None] = lambda: None  # raises InputError
        self.may_clear_picture: Callable[[], bool] = lambda: True
        self.may_stop: Callable[[], bool] = lambda: True
        self._owns_controller = self._is_picture_due = False
        self._feed: RigFeed | None = None
        self._z_range_nm = 0.0, 1.0  # of the rig's rows
        self._after_watching: Callable[[], object] | None = None
        self._previews = self.new_worker("preview")

    @property
    def movie(self) -> Movie | None:
        return self.movies[0] if self.movies else None

    @property
    def image(self) -> np.ndarray | None:
        return self.shown.image if self.shown else None

    @property
    def focus_depth_um(self) -> float | None:
        return self.options.focus_depth_um

    @property
    def settings(self) -> Settings | None:
        """Those that describe the frames on show, if any are known to."""
        if not self.movies:
            return self.controller.settings if self.controller else None
        if self.stack_optics:
            return self.stack_optics[0]
        return self.calibration.settings if self.calibration else self.recorded_settings

    @property
    def is_playing(self) -> bool:
        """Whether the rig's camera serves a recorded movie."""
        return self.controller is not None and is_playing(self.controller.core)

    @property
    def has_simulated_frames(self) -> bool:
        if self.movies:
            return any(movie.metadata.get("simulated") for movie in self.movies)
        return self.controller is not None and self.controller.is_simulated

    @property
    def is_simulated(self) -> bool:
        """Whether anything on show comes from simulated hardware."""
        calibration = self.calibration
        return self.has_simulated_frames or bool(calibration and calibration.acquisition.get("simulated"))

    @property
    def report(self) -> Path | None:
        return self.calibration_folder and self.calibration_folder / REPORT

    @property
    def chosen_nm(self) -> np.ndarray | None:
        """The chosen place in a table's coordinates."""
        if self.chosen_px is None or (settings := self.settings) is None:
            return None
        return (origin_px(next(iter(settings.channels.values()))) + self.chosen_px) * settings.pixel_nm

    def new_path(self, what: str, ending: str = "") -> Path:
        stem = f"{'simulated-' * self.has_simulated_frames}{what}-{time.strftime('%Y%m%d-%H%M%S')}"
        paths = (self.folder / f"{stem}{f'-{n}' * (n > 1)}{ending}" for n in range(1, 1000))
        return next(path for path in paths if not any(self.folder.glob(f"{path.name}*")))

    def poll(self) -> None:
        super().poll()
        self.player.poll()
        if self.controller and self._feed:
            self._poll_rig(self.controller, self._feed)
        if self.new_rows:
            self.localized.emit(self.new_rows.popleft())

    def _poll_rig(self, controller: Controller, feed: RigFeed) -> None:
        monitor = controller.monitor
        if (shown := feed.news(self.player.with_markers, self._z_range_nm)) and not self.movies:
            self._show(shown)
            if monitor.frame:
                self.stage_um = monitor.frame.info.stage_um
        if self.job in ACQUISITIONS:
            self.step = monitor.step or self.step
            if controller.calibration not in (None, self.calibration):  # the job has made one
                self.use(controller.calibration)
        for _ in range(min(len(monitor.tables), _TABLES_A_POLL)):
            self._pass_on(monitor.tables.popleft())

    def _pass_on(self, rows: pd.DataFrame) -> None:
        if self.movies or self.calibration is None or self.image is None:
            return
        if self._is_picture_due:
            self._is_picture_due = False
            stop, z_range_nm, options = self._stop, self._z_range_nm, self.options.for_localizing[:2]
            self.background.submit(  # the calibration's digest would stall the window
                partial(describe_table, self.calibration, self.image.shape, 0, *options),
                lambda attrs: self.picture_began.emit(attrs, z_range_nm) if stop is self._stop else None,
            )
        self.localized.emit(rows)

    def _show(self, shown: Shown) -> None:
        self.shown = shown

    def restart_picture(self) -> None:
        """The rig's rows from now on belong to another picture."""
        self._is_picture_due = True
        if self.controller:
            self.controller.monitor.tables.clear()
        if self.calibration:
            with suppress(InputError):  # the focus is outside the sample, as the stream will say
                self._z_range_nm = z_range_at_nm(self.calibration, self.focus_depth_um)

    def _interrupt(self) -> None:
        if self.controller:
            self.controller.stop()

    def _after_job(self) -> None:
        self.command(lambda controller: None)  # a scan has put the stage back since its last frame
        self.changed.emit()
        then, self._after_watching = self._after_watching, None
        if then and not self.is_closing:
            then()

    def request_stop(self) -> None:
        """An acquisition is stopped only if the user means it, and it is still going by then."""
        stop = self._stop
        if (self.job not in ACQUISITIONS or self.may_stop()) and stop is self._stop:
            self.stop()

    def _let_go(self) -> None:
        self.disconnect_rig()

    def attach(self, controller: Controller, owned: bool) -> None:
        self.controller, self._owns_controller, self._feed = controller, owned, RigFeed(controller.monitor)
        controller.monitor.watched = True
        self.stage_um, self.saturation_adu = controller.z_um, controller.saturation_adu
        if not self.movies:
            self._reset_source()
        if controller.calibration:
            self.use(controller.calibration)
        else:
            self.use(self.calibration, self.calibration_folder)

    def disconnect_rig(self) -> None:
        """It is closed once its job has ended, and before any other begins."""
        if controller := self.controller:
            self.stop()
            self.controller = self.played = self._feed = None
            self._commands.submit(partial(self._release, controller, self._owns_controller))
            self.changed.emit()

    def _release(self, controller: Controller, is_owned: bool) -> None:
        deadline_s = time.monotonic() + STOP_WAIT_S
        while self._runner.thread and time.monotonic() < deadline_s:
            controller.stop()  # again and again: its job may not have begun yet
            self._runner.wait(_STOP_EVERY_S)
        controller.monitor.watched = False
        if is_owned:
            controller.close()

    def command(self, work: Callable[[Controller], Any], moves: bool = False) -> None:
        """Change something on the rig, off the window's thread; then show what the rig really has.

        After one that `moves` the sample, the live picture begins anew.
        """
        if controller := self.controller:
            self._commands.submit(partial(work, controller))
            self._commands.submit(partial(_stage_um, controller), partial(self._after_command, moves))

    def _after_command(self, has_moved: bool, stage_um: float | None) -> None:
        self.stage_um = stage_um
        if self.controller and not self.movies:  # the depth follows the stage
            self.options = replace(self.options, focus_depth_um=self.controller.focus_depth_um)
        if has_moved and self.job == LIVE:
            self.restart_picture()
        self.changed.emit()

    def between_frames(self, work: Callable[[Controller], Any]) -> None:
        """A command that needs the camera at rest, and after which frames mean something else."""
        if was_live := self.job == LIVE:
            self.stop()
            self._commands.submit(partial(self._runner.wait, STOP_WAIT_S))
        self.command(work)
        self.chosen_px = None
        if was_live:
            self.stream()

    def stream(self) -> None:
        if (controller := self.controller) and not self.is_closing:
            self.show_files([])

            def live(dark: bool = not self.shutter_open) -> None:
                stop = self._runner.stop
                self.later(self.restart_picture)  # only now has the stream before it ended
                for _ in controller.stream(newest=True, dark=dark):
                    if stop.is_set():
                        break

            self.start(LIVE, live)

    def watch(self, job: Callable[[], Any], then: Callable[[], object]) -> Future:
        """Run a script's job. `then` is called however it ends."""
        self.restart_picture()
        self._after_watching = then
        return self.start(WATCHING, job)

    def use(self, calibration: Calibration | None, folder: Path | None = None) -> None:
        """`folder` is for a copy that does not know its own."""
        self.calibration = calibration
        self.calibration_folder = (calibration.folder or folder) if calibration else None
        self.shown = Shown(self.shown.image) if self.shown else None  # its markers were another's
        if self.controller:
            is_usable = calibration is not None and calibration.verdict != "fail"
            self.controller.calibration = calibration if is_usable else None
        self.restart_picture()
        self._prepare_preview()
        self.calibration_changed.emit()
        self.changed.emit()

    def unload_calibration(self, why: str) -> None:
        if self.calibration:
            kept = f" It stays in {self.calibration_folder}." if self.calibration_folder else ""
            self.said.emit("note", f"The calibration was unloaded, since {why}.{kept}")
            self.use(None)

    def show_files(self, movies: list[Movie], is_stack: bool = False) -> None:
        """With none, the rig's frames are on show again."""
        if movies or self.movies:
            if movies and self.job == LIVE:
                self.stop()
            self.movies, self.is_stack = movies, is_stack
            self._reset_source()
            self.treat_as_stack(is_stack)

    def treat_as_stack(self, is_stack: bool) -> None:
        self.is_stack = is_stack
        if is_stack:
            self.unload_calibration("a bead stack was opened to make another")
        self._prepare_preview()
        self.changed.emit()

    def _reset_source(self) -> None:
        self.shown = self.chosen_px = self.stack_optics = self.recorded_settings = None
        self.options, self.player.is_playing, self.records_z = Options(), False, False
        if self.movie:
            has_doubt = "z_doubt" in self.movie.metadata
            self.records_z = not has_doubt and self.movie.info(0).position_um is not None
            self.options = Options(focus_depth_um=self.movie.metadata.get("focus_depth_um"))
            with suppress(KeyError, InputError):  # the user is then asked for them
                self.recorded_settings = validate_settings(
                    self.movie.metadata["settings"], self.movie.path.name
                )
        elif scope := self.controller:
            self.options = Options(
                focus_depth_um=scope.focus_depth_um, false_alarms_per_frame=scope.false_alarms_per_frame
            )
        self.player.load(self.movie, len(self.movie) // 2 if self.movie and self.is_stack else 0)
        self.source_changed.emit()

    def set_options(self, options: Options) -> None:
        """Raises InputError, and changes nothing, if the rig refuses them."""
        before = self.options
        if options.for_localizing != before.for_localizing and self.controller and not self.movies:
            _give(self.controller, options, before)
        self.options = options
        if options.for_localizing == before.for_localizing:
            return
        if self.calibration and options.focus_depth_um is not None and before.focus_depth_um is None:
            for note in focus_notes(self.calibration):
                self.said.emit("note", note)
        self._prepare_preview()
        if self.job == LIVE:
            self.stream()
        self.changed.emit()

    def _prepare_preview(self) -> None:
        """The markers of the job that `localize` would run. Until that is ready there are none."""
        self.movie_job = None
        if self.movies:
            self.player.load(self.movie, self.player.index)
        if self.movies and self.calibration:
            # A stack's beads are not a sample: to check them as one would only confuse.
            options = replace(self.options, check=False) if self.is_stack else self.options
            prepare = partial(MovieJob.of, self.movies, self.calibration, *options.for_localizing)
            job = self.movie_job = PreparedJob(prepare, partial(self.tell, "" if self.is_stack else "warn"))

            def show(preview: MoviePreview) -> None:
                if job is self.movie_job and self.player.frames is self.movie:  # or its table has begun
                    self.show_preview(preview)

            self._previews.submit(lambda: MoviePreview(job()) if job is self.movie_job else None, show)

    def show_preview(self, preview: MoviePreview) -> None:
        self.player.load(preview, self.player.index)
        self.changed.emit()


def _give(controller: Controller, options: Options, before: Options) -> None:
    controller.false_alarms_per_frame = options.false_alarms_per_frame
    try:
        if options.focus_depth_um != before.focus_depth_um:  # or a move that is under way would be forgotten
            controller.focus_depth_um = options.focus_depth_um
    except InputError:
        controller.false_alarms_per_frame = before.false_alarms_per_frame
        raise


def _stage_um(controller: Controller) -> float | None:
    """None if the rig cannot say just now; whatever keeps it from that has its own message."""
    try:
        return controller.z_um
    except RigError:
        return None
