"""Running an experiment, watching it, and opening what it gave."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QListWidget,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from tetrascope.errors import InputError
from tetrascope.experiment.plan import USUAL_FRAMES, as_plan
from tetrascope.experiment.results import RunResult, finish_experiment, is_unfinished
from tetrascope.gui import dialogs, style
from tetrascope.gui.activity import EXPERIMENT, WATCHING
from tetrascope.gui.experiment_plots import ExperimentPlots
from tetrascope.gui.session import Session
from tetrascope.gui.widgets import Number, OptionalNumber, group, row
from tetrascope.gui.wording import in_window
from tetrascope.live.monitor import Reading
from tetrascope.workflows.finishing import MERGED, REPORT

FINISHING = "Finishing the experiment"
_PANEL_PX = 290
_LISTED_RUNS = 3  # more scroll


class PlanFields(QWidget):
    """The common plan, or a file with any other."""

    changed = Signal()  # between the fields and a file

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.path: Path | None = None
        self.frames = Number(1, 1e8, value=USUAL_FRAMES)
        self.time_s, self.localizations, self.resolution_nm = (
            OptionalNumber(name, "no limit") for name in ("Time (s)", "Localizations", "Resolution (nm)")
        )
        self.bleach = QCheckBox("Bleach first, as for dSTORM")
        self.bleach.setChecked(True)
        self.bleach.setToolTip("Wait, with the activation off, until single molecules can be told apart.")
        limits = [(box.name, box) for box in (self.time_s, self.localizations, self.resolution_nm)]
        self._fields = group("End when used up, or at", ("Frames", self.frames), *limits)
        self._file_name = style.Note()
        choose, self._forget = QPushButton("Plan file…"), QPushButton("No plan file")
        choose.setToolTip("For several positions, depths or colours, and all else that a plan can say.")
        choose.clicked.connect(self._choose)
        self._forget.clicked.connect(lambda: self._use(None))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self._fields, self.bleach, self._file_name):
            column.addWidget(widget)
        column.addLayout(row(choose, self._forget, None))
        self._use(None)

    def plan(self) -> Path | dict[str, Any]:
        """Raises InputError if it cannot be used."""
        count = self.localizations.value() if self.path is None else None
        plan = self.path or {
            "end": {
                "frames": int(self.frames.value()),
                "time_s": self.time_s.value(),
                "localizations": None if count is None else round(count),
                "resolution_nm": self.resolution_nm.value(),
            },
            "bleaching": {} if self.bleach.isChecked() else {"max_s": 0},
        }
        as_plan(plan)
        return plan

    def _choose(self) -> None:
        if path := dialogs.file_to_open(
            self, "Open a plan", self.path or self._session.folder, "Plans (*.toml)"
        ):
            self._use(path)

    def _use(self, path: Path | None) -> None:
        self.path = path
        self._file_name.setText(f"The plan is {path.name}." if path else "")
        for widget in (self._fields, self.bleach):
            widget.setVisible(path is None)
        self._file_name.setVisible(path is not None)
        self._forget.setVisible(path is not None)
        self.changed.emit()


class Results(QWidget):
    """Each run's, with its report and its table a click away."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._results: list[RunResult] = []
        self.runs, self.text = QListWidget(), QPlainTextEdit(readOnly=True)
        self.runs.setFixedHeight(8 + _LISTED_RUNS * (self.fontMetrics().height() + 4))
        self.text.setMinimumHeight(60)
        self._buttons = {REPORT: QPushButton("Open the report"), MERGED: QPushButton("Open the table")}
        self._buttons[REPORT].clicked.connect(lambda: dialogs.show_outside(self._path(REPORT)))
        self._buttons[MERGED].clicked.connect(lambda: session.open(self._path(MERGED)))
        self.runs.currentRowChanged.connect(self._show_run)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.runs)
        column.addWidget(self.text, 1)
        column.addLayout(row(*self._buttons.values()))
        self.show_results([])

    def show_results(self, results: list[RunResult]) -> None:
        self._results = results
        self.runs.clear()
        self.runs.addItems([one.folder.name + " (incomplete)" * (not one.is_complete) for one in results])
        self.runs.setCurrentRow(0)
        self.runs.setVisible(len(results) > 1)
        self.setVisible(bool(results))

    def _path(self, name: str) -> Path:
        return self._results[self.runs.currentRow()].folder / name

    def _show_run(self, index: int) -> None:
        if 0 <= index < len(self._results):
            result = self._results[index]
            lines = f"{result.figures}.", result.ending, *result.notes
            self.text.setPlainText("\n".join(map(in_window, lines)))
            for name, button in self._buttons.items():
                button.setEnabled(self._path(name).exists())


