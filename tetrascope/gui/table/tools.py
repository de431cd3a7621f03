"""The panels beside the picture, of which a button opens one at a time."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPushButton, QScrollArea, QVBoxLayout, QWidget

from tetrascope.gui.table.display import Display
from tetrascope.gui.table.document import Document
from tetrascope.gui.table.drift_panel import DriftPanel
from tetrascope.gui.table.filter_panel import FilterPanel
from tetrascope.gui.table.merge_panel import MergePanel
from tetrascope.gui.table.panel import Panel
from tetrascope.gui.table.tracks_panel import TracksPanel

_WIDTH_PX = 310


class Tools(QScrollArea):
    """`buttons` are for the page to place."""

    def __init__(self, document: Document, display: Display) -> None:
        super().__init__()
        self._document = document
        self.filter, self.merge = FilterPanel(document), MergePanel(document, display.flagged)
        self.drift, self.tracks = (
            DriftPanel(document, display.position),
            TracksPanel(document, display.flagged),
        )
        self.panels: list[Panel] = [self.filter, self.merge, self.drift, self.tracks]
        self.buttons = [QPushButton(name) for name in ("Filter", "Merge", "Drift", "Tracks")]
        self._body = QWidget()
        column = QVBoxLayout(self._body)
        column.setContentsMargins(0, 0, 0, 0)
        for button, panel in zip(self.buttons, self.panels, strict=True):
            column.addWidget(panel)
            button.setCheckable(True)
            button.clicked.connect(partial(self._toggle, panel))
        self.setWidget(self._body)
        self.setWidgetResizable(True)
        self.setFixedWidth(_WIDTH_PX)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._open(None)

    def _toggle(self, panel: Panel, *_: object) -> None:
        self._open(panel if panel.isHidden() else None)
        self.refresh()

    def _open(self, chosen: Panel | None) -> None:
        for button, panel in zip(self.buttons, self.panels, strict=True):
            button.setChecked(panel is chosen)
            panel.setVisible(panel is chosen)
        self.setVisible(chosen is not None)

    def reset(self) -> None:
        for panel in self.panels:
            panel.reset()
        if self._document.work is None:
            self._open(None)

    def refresh(self) -> None:
        work = self._document.work
        self._body.setEnabled(not self._document.doing)
        for button, panel in zip(self.buttons, self.panels, strict=True):
            button.setEnabled(work is not None)
            if work is not None and panel.isVisible():
                panel.show_work(work)
