"""An experiment's run as it goes: its rows, the activation, the focus and the resolution."""

import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGridLayout, QWidget

from tetrascope.gui import style
from tetrascope.live.monitor import Reading

_REDRAW_S = 0.1  # one plot at a time, as their axes are slow to paint
_LEAST_FRAMES = 100  # that the axis spans, so that it rests at first
_MOST_POINTS = 2000  # of a curve: more than a plot has pixels
# Each plot's title, unit and fields of Reading. The title is the legend, since one in the plot hides data.
_PLOTS = (
    ("Sound rows in a frame: {}found{}, {}target{}", "rows", ["sound_rows", "target_rows"]),
    ("Activation", "laser power", ["activation_power"]),
    ("Focus: {}fiducial{}, {}stage{}", "nm from the start", ["fiducial_z_nm", "stage_um"]),
    ("Resolution, once there are enough rows", "nm sideways", ["resolution_nm"]),
)
_COLOURS = style.AXES[:2]
_TAGS = [tag for colour in _COLOURS for tag in (f'<span style="color: {colour}">', "</span>")]
_TO_NM = {"fiducial_z_nm": 1.0, "stage_um": 1e3}  # those that are drawn from their first value


class ExperimentPlots(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, pg.PlotCurveItem] = {}
        self._readings = np.zeros((0, len(Reading._fields)))
        self._due = [*range(len(_PLOTS))]  # the plots that are out of date
        self._drawn_s = 0.0
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        self._plots = [style.line_plot(title.format(*_TAGS), "frame", unit) for title, unit, _ in _PLOTS]
        for index, plot in enumerate(self._plots):
            plot.getAxis("left").setWidth(54)
            plot.setMouseEnabled(x=False, y=False)
            for name, colour in zip(_PLOTS[index][2], _COLOURS, strict=False):
                self.curves[name] = pg.PlotCurveItem(pen=colour)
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
            index = self._due.pop(0)
            self._plots[index].setXRange(0, self._readings[:, 0].max(initial=_LEAST_FRAMES))
            for name in _PLOTS[index][2]:
                self.curves[name].setData(*self._points(name))

    def _points(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        frames, values = self._readings[:, 0], self._readings[:, Reading._fields.index(name)]
        frames, values = frames[np.isfinite(values)], values[np.isfinite(values)]
        if name in _TO_NM:
            values = _TO_NM[name] * (values - values[:1])
        every = 1 + len(frames) // _MOST_POINTS
        return frames[::every], values[::every]
