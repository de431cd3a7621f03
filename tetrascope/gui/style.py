"""A look for dark rooms, and the small pieces that every view is built from."""

import re
from html import escape

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette, QResizeEvent
from PySide6.QtWidgets import QApplication, QLabel, QSizePolicy, QWidget

from tetrascope.postprocess import pictures

BACKGROUND, PANEL, TEXT, DIM = "#121417", "#1d2126", "#c8ccd2", "#737a84"
AXES = ("#56b4e9", "#e69f00", "#2fc48d")  # x, y, z
_NAMED_COLOURS = {  # "far red" is not "red"
    "far": "#e36bd0",
    "red": "#ff5a4d",
    "orange": "#ffa033",
    "yellow": "#f0e442",
    "green": "#3ddc68",
    "cyan": "#45e0e0",
    "blue": "#5c9dff",
}
_OTHER_COLOURS = ("#dddddd", "#cc79a7", "#b8a05a", "#8f8fe8")
_LEAST_PLOT_PX = 250, 160  # narrower than its title and axis, a plot is cut off
_BAR_SHARE = 0.25  # of a view's width, at most
LEVELS = {
    "pass": ("#14361f", "#8fe0a8"),
    "warn": ("#403208", "#f2cf6b"),
    "fail": ("#471714", "#ffa89e"),
    "note": ("#1c3347", "#a9cdee"),
    "": (PANEL, TEXT),
}
SHEET = f"""
QWidget {{ font-size: 13px }}
QToolBar {{ spacing: 6px; padding: 4px; border: 0 }}
QToolBar QToolButton {{ padding: 6px 16px; border: 1px solid #3a414a; border-radius: 4px }}
QToolBar QToolButton:checked, QToolBar QToolButton:hover:enabled {{ background: #33404f }}
QToolButton#primary:enabled {{ background: #1f5a8a; color: white; font-weight: bold }}
QTabWidget::pane {{ border: 1px solid #3a414a; background: {PANEL} }}
QPushButton:checked {{ background: palette(highlight) }}
QGroupBox {{ font-weight: bold }}
QToolButton#fold {{ border: 0; font-weight: bold; padding: 3px 0 }}
QPushButton#primary:enabled {{ background: #1f5a8a; color: white; font-weight: bold }}
QProgressBar {{ border: 1px solid #3a414a; border-radius: 3px; text-align: center; background: {BACKGROUND} }}
QProgressBar::chunk {{ background: #1f5a8a }}
QCheckBox::indicator:unchecked {{ border: 1px solid {DIM}; border-radius: 2px }}
QLabel#simulated {{ background: #b3541e; color: white; font-weight: bold;
    padding: 6px 14px; border-radius: 4px }}
"""
pg.setConfigOptions(background=BACKGROUND, foreground=TEXT, imageAxisOrder="row-major")


def go_dark() -> None:
    if QApplication.style().name() != "fusion":  # the native styles ignore a dark palette
        QApplication.setStyle("Fusion")
    QApplication.setPalette(_palette())


def _palette() -> QPalette:
    colours, role = QPalette(QColor("#2a3037"), QColor(PANEL)), QPalette.ColorRole
    colours.setColor(role.Base, QColor(BACKGROUND))
    colours.setColor(role.Highlight, QColor("#1f5a8a"))
    colours.setColor(role.PlaceholderText, QColor(DIM))
    for text in (role.WindowText, role.Text, role.ButtonText):
        colours.setColor(text, QColor(TEXT))
        colours.setColor(QPalette.ColorGroup.Disabled, text, QColor(DIM))
    return colours


def channel_colour(name: str, index: int) -> str:
    """The colour that a channel is named for; or else one that no name takes."""
    named = (
        colour for word, colour in _NAMED_COLOURS.items() if re.search(rf"(?<![a-z]){word}", name.lower())
    )
    return next(named, _OTHER_COLOURS[index % len(_OTHER_COLOURS)])


