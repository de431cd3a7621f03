"""What the panels beside the picture share."""

from itertools import groupby

import pyqtgraph as pg
from PySide6.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from tetrascope.gui.table.document import Document
from tetrascope.gui.widgets import FormRow, form, row
from tetrascope.workflows.table_work import TableWork

_LEAST_PLOT_HEIGHT_PX = 130


class Panel(QWidget):
    """A form for one kind of step. A plot among its rows takes the free height."""

    def __init__(self, document: Document, *rows: FormRow) -> None:
        super().__init__()
        self.document = document
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        for is_plot, alike in groupby(rows, lambda one: isinstance(one, pg.PlotWidget)):
            if is_plot:
                # Only in a layout of its own does its least height count towards scrolling.
                column.addLayout(row(_stretchy(next(alike))), 1)
            else:
                form(part := QWidget(), *alike)
                column.addWidget(part)
        column.addStretch()

    def show_work(self, work: TableWork) -> None:
        """Called many times a second while the panel is open."""

    def reset(self) -> None:
        """Forget what was true only of the last table."""

    def shut_down(self) -> None:
        """End any background work."""


def _stretchy(plot: pg.PlotWidget) -> pg.PlotWidget:
    plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
    plot.setMinimumHeight(_LEAST_PLOT_HEIGHT_PX)
    return plot