class ExperimentView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._folder: Path | None = None  # of the experiment that was last run or finished here
        self._outcome, self._was_running = ("", ""), False
        self.fields, self.plots, self.results = PlanFields(session), ExperimentPlots(), Results(session)
        self._context, self.status = style.Note(), style.Note()
        self._start, self._stop = QPushButton("Start"), QPushButton("Stop the run")
        self._start.setObjectName("primary")
        self._resume, self._finish = QPushButton("Finish this run"), QPushButton("Finish an interrupted run…")
        self._start.clicked.connect(self.start)
        self._stop.clicked.connect(session.request_stop)
        self._resume.clicked.connect(lambda: self._folder and self.finish(self._folder))
        self._finish.clicked.connect(self._choose_unfinished)
        self._arrange()
        session.changed.connect(self._show_state)
        self.fields.changed.connect(self._show_state)
        self._show_state()

    def _arrange(self) -> None:
        panel = QWidget()
        panel.setFixedWidth(_PANEL_PX)
        column = QVBoxLayout(panel)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.fields)
        column.addWidget(self._context)
        column.addLayout(row(self._start, self._stop))
        column.addWidget(self.status)
        column.addWidget(self._resume)
        column.addWidget(self.results, 100)
        column.addStretch(1)
        column.addWidget(self._finish)
        both = QHBoxLayout(self)
        both.addWidget(panel)
        both.addWidget(self.plots, 1)

    def start(self) -> None:
        session = self._session
        try:
            plan = self.fields.plan()
        except InputError as error:
            return session.tell("fail", str(error))
        if not (session.begin_experiment() and (scope := session.controller)):
            return
        folder = session.new_path("experiment")

        def work() -> list[RunResult]:
            if scope.simulation:
                scope.simulation.mount_stained_slide()
            return scope.experiment(plan, out=folder, progress=session.report_progress)

        self._begin(folder)
        session.start(EXPERIMENT, work, self._show_results)

    def finish(self, folder: Path) -> None:
        self._begin(folder, keeps_plots=folder == self._folder)
        work = partial(finish_experiment, folder, self._session.report_progress)
        self._session.start(FINISHING, work, self._show_results)

    def _choose_unfinished(self) -> None:
        if folder := dialogs.folder_to_open(self, "The experiment's folder", self._session.folder):
            self.finish(folder)

    def _begin(self, folder: Path, keeps_plots: bool = False) -> None:
        self._folder, self._outcome = folder, ("", "")
        self.results.show_results([])
        if not keeps_plots:
            self.plots.clear()

    def _show_results(self, results: list[RunResult]) -> None:
        self.results.show_results(results)
        if short := sum(not one.is_complete for one in results):
            self._outcome = "warn", f"{short} of {len(results)} runs fell short."
        else:
            self._outcome = "pass", "Finished."
        self._session.tell(self._outcome[0], f"{self._outcome[1]} The results are in {self._folder}.")

    def _show_state(self) -> None:
        session, scope = self._session, self._session.controller
        is_running = session.job in (EXPERIMENT, FINISHING)
        if self._was_running and not is_running and not self._outcome[0]:
            self._note_interruption()
        self._was_running = is_running
        is_ours = session.job != WATCHING  # a script's or a command's job has a plan of its own
        self.fields.setVisible(is_ours)
        self.fields.setEnabled(session.is_free)
        self._start.setEnabled(session.is_free and scope is not None and not session.is_playing)
        self._stop.setEnabled(is_running)
        for button in (self._resume, self._finish):
            button.setEnabled(session.is_free)
        self._resume.setVisible(self._outcome[0] == "fail")
        self._context.setVisible(is_ours and self.fields.path is None)  # a file may say otherwise
        self._context.setText(" ".join(self._what_will_happen()))
        self._show_status()

    def _note_interruption(self) -> None:
        if self._folder and is_unfinished(self._folder):
            self._outcome = "fail", "The run was cut off. Its frames are kept."
            self._session.tell(
                "warn",
                f"The frames so far are in {self._folder}. To analyse them press “Finish this run”, or "
                "later “Finish an interrupted run…”.",
            )

    def _what_will_happen(self) -> list[str]:
        if (scope := self._session.controller) is None:
            return ["Connect a rig first."]
        said = []
        if scope.calibration is None:
            said.append("It calibrates first" + ("." if scope.simulation else ", on the beads in view."))
        if (depth_um := scope.focus_depth_um) is None:
            said.append("With no focus depth, z counts from the focus.")
        else:
            said.append(f"The focus depth is {depth_um:g} µm.")
        return said

    def _show_status(self) -> None:
        level, text = self._outcome
        if not self._session.is_free and (self._was_running or not level):
            step = self._session.step
            level, text = "", step[0] if step else "Getting ready" * self._was_running
        if (level, text) != (self.status.level, self.status.text()):
            self.status.say(level, text)
        self.status.setVisible(bool(text))

    def refresh(self) -> None:
        if scope := self._session.controller:
            waiting, readings = scope.monitor.readings, list[Reading]()
            while waiting:
                readings.append(waiting.popleft())
                if readings[-1].frame == 1:  # of another run, and so of another place
                    del readings[:-1]
                    self.plots.clear()
                    self._session.restart_picture()
            if readings:
                self.plots.add(readings)
        self._show_status()
        self.plots.refresh()