class Note(QLabel):
    """Wrapped plain text, so that a file's name is never taken for markup."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.level = ""
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)

    def say(self, level: str, text: str) -> None:
        if level != self.level or not self.styleSheet():
            self.setStyleSheet(
                "background: {}; color: {}; padding: 6px; border-radius: 4px".format(*LEVELS[level])
            )
        self.level = level
        self.setText(text)

    def setText(self, text: str) -> None:
        super().setText(text)
        self._claim_height()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._claim_height()

    def _claim_height(self) -> None:
        """Or a layout that is short of room would cut its last lines off."""
        if self.wordWrap() and self.isVisible():
            self.setMinimumHeight(0)
            self.setMinimumHeight(max(self.heightForWidth(self.width()), 0))


class Line(QLabel):
    """One line of plain text, cut to the room that there is. Its tooltip holds all of it."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, margin=2)
        self.level = self.whole = ""
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def say(self, level: str, text: str) -> None:
        if level != self.level:
            self.setStyleSheet("background: {}; color: {}".format(*LEVELS[level]) if level else "")
        self.level, self.whole = level, text
        self.setToolTip(text and as_markup(text))
        self._fit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit()

    def _fit(self) -> None:
        room_px = self.width() - 4 * self.margin()
        self.setText(self.fontMetrics().elidedText(self.whole, Qt.TextElideMode.ElideRight, room_px))


def as_markup(text: str) -> str:
    """For where Qt guesses whether text is markup: it then shows as it is."""
    return f"<p style='white-space: pre-wrap'>{escape(text)}</p>"


def mark_primary(button: QWidget, is_primary: bool) -> None:
    if is_primary != (button.objectName() == "primary"):
        button.setObjectName("primary" if is_primary else "")
        button.style().unpolish(button)
        button.style().polish(button)


def image_plot(title: str | None = None, colours: str | None = None) -> tuple[pg.PlotWidget, pg.ImageItem]:
    """An image with square pixels and y downward, as the camera has it."""
    plot, image = pg.PlotWidget(title=title, enableMenu=False), pg.ImageItem()
    for side in ("left", "bottom"):
        plot.hideAxis(side)
    if title:
        plot.setMinimumSize(*_LEAST_PLOT_PX)
    plot.hideButtons()
    plot.setAspectLocked()
    plot.invertY()
    plot.getViewBox().setDefaultPadding(0.01)
    plot.addItem(image)
    if colours:
        image.setColorMap(pg.colormap.getFromMatplotlib(colours))
    return plot, image


def line_plot(title: str | None, bottom: str, left: str) -> pg.PlotWidget:
    plot = pg.PlotWidget(title=title, enableMenu=False)
    if title:
        plot.setMinimumSize(*_LEAST_PLOT_PX)
    plot.getPlotItem().setContentsMargins(2, 4, 10, 2)
    for side, label in (("bottom", bottom), ("left", left)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        plot.setLabel(side, label)
    return plot


def depth_bar(plot: pg.PlotWidget) -> pg.ColorBarItem:
    """The key to the colours of z, at the plot's right."""
    shares = np.linspace(0, 1, 33)
    colour_map = pg.ColorMap(shares, (255 * pictures.depth_colours(shares)).astype(np.uint8))
    bar = pg.ColorBarItem(colorMap=colour_map, interactive=False, width=12, colorMapMenu=False)
    bar.getAxis("right").enableAutoSIPrefix(False)
    bar.getAxis("right").setLabel("z (µm)")
    bar.getAxis("right").setWidth(46)
    plot.getPlotItem().layout.addItem(bar, 2, 5)
    return bar


def scale_bar(plot: pg.PlotWidget) -> pg.ScaleBar:
    bar = pg.ScaleBar(1, width=4, brush="w", offset=(-20, -14))
    bar.setParentItem(plot.getViewBox())
    bar.hide()
    return bar


def fit_scale_bar(bar: pg.ScaleBar, width: float, unit_nm: float = 1) -> None:
    """For a view so many of its own units wide."""
    length_nm, label = pictures.scale_bar(_BAR_SHARE * width * unit_nm)
    bar.size = length_nm / unit_nm
    bar.text.setText(label, color="w")
    bar.updateBar()
