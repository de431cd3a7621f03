"""Which way to move the mask, repeated while its screws are turned."""

from collections import deque
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QGroupBox,
    QHBoxLayout,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from tetrascope.gui import style
from tetrascope.gui.activity import ALIGNING
from tetrascope.gui.session import Session
from tetrascope.live.alignment import MaskOffset

_CENTRED_UM = 5
_SCREWS = {"− x": (-5, 0), "+ x": (5, 0), "− y": (0, -5), "+ y": (0, 5)}
_HELP = (
    "Focus on a bead and press Start. Short scans then repeat while you turn the mask's screws; hold "
    "still for "
    "each. x and y are the image's. Mirrors may swap them, so learn your screws from the trail."
)


class AlignmentView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.trail_um = session, deque[tuple[float, float]](maxlen=12)
        self.start, self.channels, self.advice = QPushButton("Start"), QComboBox(), style.Note()
        self.plot = style.line_plot("The mask's centre; bring it into the ring", "x (µm)", "y (µm)")
        self.plot.setAspectLocked()
        self.plot.invertY()
        self.plot.showGrid(True, True, 0.2)
        ring = _CENTRED_UM * np.exp(1j * np.linspace(0, 2 * np.pi, 60))
        self.plot.plot(ring.real, ring.imag, pen=pg.mkPen(style.AXES[2], width=2))
        self._trail = self.plot.plot(pen=style.DIM, symbol="o", symbolSize=5, symbolBrush=style.DIM)
        self._way = self.plot.plot(
            pen=pg.mkPen(style.AXES[1], width=2), symbol="o", symbolSize=[14, 0], symbolBrush=style.AXES[1]
        )
        self.plot.setRange(xRange=(-40, 40), yRange=(-40, 40))
        self._screws, column, row = self._simulated_screws(), QVBoxLayout(), QHBoxLayout(self)
        for widget in (style.Note(_HELP), self.channels, self.start, self.advice, self._screws):
            column.addWidget(widget)
        column.addStretch()
        row.addWidget(self.plot, 2)
        row.addLayout(column, 1)
        self.start.clicked.connect(
            lambda: session.stop() if session.job == ALIGNING else session.align(self.channels.currentText())
        )
        session.aligned.connect(self._show)
        session.changed.connect(self._show_state)
        self._show_state()

    def _simulated_screws(self) -> QGroupBox:
        box = QGroupBox("Simulated screws, 5 µm a click")
        grid = QGridLayout(box)
        self.screws = {name: QPushButton(name) for name in _SCREWS}
        for index, (name, button) in enumerate(self.screws.items()):
            button.clicked.connect(partial(self._turn_screw, name))
            grid.addWidget(button, *divmod(index, 2))
        return box

    def _turn_screw(self, name: str) -> None:
        if (controller := self._session.controller) and controller.simulation:
            controller.simulation.move_mask(self.channels.currentText(), _SCREWS[name])

    def _show_state(self) -> None:
        controller, job = self._session.controller, self._session.job
        names = list(controller.settings.channels) if controller else []
        if names != [self.channels.itemText(i) for i in range(self.channels.count())]:
            self.channels.clear()
            self.channels.addItems(names)
        self.channels.setVisible(len(names) > 1)
        self.channels.setEnabled(job != ALIGNING)
        self.start.setText("Stop" if job == ALIGNING else "Start")
        self.start.setEnabled(controller is not None and self._session.is_free)
        self._screws.setVisible(bool(controller and controller.simulation))

    def _show(self, offset: MaskOffset | None) -> None:
        if offset is None:
            self.advice.say(
                "fail", "That scan could not be fitted. Keep a single bead in focus, and hold the mask still."
            )
            return
        x_um, y_um = offset.move_um
        self.trail_um.append((-x_um, -y_um))
        self._trail.setData(np.array(self.trail_um))
        self._way.setData([-x_um, 0], [-y_um, 0])
        reach_um = max(1.2 * np.abs(self.trail_um).max(), 15)
        self.plot.setRange(xRange=(-reach_um, reach_um), yRange=(-reach_um, reach_um))
        centred = np.hypot(x_um, y_um) < _CENTRED_UM
        way = f"{x_um:+z.0f} µm in x and {y_um:+z.0f} µm in y (± {max(offset.error_um, 0.1):.1f})"
        self.advice.say(
            "pass" if centred else "warn",
            f"Centred. What remains: {way}." if centred else f"Move the mask {way}.",
        )
