"""An experiment's run as it goes: its rows, the activation, the focus and the resolution."""

import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGridLayout, QWidget

from tetrascope.gui import style
from tetrascope.live.monitor import Reading

_REDRAW_S = 0.1  # one plot at a time, as their axes are slow to paint
_MOST_POINTS = 2000  # of a curve: more than a plot has pixels
_ONE, _OTHER = style.AXES[:2]
# Each plot's title and unit, and its curves: a field of Reading, a name for the legend, and a colour.
_PLOTS = (
    ("Sound rows in a frame", "rows", [("sound_rows", "found", _ONE), ("target_rows", "target", _OTHER)]),
    ("Activation", "laser power", [("activation_power", "", _ONE)]),
    ("Focus, from the start", "nm", [("fiducial_z_nm", "fiducial", _ONE), ("stage_um", "stage", _OTHER)]),
    ("Resolution sideways", "nm", [("resolution_nm", "", _ONE)]),
)
_TO_NM = {"fiducial_z_nm": 1.0, "stage_um": 1e3}  # those that are drawn from their first value


class ExperimentPlots(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, pg.PlotCurveItem] = {}
        self._readings = np.zeros((0, len(Reading._fields)))
        self._due: list[int] = []  # the plots that are out of date
        self._drawn_s = 0.0
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for index, (title, unit, curves) in enumerate(_PLOTS):
            plot = style.line_plot(title, "frame", unit)
            plot.getAxis("left").setWidth(54)
            if len(curves) > 1:
                plot.addLegend(colCount=2, offset=(-4, 1), brush=style.PANEL)
            for name, label, colour in curves:
                self.curves[name] = pg.PlotCurveItem(pen=colour, name=label)
                plot.addItem(self.curves[name])
            grid.addWidget(plot, *divmod(index, 2))

    def clear(self) -> None:
        self._readings = self._readings[:0]
        self.add([])

    def add(self, readings: list[Reading]) -> None:
        self._readings = np.vstack([self._readings, *readings])
        self._due += [index for index in range(len(_PLOTS)) if index not in self._due]

    def refresh(self) -> None:
        if self._due and self.isVisible() and time.monotonic() > self._drawn_s + _REDRAW_S:
            self._drawn_s = time.monotonic()
            for name, *_ in _PLOTS[self._due.pop(0)][2]:
                self.curves[name].setData(*self._points(name))

    def _points(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        frames, values = self._readings[:, 0], self._readings[:, Reading._fields.index(name)]
        frames, values = frames[np.isfinite(values)], values[np.isfinite(values)]
        if name in _TO_NM:
            values = _TO_NM[name] * (values - values[:1])
        every = 1 + len(frames) // _MOST_POINTS
        return frames[::every], values[::every]
