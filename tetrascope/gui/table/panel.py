"""What the panels beside the picture share."""

import pyqtgraph as pg
from PySide6.QtWidgets import QSizePolicy, QWidget

from tetrascope.gui.table.document import Document
from tetrascope.gui.widgets import FormRow, form
from tetrascope.workflows.table_work import TableWork

_PLOT_HEIGHTS_PX = (130, 260)


class Panel(QWidget):
    """A form for one kind of step."""

    def __init__(self, document: Document, *rows: FormRow) -> None:
        super().__init__()
        self.document = document
        form(self, *rows)
        for plot in (one for one in rows if isinstance(one, pg.PlotWidget)):
            policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            policy.setVerticalStretch(1)
            plot.setSizePolicy(policy)
            plot.setMinimumHeight(_PLOT_HEIGHTS_PX[0])
            plot.setMaximumHeight(_PLOT_HEIGHTS_PX[1])

    def show_work(self, work: TableWork) -> None:
        """Called many times a second while the panel is open."""

    def reset(self) -> None:
        """Forget what was true only of the last table."""

    def shut_down(self) -> None:
        """End any background work."""
