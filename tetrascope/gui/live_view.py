"""The camera's image with its overlays, and the traces of one emitter beside it."""

import time
from collections import deque
from functools import partial

import numpy as np
import pandas as pd
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QSlider,
    QSpinBox,
    QSplitter,
    QVBoxLayout,
    QWidget,
)
from scipy import ndimage

from tetrascope.calibration.beads.finding import box_px, find_beads
from tetrascope.calibration.localizer import frame_positions_px
from tetrascope.gui import style
from tetrascope.gui.session import LIVE, Session
from tetrascope.gui.traces import Traces
from tetrascope.localization.channels import channel_image, channel_position_px, frame_position_px
from tetrascope.optics.microscope import Microscope
from tetrascope.postprocess.rendering import depth_colours
from tetrascope.settings import Settings

_SEARCH_EVERY_S = 1.0  # for beads, which costs far more than drawing a frame
_SHADES = 48  # of z; their brushes are made once
_SNAP_PX = 15  # a click this near a marked bead means that bead
_SAME_CLICK_PX = 8  # a second click this near the choice clears it


class LiveView(QSplitter):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.traces = session, Traces(session)
        self.plot, self.image = style.image_plot()
        self._scale_bar, self._depth_bar = style.scale_bar(self.plot), style.depth_bar(self.plot)
        self.candidates = pg.ScatterPlotItem(size=58, symbol="s", brush=None, pen=pg.mkPen("#56b4e9"))
        self.chosen = pg.ScatterPlotItem(size=66, symbol="s", brush=None, pen=pg.mkPen("#ffd23f", width=2))
        self.markers = pg.ScatterPlotItem(size=11, pen=pg.mkPen("k"))
        for item in (self.candidates, self.chosen, self.markers):
            self.plot.addItem(item)
        self._brushes = [
            pg.mkBrush(*(255 * rgb).astype(int)) for rgb in depth_colours(np.linspace(0, 1, _SHADES))
        ]
        self._shown: tuple[np.ndarray | None, pd.DataFrame | None] = None, None
        self._searched_s, self._layout_key = 0.0, ()
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=30)
        self.frames_drawn = 0
        self.addWidget(self._image_side())
        self.addWidget(self.traces)
        self.setSizes([700, 380])
        self.plot.scene().sigMouseClicked.connect(self._clicked)
        session.changed.connect(self._show_state)
        session.source_changed.connect(partial(self.frame_slider.setValue, 0))
        session.source_changed.connect(self._draw_choice)
        self._show_state()

    def _image_side(self) -> QWidget:
        self.hint, self.rate, self.saturation = QLabel(), QLabel(), style.Note()
        self.auto_contrast, self.mark_beads = QCheckBox("Auto contrast"), QCheckBox("Mark beads")
        self.black, self.white = (
            QSpinBox(minimum=-(10**6), maximum=10**7, prefix=name, singleStep=20)
            for name in ("black ", "white ")
        )
        self.frame_slider, self._frame_label = QSlider(Qt.Orientation.Horizontal), QLabel()
        self.rate.setMinimumWidth(95)
        self.auto_contrast.setChecked(True)
        self.mark_beads.setChecked(True)
        self.saturation.setWordWrap(False)
        self.saturation.say("fail", "SATURATED")
        self.saturation.hide()
        for box in (self.black, self.white):
            box.valueChanged.connect(self._contrast_edited)
        self.frame_slider.valueChanged.connect(self._go_to_frame)
        self.session.calibration_changed.connect(
            lambda: self.mark_beads.setChecked(self.session.calibration is None)
        )
        side = QWidget()
        column = QVBoxLayout(side)
        column.addLayout(_row(self.hint, None, self.saturation, self.rate))
        column.addLayout(_row(self.frame_slider, self._frame_label))
        column.addLayout(_row(self.auto_contrast, self.black, self.white, None, self.mark_beads))
        column.insertWidget(1, self.plot, 1)
        return side

    @property
    def _settings(self) -> Settings | None:
        """Those that describe the image on show."""
        session = self.session
        return session.calibration.settings if session.movie and session.calibration else session.settings

    def _show_state(self) -> None:
        session = self.session
        for widget in (self.frame_slider, self._frame_label):
            widget.setVisible(session.movie is not None)
        if session.movie:
            self.frame_slider.setMaximum(len(session.movie) - 1)
            self._frame_label.setText(f"frame {self.frame_slider.value() + 1} of {len(session.movie)}")
        self.hint.setText(
            "Click a bead to choose it; click it again to let go."
            if session.image is not None or session.job
            else "Press Calibrate, or Live to look first."
            if session.controller
            else "Connect a rig or open a file."
        )
        self._depth_bar.setVisible(session.calibration is not None)
        self.traces.setVisible(session.calibration is not None)
        if session.calibration:
            self._depth_bar.setLevels(np.divide(session.calibration.z_range_nm, 1e3))

    def _go_to_frame(self, index: int) -> None:
        self.session.show_frame(index)
        self._show_state()

    def refresh(self) -> None:
        image, overlay = self.session.image, self.session.overlay
        self._show_rate()
        if image is None or not self.isVisible():
            return
        if image is not self._shown[0]:
            self._draw(image)
        if overlay is not self._shown[1]:
            self._draw_markers(overlay, image.shape)
        self._shown = image, overlay
        self._find_candidates(image)
        self.traces.refresh()

    def _draw(self, image: np.ndarray) -> None:
        if self.auto_contrast.isChecked():
            sample = np.nan_to_num(image[:: 1 + len(image) // 200, :: 1 + len(image) // 200])
            for box, level in zip((self.black, self.white), np.percentile(sample, [2, 99.95]), strict=True):
                box.blockSignals(True)
                box.setValue(int(np.clip(level, box.minimum(), box.maximum())))
                box.blockSignals(False)
        self.image.setImage(image, levels=self._levels())
        self.frames_drawn += 1
        ceiling_adu = None if self.session.movie else self.session.saturation_adu
        ceiling_adu = ceiling_adu or (np.iinfo(image.dtype).max if image.dtype.kind in "ui" else np.inf)
        self.saturation.setVisible(bool(np.count_nonzero(image >= ceiling_adu) > 2))
        if (key := (image.shape, self._settings)) != self._layout_key:
            self._layout_key = key  # type: ignore[assignment]
            self.plot.setRange(xRange=(0, image.shape[1]), yRange=(0, image.shape[0]))
            if settings := key[1]:
                style.fit_scale_bar(self._scale_bar, image.shape[1], settings.pixel_nm)
            else:
                self._scale_bar.hide()
            self._draw_choice()
            self._show_state()

    def _levels(self) -> tuple[int, int]:
        return self.black.value(), max(self.white.value(), self.black.value() + 1)

    def _contrast_edited(self) -> None:
        self.auto_contrast.setChecked(False)
        self.image.setLevels(self._levels())

    def _draw_markers(self, table: pd.DataFrame | None, shape: tuple[int, ...]) -> None:
        if table is None or not len(table) or not (calibration := self.session.calibration):
            self.markers.clear()
            return
        shades = np.interp(table["z_nm"].to_numpy(), calibration.z_range_nm, [0, _SHADES - 1]).astype(int)
        symbols = np.where(table["flags"].to_numpy() == 0, "o", "x").tolist()
        self.markers.setData(
            pos=frame_positions_px(calibration, table, shape),
            brush=[self._brushes[i] for i in shades],
            symbol=symbols,
        )

    def _show_rate(self) -> None:
        controller = self.session.controller
        self._arrivals.append((time.monotonic(), controller.monitor.frame_count if controller else 0))
        (first_s, first), (last_s, last) = self._arrivals[0], self._arrivals[-1]
        self.rate.setText(f"{(last - first) / (last_s - first_s):.0f} frames/s" if last > first else "")

    def _find_candidates(self, image: np.ndarray) -> None:
        session, settings = self.session, self._settings
        wanted = self.mark_beads.isChecked() and (session.job in (None, LIVE))
        self.candidates.setVisible(wanted)
        if (
            wanted
            and settings
            and session.background.is_idle
            and time.monotonic() > self._searched_s + _SEARCH_EVERY_S
        ):
            self._searched_s = time.monotonic()
            session.background.submit(
                partial(_beads_px, image, settings), lambda xy_px: self.candidates.setData(pos=xy_px)
            )

    def _clicked(self, event: pg.GraphicsScene) -> None:
        point = self.plot.getViewBox().mapSceneToView(event.scenePos())
        self.choose(point.x(), point.y())

    def choose(self, x_px: float, y_px: float) -> None:
        """The bead to calibrate on, trace and hold; a place in the frame, in the first channel's region."""
        session, settings = self.session, self._settings
        if session.image is None or settings is None:
            return
        marked_px = np.column_stack(self.candidates.getData())
        if len(marked_px) and (distances := np.hypot(*(marked_px - [x_px, y_px]).T)).min() < _SNAP_PX:
            x_px, y_px = marked_px[distances.argmin()]
        chosen = channel_position_px(x_px, y_px, next(iter(settings.channels.values())), session.image.shape)
        again = (
            chosen
            and session.chosen_px
            and np.hypot(*np.subtract(chosen, session.chosen_px)) < _SAME_CLICK_PX
        )
        session.chosen_px = None if again else chosen
        self._draw_choice()
        self.traces.restart()

    def _draw_choice(self) -> None:
        session, settings = self.session, self._settings
        self.chosen.clear()
        if session.chosen_px and settings and session.image is not None:
            first = next(iter(settings.channels.values()))
            self.chosen.setData(
                pos=frame_position_px(np.array([session.chosen_px]), first, session.image.shape)
            )


def _row(*widgets: QWidget | None) -> QHBoxLayout:
    """None stands for stretch."""
    row = QHBoxLayout()
    for widget in widgets:
        row.addStretch() if widget is None else row.addWidget(widget)
    return row


def _beads_px(frame: np.ndarray, settings: Settings) -> np.ndarray:
    name, channel = next(iter(settings.channels.items()))
    microscope = Microscope.from_settings(settings, name)
    image = ndimage.median_filter(np.nan_to_num(channel_image(frame, channel).astype(np.float32)), 3)
    beads = find_beads(image, microscope.pixel_nm, box_px(microscope, np.ptp(settings.scan.planes_um)))
    return frame_position_px(
        np.reshape([[bead.x_px, bead.y_px] for bead in beads], (-1, 2)) + 0.5, channel, frame.shape
    )
