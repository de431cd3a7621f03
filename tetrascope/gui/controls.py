"""The rig's camera, focus and recording, in the side panel."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QComboBox, QLabel, QPushButton, QVBoxLayout, QWidget

from tetrascope.acquisition.camera import MAX_EXPOSURE_MS
from tetrascope.controller import Controller
from tetrascope.gui.activity import LIVE, RECORDING
from tetrascope.gui.session import Session
from tetrascope.gui.widgets import Number, group, row
from tetrascope.simulation.samples import SAMPLES


class Controls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.exposure, self.em_gain = Number(0.1, MAX_EXPOSURE_MS, 1, "ms"), Number(1, 5000)
        self.shutter, self.hold = QCheckBox("Shutter open while live"), QCheckBox("Hold the bead in focus")
        self.stage, self.focus_step = QLabel(), Number(0.01, 5, 2, "µm", 0.25)
        self.down, self.up = QPushButton("−"), QPushButton("+")
        self.frames, self.sample = Number(1, 10**7, value=1000), QComboBox()
        self.shutter.setChecked(True)
        self.sample.addItems(list(SAMPLES))
        self._arrange()
        self._connect()
        self._show_state()

    def _arrange(self) -> None:
        for button in (self.down, self.up):
            button.setFixedWidth(34)
        self._camera = group("Camera", ("Exposure", self.exposure), ("EM gain", self.em_gain), self.shutter)
        self._focus = group(
            "Focus", ("Stage", self.stage), ("Step", row(self.focus_step, self.down, self.up)), self.hold
        )
        self._recording = group("Recording", ("Frames", self.frames))
        self._simulation = group("Simulation", ("Sample", self.sample))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for box in (self._simulation, self._camera, self._focus, self._recording):
            column.addWidget(box)

    def _connect(self) -> None:
        self.exposure.valueChanged.connect(partial(self._set, "exposure_ms"))
        self.em_gain.valueChanged.connect(partial(self._set, "em_gain"))
        self.shutter.clicked.connect(self._set_shutter)
        self.down.clicked.connect(lambda: self._step_focus(-self.focus_step.value()))
        self.up.clicked.connect(lambda: self._step_focus(self.focus_step.value()))
        self.hold.clicked.connect(self._set_hold)
        self.sample.textActivated.connect(self._show_sample)
        self._session.changed.connect(self._show_state)

    def _set(self, name: str, value: float) -> None:
        self._session.command(lambda scope: setattr(scope, name, value))

    def _step_focus(self, step_um: float) -> None:
        def step(scope: Controller) -> None:
            scope.release_focus()  # or the hold would undo it
            scope.move_to(scope.z_um + step_um)

        self._session.command(step, moves=True)

    def _set_shutter(self, is_open: bool) -> None:
        self._session.shutter_open = is_open
        if self._session.job == LIVE:
            self._session.stream()

    def _set_hold(self, on: bool) -> None:
        chosen_nm = self._session.chosen_nm
        xy_nm = None if chosen_nm is None else (chosen_nm[0], chosen_nm[1])
        self._session.command(lambda scope: scope.hold_focus(xy_nm) if on else scope.release_focus())

    def _show_sample(self, name: str) -> None:
        self._session.between_frames(lambda scope: scope.simulation.show(name) if scope.simulation else None)

    def refresh(self) -> None:
        session, stage_um = self._session, self._session.stage_um
        self.stage.setText("" if stage_um is None else f"{stage_um:.2f} µm")
        if session.controller and not session.is_commanding:  # a hold ends by itself when its bead is lost
            self.hold.setChecked(session.controller.is_holding_focus)

    def _show_state(self) -> None:
        session, controller = self._session, self._session.controller
        self.setVisible(controller is not None and not session.movies)
        for box in (self._camera, self._recording, self._simulation):
            box.setEnabled(session.job in (None, LIVE))
        self._focus.setEnabled(session.job in (None, LIVE, RECORDING))
        for box in (self._camera, self._focus):  # a played movie's exposure, gain and focus are as recorded
            box.setVisible(not session.is_playing)
        self._simulation.setVisible(bool(controller and controller.simulation))
        if controller and not session.is_commanding:
            self.exposure.show_value(controller.exposure_ms)
            self.em_gain.show_value(controller.em_gain or 1)
            self.em_gain.setEnabled(controller.em_gain is not None)
            self.hold.setEnabled(controller.calibration is not None)
            if controller.simulation:
                self.sample.setCurrentText(controller.simulation.sample_name or "")
