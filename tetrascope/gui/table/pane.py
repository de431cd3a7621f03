"""One view of a table that can be panned and zoomed, and is drawn again at the screen's resolution."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from pyqtgraph.GraphicsScene.mouseEvents import MouseClickEvent
from PySide6.QtCore import QObject, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QPainter

from tetrascope.gui import style
from tetrascope.gui.worker import Worker
from tetrascope.postprocess.pictures import (
    Band,
    Look,
    Picture,
    Range,
    Viewport,
    affordable,
    row_near,
)
from tetrascope.postprocess.points import Points
from tetrascope.postprocess.table_view import Selection, TableView

_MOST_PIXELS = 2_000_000  # a finer screen would only be slower
_MOST_WORK = 30e6  # pixels under all spots together: about 45 ms of a core
_MOST_STEPS = 10_000  # of tracks; more hide the picture, and are slow to paint
_SPAN_NM = (20.0, 1e8)  # of the narrowest and the widest view
_CLICK_REACH_PX = 12
_CLICK_REACH_NM = 50.0  # for spots that are zoomed far beyond that
_WATCH_MS = 5  # while a picture is drawn; the window's own timer would keep it waiting


@dataclass(frozen=True)
class Scene:
    """What is to be drawn, wherever one looks."""

    view: TableView
    selection: Selection
    look: Look
    band: Band | None = None

    @property
    def points(self) -> Points:
        return self.view.select(self.selection)[0]

    def picture(self, viewport: Viewport) -> Picture:
        picture = Picture(viewport, self.look)
        picture.draw(self.points)
        return picture


@dataclass(frozen=True, eq=False)
class Drawn:
    scene: Scene
    viewport: Viewport
    image: np.ndarray  # with y or z rising from row to row
    count: int
    kept: int
    steps_nm: np.ndarray  # [step, end, axis]
    has_all_steps: bool


class Pane(QObject):
    """Until the new picture is ready, the last one moves with the mouse."""

    redrawn = Signal(object)
    row_clicked = Signal(object, object)  # the scene, and a row's number or None

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self.plot, self.image = style.image_plot()
        self.scene: Scene | None = None
        self.drawn: Drawn | None = None
        self._worker, self._box = worker, self.plot.getViewBox()
        self._asked: tuple[Scene, Viewport] | None = None
        self._watch = QTimer(self, singleShot=True, interval=_WATCH_MS)
        self._watch.timeout.connect(self.refresh)
        self.tracks = pg.PlotCurveItem(pen=pg.mkPen("#ffffff70"), connect="pairs")
        self.plot.addItem(self.tracks)
        self.plot.setBackground("k")
        self.plot.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        self._box.disableAutoRange()
        self._box.setLimits(minXRange=_SPAN_NM[0], maxXRange=_SPAN_NM[1])
        self.scale_bar = style.scale_bar(self.plot)
        self._box.sigRangeChanged.connect(self._fit_scale_bar)
        self._box.sigRangeChanged.connect(lambda: self.refresh())
        self.plot.scene().sigMouseClicked.connect(self._clicked)

    def look_at(self, across_nm: Range, down_nm: Range) -> None:
        self._box.setRange(xRange=across_nm, yRange=down_nm)

    def viewport(self) -> Viewport:
        (left_nm, right_nm), (top_nm, bottom_nm) = self._box.viewRange()
        pixel_nm = (right_nm - left_nm) / max(self._box.width() * self.plot.devicePixelRatioF(), 1)
        pixel_nm = max(pixel_nm, np.sqrt((right_nm - left_nm) * (bottom_nm - top_nm) / _MOST_PIXELS))
        band = self.scene.band if self.scene else None
        return Viewport((left_nm, right_nm), (top_nm, bottom_nm), pixel_nm, band)

    @property
    def is_current(self) -> bool:
        return self._worker.is_idle and self._wanted() in (None, self._asked)

    def _wanted(self) -> tuple[Scene, Viewport] | None:
        return (self.scene, self.viewport()) if self.scene and self.plot.isVisible() else None

    def clear(self) -> None:
        self.scene = self.drawn = self._asked = None
        self.image.clear()
        self.tracks.clear()
        self.scale_bar.hide()

    def refresh(self) -> None:
        self._worker.poll()
        if self._worker.is_idle and (wanted := self._wanted()) and wanted != self._asked:
            self._asked = wanted
            self._worker.submit(lambda: _draw(*wanted), self._show)
        if not self._worker.is_idle:
            self._watch.start()

    def _show(self, drawn: Drawn) -> None:
        if self._asked is None:  # cleared meanwhile
            return
        self.drawn, viewport = drawn, drawn.viewport
        height_nm, width_nm = np.multiply(viewport.shape, viewport.pixel_nm)
        self.image.setImage(drawn.image, autoLevels=False)
        self.image.setRect(QRectF(viewport.across_nm[0], viewport.down_nm[0], width_nm, height_nm))
        self.tracks.setData(drawn.steps_nm[..., 0].ravel(), drawn.steps_nm[..., 1].ravel(), connect="pairs")
        self._fit_scale_bar()
        self.scale_bar.show()
        self.redrawn.emit(drawn)

    def _fit_scale_bar(self) -> None:
        style.fit_scale_bar(self.scale_bar, self._box.viewRect().width())

    def _clicked(self, event: MouseClickEvent) -> None:
        if (scene := self.scene) is None or event.button() != Qt.MouseButton.LeftButton:
            return
        place, viewport = self._box.mapSceneToView(event.scenePos()), self.viewport()
        place_nm = place.x(), place.y()
        reach_nm = max(_CLICK_REACH_PX * self._box.viewPixelSize()[0], _CLICK_REACH_NM)
        self._worker.submit(
            lambda: row_near(viewport, scene.look, scene.points, place_nm, reach_nm),
            lambda row: self.row_clicked.emit(scene, row),
        )

    def shut_down(self) -> None:
        self.clear()
        self._watch.stop()
        self._worker.close()


def _draw(scene: Scene, viewport: Viewport) -> Drawn:
    view, (points, kept) = scene.view, scene.view.select(scene.selection)
    picture = scene.picture(affordable(viewport, scene.look, points, _MOST_WORK))
    if scene.band:
        image, steps = np.ascontiguousarray(picture.image()[::-1]), (np.zeros((0, 2, 3)), True)
    else:
        region_nm = viewport.across_nm, viewport.down_nm
        image, steps = picture.image(), view.steps_in(region_nm, scene.look.z_range_nm, points, _MOST_STEPS)
    return Drawn(scene, picture.viewport, image, picture.count, kept, *steps)
