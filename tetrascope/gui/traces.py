"""x, y and z of the chosen emitter against the frame's number."""

import time
from html import escape

import numpy as np
import pandas as pd
import pyqtgraph as pg
from PySide6.QtWidgets import QVBoxLayout, QWidget

from tetrascope.gui import style
from tetrascope.gui.session import Session
from tetrascope.live.trace import Trace

_REDRAW_S = 0.1  # one plot at a time: their axes cost more to paint than the image does
_LEAST_WIDTH_PX = 220


class Traces(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.trace, self._drawn_s, self._turn = session, Trace(), 0.0, 0
        self._caption = style.Note("Traces of the chosen emitter, or else the brightest")
        self.plots = [style.line_plot(None, "frame", f"{axis} (nm)") for axis in "xyz"]
        self._curves: dict[tuple[str, int], pg.PlotCurveItem] = {}
        self.setMinimumWidth(_LEAST_WIDTH_PX)
        column = QVBoxLayout(self)
        column.addWidget(self._caption)
        for plot in self.plots:
            plot.getAxis("left").setWidth(62)
            column.addWidget(plot, 1)
        self._legend = self.plots[0].addLegend(colCount=4, offset=(4, 1), brush=style.PANEL)
        session.localized.connect(self._add)
        session.restarted.connect(self.restart)

    def restart(self) -> None:
        self.trace = Trace(self._session.chosen_nm)
        for (_, axis), curve in self._curves.items():
            self.plots[axis].removeItem(curve)
        self._curves.clear()

    def _add(self, table: pd.DataFrame) -> None:
        self.trace.add(table)

    def refresh(self) -> None:
        if time.monotonic() < self._drawn_s + _REDRAW_S or not (calibration := self._session.calibration):
            return
        self._drawn_s, self._turn = time.monotonic(), (self._turn + 1) % 3
        for index, name in enumerate(calibration.channels):
            if points := self.trace.points.get(name):
                values = np.array(points)
                self._curve(name, index, self._turn).setData(values[:, 0], values[:, self._turn + 1])
        self._legend.setVisible(len(calibration.channels) > 1)

    def _curve(self, name: str, index: int, axis: int) -> pg.PlotCurveItem:
        if (name, axis) not in self._curves:
            pen = style.channel_colour(name, index)
            self._curves[name, axis] = pg.PlotCurveItem(pen=pen, name=escape(name))
            self.plots[axis].addItem(self._curves[name, axis])
        return self._curves[name, axis]
