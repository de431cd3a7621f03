"""The picture from above with its key, and beneath it a slice from the side."""

from dataclasses import replace
from html import escape

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QVBoxLayout, QWidget

from tetrascope.errors import InputError
from tetrascope.gui import style
from tetrascope.gui.table.document import Document
from tetrascope.gui.table.pane import Drawn, Pane, Scene
from tetrascope.postprocess.pictures import Band, Look, Range, Viewport
from tetrascope.postprocess.rendering import PIXEL_NM

_WIDEST_FIELD_PX = 4000  # of a saved picture, unless the user chooses its pixel
_SLICE_PX = 1000
_LINE_SHARE = 0.6  # of the view's shorter side, for a new slice


class PictureView(QWidget):
    picked = Signal(float, float)  # x and y of a row that was clicked, in nm

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.above, self.side = Pane(document.new_worker("picture")), Pane(document.new_worker("slice"))
        self.line: pg.LineSegmentROI | None = None
        self._keyed: Look | None = None
        self._framed: tuple[Band, Range] | None = None
        self._outline = pg.PlotCurveItem(pen=pg.mkPen("w", style=Qt.PenStyle.DotLine))
        self._ring = pg.ScatterPlotItem(size=18, pen=pg.mkPen("w"), brush=None)
        self._depth_key, self._channel_key = style.depth_bar(self.above.plot), _corner(self.above, 1, 0)
        self.status, self.values = _corner(self.above, 0, 1), style.Note()
        self.values.setParent(self.above.plot)
        self.values.setWordWrap(False)
        self.values.move(6, 6)
        for item in (self._outline, self._ring):
            self.above.plot.addItem(item)
        self.side.plot.invertY(False)
        self.side.plot.setLabel("left", "z (nm)")
        self.side.plot.getAxis("left").enableAutoSIPrefix(False)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for pane, share in ((self.above, 2), (self.side, 1)):
            column.addWidget(pane.plot, share)
            pane.row_clicked.connect(self._tell_row)
        self.above.redrawn.connect(self._count)
        self.clear()

    @property
    def is_current(self) -> bool:
        return self.above.is_current and self.side.is_current

    def clear(self) -> None:
        self.above.clear()
        self._slice(None, None)
        self.forget_row()
        self._keyed = None
        self._depth_key.hide()
        self._channel_key.hide()
        self.status.setText("")

    def show_scene(self, scene: Scene, slice_width_nm: float | None) -> None:
        """A width of None is no slice."""
        if self.above.scene is None:  # the first picture after installing waits for its compiled loops
            self.status.setText("Drawing…")
        self.above.scene = scene
        self._slice(scene, slice_width_nm)
        if scene.look != self._keyed:
            self._key(scene.look)

    def _key(self, look: Look) -> None:
        self._keyed = look
        self._depth_key.setVisible(look.colours is None)
        self._depth_key.setLevels(np.divide(look.z_range_nm, 1e3))
        names = (f'<b style="color: {one}">{escape(name)}</b>' for name, one in (look.colours or {}).items())
        self._channel_key.setText("<br>".join(names))
        self._channel_key.show()

    def _slice(self, scene: Scene | None, width_nm: float | None) -> None:
        self.side.plot.setVisible(width_nm is not None)
        if scene is None or width_nm is None:
            if self.line is not None:
                self.above.plot.removeItem(self.line)
                self._outline.clear()
                self.side.clear()
            self.line = self._framed = None
            return
        self.line = self.line or self._new_line()
        ends = (self.line.mapToParent(handle.pos()) for handle in self.line.getHandles())
        start_nm, end_nm = ((end.x(), end.y()) for end in ends)
        try:
            band = Band(start_nm, end_nm, width_nm)
        except InputError:  # one end is being dragged across the other
            return
        self.side.scene = replace(scene, band=band)
        if (band, scene.look.z_range_nm) != self._framed:
            self._framed = band, scene.look.z_range_nm
            self._outline.setData(*band.outline_nm().T)
            self.side.look_at((0, band.length_nm), scene.look.z_range_nm)

    def _new_line(self) -> pg.LineSegmentROI:
        seen = self.above.plot.getViewBox().viewRect()
        x_nm, y_nm, half_nm = (
            seen.center().x(),
            seen.center().y(),
            _LINE_SHARE * min(seen.size().toTuple()) / 2,
        )
        line = pg.LineSegmentROI([(x_nm - half_nm, y_nm), (x_nm + half_nm, y_nm)], pen="w", handlePen="w")
        self.above.plot.addItem(line)
        return line

    def forget_row(self) -> None:
        self._tell_row(None, None)

    def _tell_row(self, scene: Scene | None, row: int | None) -> None:
        self.values.setVisible(row is not None)
        self._ring.clear()
        if scene is not None and row is not None:
            x_nm, y_nm, _ = scene.view.points.positions_nm[row]
            self._ring.setData([x_nm], [y_nm])
            self.values.say("", scene.view.row_in_words(row))
            self.values.adjustSize()
            self.picked.emit(x_nm, y_nm)

    def parts(self) -> dict[str, Viewport]:
        """What can be saved, each on pixels that suit it."""
        assert self.above.scene is not None
        field_nm = self.above.scene.view.field_nm
        pixel_nm = max(PIXEL_NM, np.ptp(field_nm, axis=1).max() / _WIDEST_FIELD_PX)
        parts = {"The whole field": Viewport(*field_nm, pixel_nm), "As zoomed": self.above.viewport()}
        if self._framed is not None:
            band, z_range_nm = self._framed
            slice_nm = max(band.length_nm, np.ptp(z_range_nm)) / _SLICE_PX
            parts["The slice"] = Viewport((0, band.length_nm), z_range_nm, slice_nm, band)
        return parts

    def refresh(self) -> None:
        self.above.refresh()
        self.side.refresh()

    def _count(self, drawn: Drawn) -> None:
        more = "; zoom in to see all tracks" * (not drawn.has_all_steps)
        self.status.setText(f"{drawn.count:,} rows in view{more}")


def _corner(pane: Pane, right: int, bottom: int) -> pg.LabelItem:
    label = pg.LabelItem(color=style.TEXT, parent=pane.plot.getViewBox())
    label.anchor((right, bottom), (right, bottom))
    return label
