"""Filtering on the histogram of one column at a time."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QComboBox, QLabel, QPushButton

from tetrascope.errors import InputError
from tetrascope.gui import style
from tetrascope.gui.table.document import Document
from tetrascope.gui.table.panel import Panel
from tetrascope.gui.widgets import OptionalNumber, row
from tetrascope.postprocess.filtering import Limits, checked_ends, in_words, number_columns
from tetrascope.postprocess.table_view import Histogram, TableView
from tetrascope.workflows.table_work import TableWork

_FIRST_COLUMN = "photons"
_MOST_TICKS = 4  # whose labels fit the panel's width
_DIGITS = 3  # of the histogram's width, to which a dragged end is rounded


class FilterPanel(Panel):
    def __init__(self, document: Document) -> None:
        self.column, self.plot, self.note = QComboBox(), style.line_plot(None, "", ""), style.Note()
        self.low, self.high = OptionalNumber("From", "lowest"), OptionalNumber("to", "highest")
        reset, remove = QPushButton("Keep all"), QPushButton("Remove the rest")
        remove.setToolTip("Take the other rows away now, so that later steps do not see them either.")
        ends = row(QLabel("From"), self.low, QLabel("to"), self.high)
        ends.setSpacing(6)
        super().__init__(document, ("Column", self.column), self.plot, ends, self.note, row(reset, remove))
        self._buttons = reset, remove
        self.column.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.bars = pg.PlotCurveItem(pen=style.AXES[0], fillLevel=0, brush=style.AXES[0] + "80")
        self.region = pg.LinearRegionItem(brush="#ffffff20", pen=pg.mkPen("w", width=2), swapMode="block")
        for item in (self.bars, self.region):
            self.plot.addItem(item)
        self.plot.hideAxis("left")
        self.plot.hideButtons()
        self.plot.setMouseEnabled(False, False)
        self._worker, self._edges = document.new_worker("histogram"), np.array([0.0, 1.0])  # on the plot
        self._is_log = False
        self._counted: tuple[TableView, str] | None = None
        self._limits: Limits | None = None  # as the boxes show them
        self._problem = self._plotted = ""
        self.region.sigRegionChanged.connect(self._dragged)
        self.column.currentIndexChanged.connect(self.reset)
        for box in (self.low, self.high):
            box.textEdited.connect(self._typed)
        reset.clicked.connect(self._keep_all)
        remove.clicked.connect(lambda: document.step("Filtering", lambda: TableWork.without_filtered, _left))

    def reset(self) -> None:
        self._limits, self._problem = None, ""

    def _keep_all(self) -> None:
        self.document.change(TableWork.unfiltered)
        self.reset()

    def _keep(self, limits: Limits) -> None:
        self._limits = limits
        self.document.change(lambda work: work.filtered(self.column.currentText(), limits))

    def _typed(self) -> None:
        try:
            limits, self._problem = (self.low.value(), self.high.value()), ""
            checked_ends(self.column.currentText(), limits)
        except InputError as error:
            limits, self._problem = (None, None), f"{error} Until then this column is not filtered."
        self._keep(limits)
        self._place_region()

    def _dragged(self) -> None:
        """An end at the histogram's edge is open, since the tails go on beyond it."""
        (low, high), (least, most) = self.region.getRegion(), self._edges[[0, -1]]
        ends = [self._value_at(low) if low > least else None, self._value_at(high) if high < most else None]
        # An end that was typed beyond the edge, or more exactly, stays while the other is dragged.
        for at, (line, last) in enumerate(zip(self.region.lines, self._limits or ends, strict=True)):
            ends[at] = ends[at] if line.moving or self.region.moving else last
        self._show_limits((ends[0], ends[1]))
        self._keep((ends[0], ends[1]))

    def _value_at(self, place: float) -> float:
        if self._is_log:
            return float(f"{10**place:.{_DIGITS}g}")
        return round(float(place), _DIGITS - int(np.ceil(np.log10(np.ptp(self._edges)))))

    def _place_of(self, value: float | None, edge: float) -> float:
        if value is None:
            return edge
        return float(np.log10(max(value, np.finfo(float).tiny))) if self._is_log else value

    def _show_limits(self, limits: Limits) -> None:
        self._limits, self._problem = limits, ""
        self.low.show_value(limits[0])
        self.high.show_value(limits[1])

    def _place_region(self) -> None:
        (low, high), (least, most) = self._limits or (None, None), self._edges[[0, -1]]
        self.region.blockSignals(True)
        self.region.setBounds((least, most))
        self.region.setRegion((least, most))  # or one line could block the other's way
        self.region.setRegion((self._place_of(low, least), self._place_of(high, most)))
        self.region.blockSignals(False)

    def show_work(self, work: TableWork) -> None:
        self._worker.poll()
        view = work.view
        if self._counted is None or self._counted[0] is not view:
            self._offer(number_columns(view.table))
        name = self.column.currentText()
        if (view, name) != self._counted and self._worker.is_idle:
            self._counted = view, name
            self._worker.submit(lambda: view.histogram(name), lambda found: self._show_histogram(name, found))
        if (limits := work.ranges.get(name, (None, None))) != self._limits:
            self._show_limits(limits)
            self._place_region()
        self.region.setVisible(self.is_current)
        for button in self._buttons:
            button.setEnabled(bool(work.ranges))
        kept = f"Kept: {in_words(work.ranges)}. Other steps still work on all rows; the filter comes last."
        hint = kept if work.ranges else "Drag the white lines inwards, or type a range."
        self.note.say("fail" if self._problem else "", self._problem or hint)

    @property
    def is_current(self) -> bool:
        """Whether the histogram is of the chosen column."""
        return self._plotted == self.column.currentText() != ""

    def _offer(self, names: list[str]) -> None:
        if names != [self.column.itemText(at) for at in range(self.column.count())]:
            chosen = self.column.currentText()
            self.column.clear()
            self.column.addItems(names)
            self.column.setCurrentText(chosen if chosen in names else _FIRST_COLUMN)

    def _show_histogram(self, name: str, histogram: Histogram) -> None:
        edges, counts, self._is_log = histogram
        self._edges = edges = np.log10(edges) if self._is_log else edges
        self._plotted = name
        self.plot.getAxis("bottom").setTicks([_log_ticks(*edges[[0, -1]])] if self._is_log else None)
        self.bars.setData(edges, counts, stepMode="center")
        self.plot.setRange(xRange=edges[[0, -1]], yRange=(0, max(counts.max(), 1)), padding=0.04)
        self._place_region()

    def shut_down(self) -> None:
        self._worker.close()


def _log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Round values between these logarithms. pyqtgraph's nine labels a decade would overlap."""
    decades = 10.0 ** np.arange(np.floor(low), high)
    values = np.outer(decades, (1, 3) if high - low < _MOST_TICKS / 2 else (1,)).ravel()
    values = values[(values >= 10**low) & (values <= 10**high)]
    return [(np.log10(value), f"{value:g}") for value in values[:: len(values) // (_MOST_TICKS + 1) + 1]]


def _left(work: TableWork) -> str:
    return f"{len(work.view.table):,} rows are left."
