"""The main window: its layout, the timer that draws, and the questions before work is lost."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import pandas as pd
from PySide6.QtCore import QSettings, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import (
    QDialog,
    QLabel,
    QMainWindow,
    QSizePolicy,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from tetrascope.errors import TetrascopeWarning
from tetrascope.gui import dialogs, style
from tetrascope.gui.actions import Actions
from tetrascope.gui.activity import ACQUISITIONS, CONNECTING
from tetrascope.gui.alignment_view import AlignmentView
from tetrascope.gui.calibration_view import CalibrationView
from tetrascope.gui.controls import Controls
from tetrascope.gui.experiment_view import ExperimentView
from tetrascope.gui.live_view import LiveView
from tetrascope.gui.messages import Banner, Log
from tetrascope.gui.options_panel import OptionsPanel
from tetrascope.gui.region import RegionPicker
from tetrascope.gui.rig_controls import RigControls
from tetrascope.gui.session import Session
from tetrascope.gui.status import Progress, StatusBar
from tetrascope.gui.table import TablePage
from tetrascope.gui.widgets import Number, Scrolling, button_for, group
from tetrascope.signals import INTERRUPTS, handling

_TICK_MS = 20  # how often the window polls: 50 times a second
_SIZE = QSize(1340, 690)  # fits a laptop's 1366 x 768 with its title and task bars
_PANEL_PX = 256
_QUEUED = Qt.ConnectionType.QueuedConnection  # a dialog opened from the timer would stop all drawing


class MainWindow(QMainWindow):
    closed = Signal()

    def __init__(self, memory: QSettings | None = None) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        style.go_dark()
        self.setStyleSheet(style.SHEET)
        self._memory = memory or QSettings(
            QSettings.Format.IniFormat, QSettings.Scope.UserScope, "Tetrascope", "gui"
        )
        self.session, self._feeds_picture = Session(), False
        self._make_parts()
        self._arrange()
        self._add_toolbar()
        self._add_menu()
        self._restore()
        self._connect()
        self._show_state()
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self._while_open = ExitStack()
        self._while_open.enter_context(self._warnings_as_messages())

    def _make_parts(self) -> None:
        session = self.session
        self.do = do = Actions(self, session, lambda: int(self.controls.frames.value()))
        self.live, self.calibration = LiveView(session), CalibrationView(session)
        self.picture = TablePage(session.tell, lambda: session.folder)
        self.experiment, self.alignment = ExperimentView(session), AlignmentView(session)
        self.controls = Controls(session)
        self.options = OptionsPanel(session, do.optics, do.open_movie, do.refine)
        self.region = RegionPicker(session, self.live.plot)
        self.rig_controls = RigControls(session, self.region)
        self.log = Log(lambda: session.folder)
        self.banner, self.status, self.progress = Banner(self.log), StatusBar(session), Progress(session)
        self.badge = QLabel("SIMULATED: no real hardware")
        self.badge.setObjectName("simulated")
        self._welcome = [
            group("At a rig", *map(button_for, (do.connect_rig, do.simulate))),
            group(
                "From files",
                *map(button_for, (do.open_stack, do.open_calibration, do.open_movie, do.open_table)),
            ),
        ]

    def _arrange(self) -> None:
        self.tabs, self._splitter, panel = QTabWidget(), QSplitter(), QWidget()
        for view, name in (
            (self.live, "Image"),
            (self.calibration, "Calibration"),
            (self.picture, "Picture"),
            (self.experiment, "Experiment"),
            (self.alignment, "Align the mask"),
            (self.log, "Log"),
        ):
            self.tabs.addTab(view, name)
        side = QVBoxLayout(panel)
        side.setContentsMargins(0, 0, 2, 0)
        for part in (*self._welcome, self.controls, self.options, self.rig_controls):
            side.addWidget(part)
        side.addStretch()
        self._splitter.addWidget(Scrolling(panel))
        self._splitter.addWidget(Scrolling(self.tabs, fills=True))
        self._splitter.setStretchFactor(1, 1)
        self.setCentralWidget(centre := QWidget())
        self.setStatusBar(self.status)
        column = QVBoxLayout(centre)
        column.setContentsMargins(6, 0, 6, 0)
        column.addWidget(self.banner)
        column.addWidget(self._splitter, 1)

    def _add_toolbar(self) -> None:
        do, self.toolbar = self.do, self.addToolBar("Actions")
        self.toolbar.setMovable(False)
        self.toolbar.toggleViewAction().setVisible(False)
        self.toolbar.addActions([do.calibrate, do.live, do.record, do.localize, do.stop])
        self.toolbar.addWidget(self.progress)
        self._badge_action = self.toolbar.addWidget(self.badge)

    def _add_menu(self) -> None:
        do, menu = self.do, self.menuBar().addMenu("&File")
        self._saving = [
            do.plain("Save the table…", "Ctrl+S", self.picture.save_table),
            do.plain("Save the picture…", "Ctrl+E", self.picture.save_picture),
        ]
        for section in (
            [do.connect_rig, do.simulate],
            [do.open_stack, do.open_calibration, do.open_movie, do.open_folder, do.open_table],
            self._saving,
            [do.choose_results, do.show_results],
            [do.plain("Quit", "Ctrl+Q", self.close)],
        ):
            menu.addActions(section)
            menu.addSeparator()

    def _connect(self) -> None:
        session = self.session
        session.may_clear_picture, session.may_stop = self._may_clear_picture, self._may_stop
        session.take_typed = self._take_typed
        session.said.connect(self.banner.say)
        session.changed.connect(self._show_state)
        session.announced.connect(lambda: self.tabs.setCurrentWidget(self.calibration))
        session.picture_began.connect(self._begin_picture)
        session.localized.connect(self._add_to_picture)
        session.table_offered.connect(self._open_table, _QUEUED)
        session.series_needed.connect(self.do.ask_for_series, _QUEUED)
        self.picture.changed.connect(self._show_state)
        self.do.begun.connect(self.banner.dismiss)
        for signal in (self.do.wants_image, self.region.began):
            signal.connect(lambda: self.tabs.setCurrentWidget(self.live))
        self.tabs.currentChanged.connect(self._size_by_current_tab)
        self._size_by_current_tab()
        self.banner.more.clicked.connect(lambda: self.tabs.setCurrentWidget(self.log))

    def _size_by_current_tab(self) -> None:
        """On a small screen, one wide view must not make all the others scroll."""
        for view in map(self.tabs.widget, range(self.tabs.count())):
            policy = (
                QSizePolicy.Policy.Preferred
                if view is self.tabs.currentWidget()
                else QSizePolicy.Policy.Ignored
            )
            if view is not None:
                view.setSizePolicy(policy, policy)

    def _take_typed(self) -> None:
        """A shortcut or a toolbar button takes no focus, so no box has heard that typing is over."""
        for box in self.findChildren(Number):
            box.value()
        self.options.commit()

    def _show_state(self) -> None:
        session, do = self.session, self.do
        for box in self._welcome:
            box.setVisible(session.controller is None and not session.movies)
        for view in (self.experiment, self.alignment):
            has_rig = session.controller is not None and not session.is_playing
            self.tabs.setTabVisible(self.tabs.indexOf(view), has_rig)
        for action in (do.calibrate, do.record, do.localize):
            style.mark_primary(self.toolbar.widgetForAction(action), action is do.next_step)
        for action in self._saving:
            action.setEnabled(self.picture.document.work is not None)
        self.rig_controls.setVisible(session.controller is not None and not session.movies)
        self._badge_action.setVisible(session.is_simulated)
        self.setWindowTitle("Tetrascope" + " (SIMULATED)" * session.is_simulated)

    def _tick(self) -> None:
        self.session.poll()
        for view in (
            self.live,
            self.calibration,
            self.picture,
            self.experiment,
            self.controls,
            self.progress,
        ):
            view.refresh()

    def _may_clear_picture(self) -> bool:
        if may := self.picture.may_replace():
            self.picture.clear()
        return may

    def _begin_picture(self, attrs: dict, z_range_nm: tuple[float, float]) -> None:
        document = self.picture.document
        # A table that was opened meanwhile stays, and so does a preview that the user has worked on.
        self._feeds_picture = not document.is_held and (self.picture.is_live or document.work is None)
        if self._feeds_picture:
            self.picture.begin_live(attrs, z_range_nm)

    def _add_to_picture(self, rows: pd.DataFrame) -> None:
        if self._feeds_picture:
            self.picture.add(rows)

    def _open_table(self, path: Path) -> None:
        if self._timer.isActive() and self.picture.may_replace():
            self.picture.open(path)
            self.tabs.setCurrentWidget(self.picture)

    def _may_stop(self) -> bool:
        question = "Frames are still being taken. Stop? Those so far are kept."
        return dialogs.ask(self, question, "Stop", "Go on") == "Stop"

    def _may_close(self) -> bool:
        job = self.session.job
        if not (self.session.is_free or job == CONNECTING):
            kept = "The frames so far are kept." if job in ACQUISITIONS else "It will not be finished."
            question = f"The window is still {str(job).lower()}. Stop and close? {kept}"
            if dialogs.ask(self, question, "Stop and close", "Go on") == "Go on":
                return False
        return self.picture.may_replace()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(self.session.is_free and any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        self.banner.dismiss()
        self.session.open_all(
            [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        )

    def reconnect(self) -> None:
        """Return to the rig that was last connected, if there was one."""
        rig, simulated = str(self._memory.value("rig", "")), self._memory.value("simulated", False, bool)
        if rig or simulated:
            self.session.connect_rig(Path(rig) if rig else None, bool(simulated))

    def _restore(self) -> None:
        self.resize(_SIZE.boundedTo(self.screen().availableSize()))
        self._splitter.setSizes([_PANEL_PX, _SIZE.width() - _PANEL_PX])
        for key, restore in (
            ("geometry", self.restoreGeometry),
            ("panel", self._splitter.restoreState),
            ("live", self.live.restoreState),
        ):
            if state := self._memory.value(key):
                restore(state)
        self.session.folder = Path(str(self._memory.value("folder", self.session.folder)))

    def _remember(self) -> None:
        session = self.session
        state = {
            "geometry": self.saveGeometry(),
            "panel": self._splitter.saveState(),
            "live": self.live.saveState(),
            "folder": str(session.folder.absolute()),
        }
        if session.rig_source:
            state |= {"rig": str(session.rig_source[0] or ""), "simulated": session.rig_source[1]}
        for key, value in state.items():
            self._memory.setValue(key, value)
        self._memory.sync()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._timer.isActive() and not self._may_close():
            event.ignore()
        else:
            self._release()
            event.accept()

    def shut_down(self) -> None:
        """Close without a question."""
        for dialog in self.findChildren(QDialog):
            dialog.reject()
        self._release()
        self.close()

    def _release(self) -> None:
        if self._timer.isActive():
            self._timer.stop()
            self._remember()
            with self._while_open:
                self.session.close()
                self.picture.shut_down()
            self.log.write()
            self.closed.emit()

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
        return handling(INTERRUPTS, lambda *_: QTimer.singleShot(0, self.shut_down))
