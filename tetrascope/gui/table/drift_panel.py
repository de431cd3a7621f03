"""Correcting drift, and its trace."""

import re
from functools import partial

import pandas as pd
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QPushButton

from tetrascope.errors import InputError
from tetrascope.gui import style
from tetrascope.gui.table.document import Document, Step
from tetrascope.gui.table.panel import Panel
from tetrascope.postprocess import POSITION
from tetrascope.postprocess.drift.wording import drift_source, drift_verdict
from tetrascope.postprocess.history import steps_of
from tetrascope.workflows.table_work import TableWork

_MOST_POINTS = 2000  # of a trace: several to a pixel
_ABOUT = "Follows fixed beads or, if there are none, the sample's own structure."
_DONE_BEFORE = "This table was corrected for drift before it was opened."


class DriftPanel(Panel):
    def __init__(self, document: Document, position: QComboBox) -> None:
        self.beads, self.picking = QLineEdit(), QCheckBox("Click beads in the picture")
        self.beads.setPlaceholderText("found, or x, y; x, y in nm")
        self.plot, self.note = style.line_plot(None, "frame", "drift (nm)"), style.Note()
        self._button = QPushButton("Correct drift")
        super().__init__(document, ("Beads", self.beads), self.picking, self._button, self.note, self.plot)
        key = (
            f'<b style="color: {colour}">{axis}</b>' for axis, colour in zip("xyz", style.AXES, strict=True)
        )
        self.plot.setTitle(", ".join(key))
        self._position = position
        self._shown: tuple[object, str] | None = None
        self._button.clicked.connect(lambda: document.step("Correcting drift", self._step, _report))

    def add_bead(self, x_nm: float, y_nm: float) -> None:
        if self.isVisible() and self.picking.isChecked():
            self.beads.setText(
                "; ".join(filter(None, [self.beads.text().strip(), f"{x_nm:.0f}, {y_nm:.0f}"]))
            )

    def _step(self) -> Step:
        pairs = [re.findall(r"[^\s,()]+", part) for part in self.beads.text().replace("−", "-").split(";")]
        try:
            beads_nm = [(float(x), float(y)) for x, y in filter(None, pairs)]
        except ValueError:
            raise InputError(
                f"“Beads” holds {self.beads.text()!r}. Type x and y in nm, like 5200, 8100; 900, 14000."
            ) from None
        self.picking.setChecked(False)
        return partial(TableWork.drift_corrected, beads_nm=beads_nm or None)

    def reset(self) -> None:
        self.beads.clear()
        self.picking.setChecked(False)
        self._shown = None

    def show_work(self, work: TableWork) -> None:
        if (shown := (work.view, self._position.currentText())) == self._shown:
            return
        self._shown = shown
        self._button.setEnabled(work.drift is None)
        self.plot.setVisible(work.drift is not None)
        self.plot.clear()
        if work.drift is None:
            self.note.say("", _DONE_BEFORE if steps_of(work.view.table, "drift") else _ABOUT)
        else:
            self.note.say("", f"{_report(work)} The bands are one standard error wide on either side.")
            self._draw(work.drift, shown[1])

    def _draw(self, drift: pd.DataFrame, position: str) -> None:
        errors_nm = drift.attrs.get("positions", {}).get(position, drift.attrs)["error_nm"]
        own = drift[drift[POSITION].astype(str) == position] if POSITION in drift else drift
        own = own.iloc[:: len(own) // _MOST_POINTS + 1]
        frames = own["frame"].to_numpy()
        for axis, colour, error_nm in zip("xyz", style.AXES, errors_nm, strict=True):
            along_nm = own[f"{axis}_nm"].to_numpy()
            edges = (pg.PlotCurveItem(frames, along_nm + side * error_nm) for side in (-1, 1))
            self.plot.addItem(pg.FillBetweenItem(*edges, brush=colour + "30"))
            self.plot.plot(frames, along_nm, pen=colour)
        self.plot.enableAutoRange()


def _report(work: TableWork) -> str:
    assert work.drift is not None
    return f"{drift_verdict(work.drift)} Measured from {drift_source(work.drift)}."
