"""The menu's and the toolbar's actions, with the dialogs that they need."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QInputDialog, QWidget

from tetrascope.errors import InputError
from tetrascope.gui import dialogs, file_kinds, style
from tetrascope.gui.activity import LIVE
from tetrascope.gui.optics_form import OpticsForm
from tetrascope.gui.session import Session
from tetrascope.gui.status import optics_in_words
from tetrascope.gui.wording import in_window
from tetrascope.io.movies.natural_order import natural_key
from tetrascope.settings import Settings

_USE_LAST, _ENTER, _LOAD, _CANCEL = "Yes, use those", "Enter its optics…", "Open a rig.toml…", "Cancel"


class Actions(QObject):
    """`frames` says how many to record."""

    begun = Signal()  # the user has moved on from the last messages
    wants_image = Signal()

    def __init__(self, window: QWidget, session: Session, frames: Callable[[], int]) -> None:
        super().__init__(window)
        self._window, self._session = window, session
        self._last_folder: Path | None = None
        make, job = self.make, self._job
        self.connect_rig = make("Connect a rig…", "Ctrl+Shift+R", self._connect_rig)
        self.simulate = make("Use the simulated rig", "Ctrl+Shift+S", lambda: session.connect_rig(None, True))
        self.open_stack = make("Open a bead stack…", "Ctrl+B", lambda: self._open_images(is_stack=True))
        self.open_movie = make("Open a movie…", "Ctrl+O", lambda: self._open_images(is_stack=False))
        self.open_calibration = make("Open a calibration…", "Ctrl+Shift+O", self._open_folder)
        self.open_table = make("Open a table…", "Ctrl+T", self._open_table)
        self.open_folder = make("Open a folder of frames…", "", self._open_folder)
        self.choose_results = make("Choose where results go…", "Ctrl+Shift+D", self._choose_results)
        self.show_results = make("Show the results", "", self._show_results)
        self.optics = make("Optics and camera…", "", self._enter_optics)
        self.calibrate = job("Calibrate", "Ctrl+K", self._calibrate)
        self.live = make("Live", "Ctrl+L", self._live)
        self.record = job("Record", "Ctrl+R", lambda: session.record(frames()))
        self.localize = job("Localize", "Ctrl+J", session.localize)
        self.refine = job("Refine on this movie", "", session.refine)
        self.stop = self.plain("Stop", "Esc", session.request_stop)
        self.live.setCheckable(True)
        session.changed.connect(self._show_state)
        self._show_state()

    def make(self, text: str, shortcut: str, work: Callable[[], object]) -> QAction:
        def run() -> None:
            self.begun.emit()
            try:
                work()
            except InputError as error:
                self._session.said.emit("fail", str(error))
            self._show_state()

        return self.plain(text, shortcut, run)

    def plain(self, text: str, shortcut: str, run: Callable[[], object]) -> QAction:
        """One that leaves the messages as they are."""
        action = QAction(text, self._window)
        action.setShortcut(shortcut)
        action.setToolTip(f"{text} ({shortcut})" if shortcut else text)
        action.triggered.connect(lambda: run())
        return action

    def _job(self, text: str, shortcut: str, work: Callable[[], object]) -> QAction:
        def commit_and_work() -> None:
            self._session.take_typed()
            work()

        return self.make(text, shortcut, commit_and_work)

    @property
    def next_step(self) -> QAction | None:
        """On the main path: connect, calibrate, acquire."""
        session = self._session
        if session.calibration is None or session.calibration.verdict == "fail":
            return self.calibrate
        return None if session.is_stack else self.localize if session.movies else self.record

    def _show_state(self) -> None:
        session = self._session
        free, has_rig = session.is_free, session.controller is not None
        is_movie = bool(session.movies) and not session.is_stack
        self.calibrate.setEnabled(free and (session.is_stack or (has_rig and not session.is_playing)))
        self.live.setChecked(session.job == LIVE)
        self.stop.setEnabled(session.job is not None)
        for action in (self.live, self.record):
            action.setVisible(has_rig)
            action.setEnabled(free and has_rig)
        self.localize.setVisible(not has_rig or bool(session.movies))
        for action in (self.localize, self.refine):
            action.setEnabled(free and is_movie and session.calibration is not None)
        opening = self.open_stack, self.open_movie, self.open_folder, self.open_calibration
        for action in (self.connect_rig, self.simulate, *opening, self.choose_results, self.optics):
            action.setEnabled(free)

    def _live(self) -> None:
        if self._session.job == LIVE:
            self._session.stop()
        else:
            self._session.take_typed()
            self._session.start_live()
            self.wants_image.emit()

    def _calibrate(self) -> None:
        if self._session.needs_optics:
            self._ask_for_optics()
        if not self._session.needs_optics:
            self._session.calibrate()
            self.wants_image.emit()

    def _ask_for_optics(self) -> None:
        session, last = self._session, self._session.last_optics
        question = f"{session.movies[0].path.name} does not describe the optics that it was taken with."
        if last:
            question += f"\n\nAre they those of {last[1].name}: {optics_in_words(last[0])}?"
        choice = dialogs.ask(self._window, question, *[_USE_LAST] * bool(last), _ENTER, _LOAD, _CANCEL)
        if choice == _USE_LAST and last:
            session.set_stack_optics(*last)
        elif choice == _ENTER:
            self._enter_optics()
        elif choice == _LOAD and (path := self._ask_for_file("Open a rig.toml", file_kinds.SETTINGS)):
            session.set_stack_optics(Settings.load(path), path)

    def _enter_optics(self) -> None:
        session = self._session
        known = session.stack_optics or session.last_optics
        form = OpticsForm(self._window, known and known[0], session.movie, session.folder)
        if form.exec() and form.settings:
            session.set_stack_optics(form.settings, form.path)
            session.said.emit("", f"The optics are in {form.path}.")
        form.deleteLater()

    def ask_for_series(self, question: str, then: Callable[[str], object]) -> None:
        dialog = QInputDialog(self._window)
        dialog.setWindowTitle("Series")
        dialog.setLabelText(style.as_markup(in_window(question)))
        if dialog.exec() and (choice := dialog.textValue().strip()):
            then(choice)

    @property
    def _start(self) -> Path:
        return self._last_folder or self._session.folder

    def _ask_for_file(self, title: str, file_filter: str) -> Path | None:
        if path := dialogs.file_to_open(self._window, title, self._start, file_filter):
            self._last_folder = path.parent
        return path

    def _connect_rig(self) -> None:
        if path := self._ask_for_file("Connect a rig", file_kinds.SETTINGS):
            self._session.connect_rig(path, simulate=False)

    def _open_images(self, is_stack: bool) -> None:
        title = "Open one or more bead stacks" if is_stack else "Open a movie, or all its parts"
        if paths := dialogs.files_to_open(self._window, title, self._start, file_kinds.IMAGES):
            self._last_folder = paths[0].parent
            self._session.open_images(sorted(paths, key=lambda path: natural_key(path.name)), is_stack)
            self.wants_image.emit()

    def _open_folder(self) -> None:
        if path := dialogs.folder_to_open(self._window, "Choose its folder", self._start):
            self._session.open(path)

    def _open_table(self) -> None:
        if path := self._ask_for_file("Open a table", file_kinds.TABLES):
            self._session.table_offered.emit(path)

    def _choose_results(self) -> None:
        if path := dialogs.folder_to_open(self._window, "Choose where results go", self._session.folder):
            self._session.folder = path

    def _show_results(self) -> None:
        if not self._session.folder.is_dir():
            raise InputError(f"There are no results yet. They will go to {self._session.folder}.")
        dialogs.show_outside(self._session.folder)
