"""Drawing the camera's region on the live image."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QGraphicsRectItem

from tetrascope.controller import Controller
from tetrascope.gui.session import Session
from tetrascope.settings import tile_count

_PEN = pg.mkPen("#ffd23f", width=2, style=Qt.PenStyle.DashLine)


class RegionPicker(QObject):
    """While it `is_drawing`, a drag on the plot draws a rectangle, and neither pans nor chooses a bead."""

    changed = Signal()
    began = Signal()  # the image should be brought to the front

    def __init__(self, session: Session, plot: pg.PlotWidget) -> None:
        super().__init__(plot)
        self._session, self._plot = session, plot
        self.is_drawing = False
        self.rectangle_px: tuple[int, int, int, int] | None = (
            None  # x, y, width, height in the camera's image
        )
        self._pressed_px: np.ndarray | None = None
        self._outline = QGraphicsRectItem()
        self._outline.setPen(_PEN)
        self._outline.setZValue(100)
        self._outline.hide()
        plot.addItem(self._outline, ignoreBounds=True)

    def set_drawing(self, is_drawing: bool) -> None:
        """Either way, what was drawn is gone."""
        viewport = self._plot.viewport()
        self.is_drawing, self.rectangle_px, self._pressed_px = is_drawing, None, None
        self._outline.hide()
        if is_drawing:
            viewport.installEventFilter(self)
            viewport.setCursor(Qt.CursorShape.CrossCursor)
            self.began.emit()
        else:
            viewport.removeEventFilter(self)
            viewport.unsetCursor()
        self.changed.emit()

    def apply(self) -> None:
        if (drawn := self.rectangle_px) is None:
            return

        def crop(scope: Controller) -> None:
            x_px, y_px, *_ = scope.region
            scope.set_region(x_px + drawn[0], y_px + drawn[1], drawn[2], drawn[3])

        self.set_drawing(False)
        self._session.between_frames(crop)

    def reset(self) -> None:
        self.set_drawing(False)
        self._session.between_frames(Controller.reset_region)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if not isinstance(event, QMouseEvent):
            return False
        point = self._plot.getViewBox().mapSceneToView(self._plot.mapToScene(event.position().toPoint()))
        at_px = np.array([point.x(), point.y()])
        if event.type() == QEvent.Type.MouseButtonPress and event.button() == Qt.MouseButton.LeftButton:
            self._pressed_px = at_px
        if self._pressed_px is not None:
            self._span(self._pressed_px, at_px)
        if event.type() == QEvent.Type.MouseButtonRelease:
            self._pressed_px = None
        return True

    def _span(self, first_px: np.ndarray, last_px: np.ndarray) -> None:
        """Colours that lie side by side share the region, so it stays within the one where the drag began."""
        image, scope = self._session.image, self._session.controller
        if image is None or scope is None:
            return
        tiles = tile_count(scope.settings)
        size_px = np.array([image.shape[1] // tiles, image.shape[0]])
        corner_px = np.array([np.clip(first_px[0] // size_px[0], 0, tiles - 1) * size_px[0], 0])
        low, high = np.rint(np.sort([first_px, last_px], axis=0) - corner_px).clip(0, size_px).astype(int)
        (x_px, y_px), (width_px, height_px) = low.tolist(), (high - low).tolist()
        self.rectangle_px = (x_px, y_px, width_px, height_px) if width_px and height_px else None
        self._outline.setRect(corner_px[0] + x_px, y_px, width_px, height_px)
        self._outline.setVisible(self.rectangle_px is not None)
        self.changed.emit()
