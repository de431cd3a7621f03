"""The side panel: camera, focus, recording, and what an open stack needs."""

from functools import partial

from PySide6.QtGui import QAction
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from tetrascope.acquisition.camera import MAX_EXPOSURE_MS
from tetrascope.controller import Controller
from tetrascope.gui import style
from tetrascope.gui.session import LIVE, RECORDING, Session
from tetrascope.simulation.samples import SAMPLES


def _number(low: float, high: float, decimals: int, unit: str, value: float = 0) -> QDoubleSpinBox:
    """It reports a value only once it is typed whole: on the way to 100, the rig
    must not be sent 1 and 10.
    """
    box = QDoubleSpinBox(decimals=decimals, minimum=low, maximum=high, suffix=unit, value=value)
    box.setKeyboardTracking(False)
    return box


def _group(title: str, *rows: tuple[str, QWidget | QHBoxLayout] | QWidget) -> QGroupBox:
    box = QGroupBox(title)
    form = QFormLayout(box)
    for row in rows:
        form.addRow(*(row if isinstance(row, tuple) else (row,)))
    return box


class Controls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.exposure, self.em_gain = _number(0.1, MAX_EXPOSURE_MS, 1, " ms"), _number(1, 5000, 0, "")
        self.shutter, self.hold = QCheckBox("Shutter open while live"), QCheckBox("Hold the bead in focus")
        self.stage, self.focus_step = QLabel(), _number(0.01, 5, 2, " µm", 0.25)
        self.down, self.up = QPushButton("−"), QPushButton("+")
        self.frames, self.sample = QSpinBox(minimum=1, maximum=10**7, value=1000), QComboBox()
        self.first, self.last = (_number(-1e5, 1e5, 3, " µm") for _ in range(2))
        self.frames_per_step, self.localize = (
            QSpinBox(maximum=10**4),
            QPushButton("Localize all frames"),
        )
        self._file_name = style.Note()
        self.frames_per_step.setSpecialValueText("from the file")
        self.shutter.setChecked(True)
        self.sample.addItems(list(SAMPLES))
        self._arrange()
        self._connect()
        self._show_state()

    def _arrange(self) -> None:
        arrows = QHBoxLayout()
        for button in (self.down, self.up):
            button.setFixedWidth(52)
            arrows.addWidget(button)
        self._rig_groups = [
            _group("Camera", ("Exposure", self.exposure), ("EM gain", self.em_gain), self.shutter),
            _group("Focus", ("Stage", self.stage), ("Step", self.focus_step), ("Move", arrows), self.hold),
            _group("Recording", ("Frames", self.frames)),
        ]
        self._simulation = _group("Simulation", ("Sample", self.sample))
        note = style.Note("To calibrate from a stack that does not record its z:")
        rows = (
            self._file_name,
            self.localize,
            note,
            ("First z", self.first),
            ("Last z", self.last),
            ("Repeats", self.frames_per_step),
        )
        self._file = _group("Open file", *rows)
        self._column = QVBoxLayout(self)
        for group in (*self._rig_groups, self._simulation, self._file):
            self._column.addWidget(group)
        self._column.addStretch()

    def add_shortcuts(self, title: str, actions: list[QAction]) -> QGroupBox:
        buttons = [QPushButton(action.text()) for action in actions]
        for button, action in zip(buttons, actions, strict=True):
            button.clicked.connect(action.trigger)
        self._column.insertWidget(0, group := _group(title, *buttons))
        return group

    def _connect(self) -> None:
        session = self._session
        self.exposure.valueChanged.connect(partial(self._set, "exposure_ms"))
        self.em_gain.valueChanged.connect(partial(self._set, "em_gain"))
        self.shutter.clicked.connect(self._set_shutter)
        self.down.clicked.connect(lambda: self._step_focus(-self.focus_step.value()))
        self.up.clicked.connect(lambda: self._step_focus(self.focus_step.value()))
        self.hold.clicked.connect(self._set_hold)
        self.sample.textActivated.connect(self._show_sample)
        self.localize.clicked.connect(session.localize_movie)
        session.changed.connect(self._show_state)

    @property
    def stack_geometry(self) -> tuple[tuple[float, float] | None, int | None]:
        ends_um = self.first.value(), self.last.value()
        return ends_um if ends_um[0] != ends_um[1] else None, self.frames_per_step.value() or None

    def _set(self, name: str, value: float) -> None:
        self._session.command(lambda scope: setattr(scope, name, value))

    def _step_focus(self, step_um: float) -> None:
        def step(scope: Controller) -> None:
            scope.release_focus()  # or the hold would undo it
            scope.move_to(scope.z_um + step_um)

        self._session.command(step)

    def _set_shutter(self, is_open: bool) -> None:
        self._session.shutter_open = is_open
        if self._session.job == LIVE:
            self._session.start_live()

    def _set_hold(self, on: bool) -> None:
        chosen_nm = self._session.chosen_nm
        xy_nm = None if chosen_nm is None else (chosen_nm[0], chosen_nm[1])
        self._session.command(lambda scope: scope.hold_focus(xy_nm) if on else scope.release_focus())

    def _show_sample(self, name: str) -> None:
        if (controller := self._session.controller) and controller.simulation:
            controller.simulation.show(name)
            self._session.source_changed.emit()

    def refresh(self) -> None:
        stage_um = self._session.stage_um
        self.stage.setText("" if stage_um is None else f"{stage_um:.2f} µm")

    def _show_state(self) -> None:
        session, controller = self._session, self._session.controller
        for group in self._rig_groups:
            group.setVisible(controller is not None and session.movie is None)
            group.setEnabled(session.job in (None, LIVE))
        self._rig_groups[1].setEnabled(session.job in (None, LIVE, RECORDING))
        for group in self._rig_groups[:2] if session.is_playing else ():
            group.hide()  # a movie's exposure, gain and focus are as recorded
        if controller and controller.simulation:
            self.sample.setCurrentText(controller.simulation.sample_name or "")
        self._simulation.setVisible(bool(controller and controller.simulation and not session.movie))
        self._file.setVisible(session.movie is not None)
        self._file_name.setText(session.movie.path.name if session.movie else "")
        self.localize.setEnabled(session.calibration is not None and session.job is None)
        if controller:
            for box, value in (
                (self.exposure, controller.exposure_ms),
                (self.em_gain, controller.em_gain or 1),
            ):
                box.blockSignals(True)
                box.setValue(value)
                box.blockSignals(False)
            self.em_gain.setEnabled(controller.em_gain is not None)
            self.hold.setEnabled(controller.calibration is not None)
            self.hold.setChecked(controller.is_holding_focus)
