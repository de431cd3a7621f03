"""The super-resolved picture as it builds up, from above and from the side."""

import time

import numpy as np
import pandas as pd
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from tetrascope.gui import style
from tetrascope.gui.session import Session
from tetrascope.localization.channels import channel_image, origin_px
from tetrascope.postprocess.rendering import PIXEL_NM, Canvas

_SIDE_PX = 640
_REDRAW_S = 0.7  # the picture grows slowly, and drawing it is dear
_ALL = "all channels"


class PictureView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._drawn_s, self._drawn = session, 0.0, (None, 0)
        self.canvases: dict[str, Canvas] = {}
        (self._top_plot, self.top), (side_plot, self.side) = (
            style.image_plot("From above (x, y)"),
            style.image_plot("From the side (x, z)"),
        )
        self._scale_bar, self._depth_bar = style.scale_bar(self._top_plot), style.depth_bar(self._top_plot)
        self.caption, self.channels, clear = QLabel(), QComboBox(), QPushButton("Clear")
        row, plots, column = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        row.addWidget(self.caption, 1)
        row.addWidget(self.channels)
        row.addWidget(clear)
        plots.addWidget(self._top_plot, 3)
        plots.addWidget(side_plot, 2)
        column.addLayout(row)
        column.addLayout(plots, 1)
        clear.clicked.connect(self.clear)
        session.localized.connect(self._add)
        session.calibration_changed.connect(self.clear)
        session.source_changed.connect(self.clear)
        self.clear()

    def clear(self) -> None:
        self.canvases = {}
        self.top.clear()
        self.side.clear()
        self._scale_bar.hide()
        names = list(self._session.calibration.channels) if self._session.calibration else []
        self.channels.clear()
        self.channels.addItems([_ALL, *names])
        self.channels.setVisible(len(names) > 1)
        self._depth_bar.setVisible(bool(names))
        self.caption.setText("With a calibration, the picture builds up here while frames are localized.")

    def _add(self, table: pd.DataFrame) -> None:
        calibration, image = self._session.calibration, self._session.image
        if calibration is None or image is None:
            return
        if not self.canvases:
            first, names = next(iter(calibration.settings.channels.values())), list(calibration.channels)
            width_nm, height_nm = (
                origin_px(first) + channel_image(image, first).shape[::-1]
            ) * calibration.settings.pixel_nm
            pixel_nm = max(max(width_nm, height_nm) / _SIDE_PX, PIXEL_NM)
            for name in (_ALL, *(names if len(names) > 1 else ())):
                self.canvases[name] = Canvas(width_nm, height_nm, calibration.z_range_nm, pixel_nm)
            self._depth_bar.setLevels(np.divide(calibration.z_range_nm, 1e3))
            style.fit_scale_bar(self._scale_bar, round(width_nm / pixel_nm), pixel_nm)
        for name, canvas in self.canvases.items():
            canvas.add(table if name == _ALL else table[table["channel"] == name])

    def refresh(self) -> None:
        canvas = self.canvases.get(self.channels.currentText())
        due = time.monotonic() > self._drawn_s + _REDRAW_S and self._session.background.is_idle
        if canvas and due and self.isVisible() and (canvas, canvas.count) != self._drawn:
            self._drawn_s, self._drawn = time.monotonic(), (canvas, canvas.count)  # type: ignore[assignment]
            self._session.background.submit(
                lambda: (canvas, canvas.top(), canvas.side()), lambda result: self._show(*result)
            )

    def _show(self, canvas: Canvas, top: np.ndarray, side: np.ndarray) -> None:
        if canvas in self.canvases.values():
            self.top.setImage(top, levels=(0, 255))
            self.side.setImage(side, levels=(0, 255))
            self.caption.setText(
                f"{canvas.count} localizations in {canvas.pixel_nm:.0f} nm pixels; doubtful fits are left "
                "out."
            )
