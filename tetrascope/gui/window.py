"""The main window: its actions, its layout, and the timer that draws."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from PySide6.QtCore import QSettings, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QCloseEvent
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from tetrascope.errors import TetrascopeWarning
from tetrascope.gui import style
from tetrascope.gui.alignment_view import AlignmentView
from tetrascope.gui.calibration_view import CalibrationView
from tetrascope.gui.controls import Controls
from tetrascope.gui.live_view import LiveView
from tetrascope.gui.picture_view import PictureView
from tetrascope.gui.session import ALIGNING, LIVE, Session
from tetrascope.signals import INTERRUPTS, handling

_TICK_MS = 20  # how often the window polls: 50 times a second
_LONGEST_MESSAGE = 700  # characters; the banner must leave room for the views
_UNITS_TO_ESTIMATE = 10  # done, before the time left is worth showing


class MainWindow(QMainWindow):
    closed = Signal()

    def __init__(self, memory: QSettings | None = None) -> None:
        super().__init__()
        QApplication.setStyle("Fusion")  # the native styles ignore a dark palette
        QApplication.setPalette(style.palette())
        self.setStyleSheet(style.SHEET)
        self._memory = memory or QSettings(
            QSettings.Format.IniFormat, QSettings.Scope.UserScope, "Tetrascope", "gui"
        )
        self.session = session = Session()
        self.live, self.calibration = LiveView(session), CalibrationView(session)
        self.picture, self.alignment, self.controls = (
            PictureView(session),
            AlignmentView(session),
            Controls(session),
        )
        self._step_began: tuple[str, float, int] = "", 0.0, 0
        self._arrange()
        self._add_toolbar()
        self._add_menu()
        self._restore()
        session.said.connect(self.say)
        session.changed.connect(self._show_state)
        session.calibration_changed.connect(self._show_new_calibration)
        self._show_state()
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self._while_open = ExitStack()
        self._while_open.enter_context(self._warnings_as_messages())

    def _arrange(self) -> None:
        self.tabs, self._splitter, self.message, self._banner = (
            QTabWidget(),
            QSplitter(),
            style.Note(),
            QWidget(),
        )
        for view, name in (
            (self.live, "Image"),
            (self.calibration, "Calibration"),
            (self.picture, "Super-resolved"),
            (self.alignment, "Align the mask"),
        ):
            self.tabs.addTab(view, name)
        self._splitter.addWidget(self.controls)
        self._splitter.addWidget(self.tabs)
        self._splitter.setStretchFactor(1, 1)
        dismiss, row = QPushButton("Dismiss"), QHBoxLayout(self._banner)
        dismiss.clicked.connect(self._banner.hide)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.message, 1)
        row.addWidget(dismiss)
        self._banner.hide()
        self.setCentralWidget(centre := QWidget())
        column = QVBoxLayout(centre)
        column.setContentsMargins(6, 0, 6, 6)
        column.addWidget(self._banner)
        column.addWidget(self._splitter, 1)

    def _action(self, text: str, shortcut: str, work: Callable[[], object]) -> QAction:
        action = QAction(text, self)
        action.setShortcut(shortcut)
        action.setToolTip(f"{text} ({shortcut})")
        action.triggered.connect(self._banner.hide)
        action.triggered.connect(lambda: work())
        return action

    def _add_toolbar(self) -> None:
        session, bar = self.session, self.addToolBar("Actions")
        bar.setMovable(False)
        bar.toggleViewAction().setVisible(False)
        self.calibrate_action = self._action(
            "Calibrate", "Ctrl+K", self._watching(lambda: session.calibrate(*self.controls.stack_geometry))
        )
        self.live_action = self._action(
            "Live",
            "Ctrl+L",
            lambda: session.stop() if session.job == LIVE else self._watching(session.start_live)(),
        )
        self.record_action = self._action(
            "Record", "Ctrl+R", lambda: session.record(self.controls.frames.value())
        )
        self.stop_action = self._action("Stop", "Esc", session.stop)
        self.live_action.setCheckable(True)
        bar.addActions([self.calibrate_action, self.live_action, self.record_action, self.stop_action])
        bar.widgetForAction(self.calibrate_action).setObjectName("primary")
        self.progress, self.badge = (
            QProgressBar(),
            QLabel("SIMULATED: no real hardware"),
        )
        self.badge.setObjectName("simulated")
        bar.addWidget(self.progress)
        self._badge_action = bar.addWidget(self.badge)

    def _watching(self, start: Callable[[], None]) -> Callable[[], object]:
        def start_and_show() -> None:
            start()
            self.tabs.setCurrentWidget(self.live)

        return start_and_show

    def _add_menu(self) -> None:
        session, menu = self.session, self.menuBar().addMenu("&File")
        self._idle_actions = [
            self._action(
                "Connect a rig…",
                "Ctrl+Shift+R",
                lambda: self._ask("Settings (*.toml)", lambda path: session.connect_rig(path, False)),
            ),
            self._action("Use the simulated rig", "Ctrl+Shift+S", lambda: session.connect_rig(None, True)),
            self._action(
                "Open a scan or movie…",
                "Ctrl+O",
                lambda: self._ask("Images (*.tif *.tiff *.sif *.npy);;All files (*)", session.open),
            ),
            self._action(
                "Open a calibration or folder…", "Ctrl+Shift+O", lambda: self._ask(None, session.open)
            ),
            self._action(
                "Choose where results go…",
                "Ctrl+Shift+D",
                lambda: self._ask(None, lambda path: setattr(session, "folder", path)),
            ),
        ]
        self._welcome = self.controls.add_shortcuts("Start", self._idle_actions[:4])
        menu.addActions([*self._idle_actions, self._action("Quit", "Ctrl+Q", self.close)])

    def _ask(self, file_filter: str | None, then: Callable[[Path], object]) -> None:
        """For a file; with no filter, for a folder."""
        start = str(self.session.folder)
        name = (
            QFileDialog.getOpenFileName(self, "Open", start, file_filter)[0]
            if file_filter
            else QFileDialog.getExistingDirectory(self, "Choose a folder", start)
        )
        if name:
            then(Path(name))

    def say(self, level: str, text: str) -> None:
        self.message.say(level, text if len(text) < _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "…")
        self._banner.show()

    def _show_state(self) -> None:
        session = self.session
        free, has_rig = session.job in (None, LIVE, ALIGNING), session.controller is not None
        can_scan = has_rig and not session.is_playing
        self.calibrate_action.setEnabled(free and (can_scan or session.movie is not None))
        self.live_action.setEnabled(free and has_rig)
        self.live_action.setChecked(session.job == LIVE)
        self.record_action.setEnabled(free and has_rig)
        self.stop_action.setEnabled(session.job is not None)
        for action in self._idle_actions:
            action.setEnabled(free)
        simulated = session.is_simulated
        self._welcome.setVisible(not has_rig and session.movie is None)
        self._badge_action.setVisible(simulated)
        self.setWindowTitle("Tetrascope" + " (SIMULATED)" * simulated)

    def _show_new_calibration(self) -> None:
        if self.session.calibration and self.session.calibration_folder:
            self.tabs.setCurrentWidget(self.calibration)

    def _tick(self) -> None:
        self.session.poll()
        for view in (self.live, self.calibration, self.picture, self.controls):
            view.refresh()
        self._show_progress()

    def _show_progress(self) -> None:
        step, done, total = self.session.step or (self.session.job or "Ready", 0, 0)
        if step != self._step_began[0] or done < self._step_began[2]:
            self._step_began = step, time.monotonic(), done
        _, began_s, first = self._step_began
        left = (
            f", {(time.monotonic() - began_s) * (total - done) / (done - first):.0f} s left"
            if done > first + _UNITS_TO_ESTIMATE
            else ""
        )
        self.progress.setValue(100 * done // max(total, 1))
        self.progress.setFormat(f"{step}{f': {done} of {total}' * (total > 10)}{left}")

    def reconnect(self) -> None:
        """Return to the rig of the last session, if there was one."""
        rig, simulated = str(self._memory.value("rig", "")), self._memory.value("simulated", False, bool)
        if rig or simulated:
            self.session.connect_rig(Path(rig) if rig else None, bool(simulated))

    def _restore(self) -> None:
        self.resize(1340, 690)
        self._splitter.setSizes([230, 1100])
        for key, restore in (
            ("geometry", self.restoreGeometry),
            ("splitter", self._splitter.restoreState),
            ("live", self.live.restoreState),
        ):
            if state := self._memory.value(key):
                restore(state)
        self.session.folder = Path(str(self._memory.value("folder", self.session.folder)))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._timer.isActive():
            self._timer.stop()
            session = self.session
            state = {
                "geometry": self.saveGeometry(),
                "splitter": self._splitter.saveState(),
                "live": self.live.saveState(),
                "folder": str(session.folder.absolute()),
            }
            if session.rig_source:
                state |= {"rig": str(session.rig_source[0] or ""), "simulated": session.rig_source[1]}
            for key, value in state.items():
                self._memory.setValue(key, value)
            self._memory.sync()
            with self._while_open:
                session.close()
            self.closed.emit()
        event.accept()

    @contextmanager
    def _warnings_as_messages(self) -> Iterator[None]:
        with warnings.catch_warnings():
            show = warnings.showwarning

            def both(message: Warning | str, category: type[Warning], *where: object, **more: object) -> None:
                if issubclass(category, TetrascopeWarning):
                    self.session.tell("warn", str(message))
                show(message, category, *where, **more)  # type: ignore[arg-type]

            warnings.simplefilter("always", TetrascopeWarning)
            warnings.showwarning = both
            yield

    def closing_on_interrupt(self) -> AbstractContextManager[None]:
        """Ctrl-C in the terminal closes the window properly; Qt would swallow it."""
        return handling(INTERRUPTS, lambda *_: QTimer.singleShot(0, self.close))
