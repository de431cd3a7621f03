"""The camera's or a movie's image with its overlays, and the traces of one emitter beside it."""

import time
from collections import deque
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QLabel, QSplitter, QVBoxLayout, QWidget

from tetrascope.gui import style
from tetrascope.gui.activity import LIVE
from tetrascope.gui.beads import beads_px, snapped_px
from tetrascope.gui.feeds import Shown
from tetrascope.gui.movie_bar import MovieBar
from tetrascope.gui.session import Session
from tetrascope.gui.traces import Traces
from tetrascope.gui.widgets import Number, row
from tetrascope.io.movies.opening import Movie
from tetrascope.localization.channels import channel_position_px, frame_position_px
from tetrascope.postprocess.pictures import depth_colours
from tetrascope.workflows.movie_preview import Overlay

_SEARCH_EVERY_S = 1.0  # for beads, which costs far more than drawing a frame
_SHADES = 48  # of z; their brushes are made once
_SAME_CLICK_PX = 8  # a second click this near the choice clears it
_BLACK_WHITE_PERCENTILES = 2, 99.95
_SAMPLED_PX = 200  # along each side, for the contrast


class LiveView(QSplitter):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.traces, self.movie_bar = session, Traces(session), MovieBar(session.player)
        self.plot, self.image = style.image_plot()
        self._scale_bar, self.depth_bar = style.scale_bar(self.plot), style.depth_bar(self.plot)
        self.candidates = pg.ScatterPlotItem(size=58, symbol="s", brush=None, pen=pg.mkPen("#56b4e9"))
        self.chosen = pg.ScatterPlotItem(size=66, symbol="s", brush=None, pen=pg.mkPen("#ffd23f", width=2))
        self.markers = pg.ScatterPlotItem(size=11, pen=pg.mkPen("k"))
        for item in (self.candidates, self.chosen, self.markers):
            self.plot.addItem(item)
        self._brushes = [
            pg.mkBrush(*(255 * rgb).astype(int)) for rgb in depth_colours(np.linspace(0, 1, _SHADES))
        ]
        self._shown: Shown | None = None
        self._searched: tuple[object, float] = None, 0.0  # which frames, and when
        self._layout_key: tuple = ()
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=30)
        self.frames_drawn = 0
        self.addWidget(self._image_side())
        self.addWidget(self.traces)
        self.setSizes([720, 340])
        self.plot.scene().sigMouseClicked.connect(self._clicked)
        session.changed.connect(self._show_state)
        session.source_changed.connect(self._clear)
        session.calibration_changed.connect(lambda: self.mark_beads.setChecked(session.calibration is None))
        self._clear()

    def _image_side(self) -> QWidget:
        self.hint, self.rate, self.saturation = style.Line(), QLabel(), style.Note()
        self.auto_contrast, self.mark_beads, self.mark_rows = (
            QCheckBox(text) for text in ("Auto contrast", "Mark beads", "Mark localizations")
        )
        for tick in (self.auto_contrast, self.mark_beads, self.mark_rows):
            tick.setChecked(True)
        self.black, self.white = (Number(-(10**6), 10**7) for _ in range(2))
        for box, name in ((self.black, "black "), (self.white, "white ")):
            box.setPrefix(name)
            box.setSingleStep(20)
            box.setFixedWidth(104)
            box.valueChanged.connect(self._contrast_edited)
        self.saturation.setWordWrap(False)
        self.saturation.say("fail", "SATURATED")
        self.mark_rows.setToolTip("Coloured by z; a cross is doubtful. The image waits for its markers.")
        self.mark_rows.toggled.connect(self._set_markers)
        side, top = QWidget(), row(self.hint, self.saturation, self.rate)
        top.setStretchFactor(self.hint, 1)
        column = QVBoxLayout(side)
        column.addLayout(top)
        column.addWidget(self.plot, 1)
        column.addWidget(self.movie_bar)
        column.addLayout(
            row(self.auto_contrast, self.black, self.white, None, self.mark_beads, self.mark_rows)
        )
        return side

    def _clear(self) -> None:
        for item in (self.image, self.candidates, self.chosen, self.markers):
            item.clear()
        self._scale_bar.hide()
        self.saturation.hide()
        self._shown, self._layout_key = None, ()
        self._show_state()

    def _show_state(self) -> None:
        session, is_calibrated = self.session, self.session.calibration is not None
        self.hint.say("", self._hint())
        self.mark_rows.setVisible(is_calibrated)
        self.mark_beads.setVisible(session.settings is not None and (session.is_stack or not session.movies))
        is_unmarked = isinstance(session.player.frames, Movie)  # until its job is ready
        is_traced = session.chosen_px is not None if session.movies else session.controller is not None
        self.traces.setVisible(is_calibrated and is_traced)
        self.depth_bar.setVisible(is_calibrated and not is_unmarked and self.depth_bar.isVisible())
        self._fit_view()
        self._draw_choice()

    def _hint(self) -> str:
        session, overlay = self.session, self._shown.overlay if self._shown else None
        if session.movies and not session.is_stack:
            if overlay is None:
                return "" if session.calibration else "Open a calibration to localize this movie."
            if overlay.is_fitted_alone:
                return "Markers: a first look, from this frame alone. Localize makes the table."
            return "Markers: this frame's rows in the table."
        if session.movies and session.settings is None:
            return (
                "Press Calibrate." if session.records_z else "Type its first and last z, and press Calibrate."
            )
        if session.shown:
            return "Click a bead to choose it; click it again to let go."
        return (
            "Press Calibrate, or Live to look first."
            if session.controller
            else "Connect a rig or open a file."
        )

    def _set_markers(self, is_on: bool) -> None:
        player = self.session.player
        player.with_markers = is_on
        player.go_to(player.index)
        self.markers.setVisible(is_on)

    def refresh(self) -> None:
        shown = self.session.shown
        self._show_rate()
        self.movie_bar.refresh()
        if shown is None or not self.isVisible():
            return
        if shown is not (before := self._shown):
            self._shown = shown
            if before is None or shown.image is not before.image:
                self._draw(shown.image)
            self._draw_markers(shown.overlay)
            self.hint.say("", self._hint())
        self._find_candidates(self._with_beads(shown))
        self.traces.refresh()

    def _draw(self, image: np.ndarray) -> None:
        if self.auto_contrast.isChecked():
            step = 1 + len(image) // _SAMPLED_PX
            levels = np.percentile(np.nan_to_num(image[::step, ::step]), _BLACK_WHITE_PERCENTILES)
            for box, level in zip((self.black, self.white), levels, strict=True):
                box.show_value(int(np.clip(level, box.minimum(), box.maximum())))
            self.image.setImage(image, levels=_apart(*levels))
        else:
            self.image.setImage(image, autoLevels=self.image.levels is None)
        self.frames_drawn += 1
        ceiling_adu = None if self.session.movie else self.session.saturation_adu
        ceiling_adu = ceiling_adu or (np.iinfo(image.dtype).max if image.dtype.kind in "ui" else np.inf)
        self.saturation.setVisible(bool(np.count_nonzero(image >= ceiling_adu) > 2))
        self._fit_view()

    def _fit_view(self) -> None:
        if self._shown is None:
            self.depth_bar.hide()
            return
        (height_px, width_px), settings = self._shown.image.shape, self.session.settings
        if (key := (height_px, width_px, settings)) != self._layout_key:
            self._layout_key = key
            self.plot.setRange(xRange=(0, width_px), yRange=(0, height_px))
            self._scale_bar.setVisible(settings is not None)
            if settings:
                style.fit_scale_bar(self._scale_bar, width_px, settings.pixel_nm)
            self._draw_choice()

    def _contrast_edited(self) -> None:
        self.auto_contrast.setChecked(False)
        self.image.setLevels(_apart(self.black.value(), self.white.value()))

    def _draw_markers(self, overlay: Overlay | None) -> None:
        if overlay is None or not len(overlay.rows):
            self.markers.clear()
            return
        if tuple(levels_um := np.divide(overlay.z_range_nm, 1e3)) != tuple(self.depth_bar.levels()):
            self.depth_bar.setLevels(levels_um)
        self.depth_bar.show()
        shades = np.interp(overlay.rows["z_nm"].to_numpy(), overlay.z_range_nm, [0, _SHADES - 1]).astype(int)
        self.markers.setData(
            pos=overlay.positions_px,
            brush=[self._brushes[i] for i in shades],
            symbol=np.where(overlay.rows["flags"].to_numpy() == 0, "o", "x").tolist(),
        )

    def _show_rate(self) -> None:
        controller = self.session.controller
        self._arrivals.append((time.monotonic(), controller.monitor.frame_count if controller else 0))
        (first_s, first), (last_s, last) = self._arrivals[0], self._arrivals[-1]
        self.rate.setText(f"{(last - first) / (last_s - first_s):.0f} frames/s" if last > first else "")

    def _with_beads(self, shown: Shown) -> Movie | np.ndarray:
        frames = self.session.player.frames
        return frames if self.session.is_stack and isinstance(frames, Movie) else shown.image

    def _find_candidates(self, image: Movie | np.ndarray) -> None:
        session, (searched, searched_s) = self.session, self._searched
        wanted = self.mark_beads.isVisible() and self.mark_beads.isChecked() and session.job in (None, LIVE)
        self.candidates.setVisible(wanted)
        is_due = image is not searched and time.monotonic() > searched_s + _SEARCH_EVERY_S
        if wanted and is_due and session.settings and session.background.is_idle:
            self._searched, movies = (image, time.monotonic()), session.movies
            session.background.submit(
                partial(beads_px, image, session.settings),
                lambda xy_px: session.movies is movies and self.candidates.setData(pos=xy_px),
            )

    def _clicked(self, event: pg.GraphicsScene) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            point = self.plot.getViewBox().mapSceneToView(event.scenePos())
            self.choose(point.x(), point.y())

    def choose(self, x_px: float, y_px: float) -> None:
        """The bead nearest a place in the frame is the one to calibrate on, trace and hold."""
        shown, settings, click_px = self._shown, self.session.settings, np.array([x_px, y_px])
        if shown is None or settings is None:
            return

        def snap(known_px: np.ndarray) -> None:
            if settings is self.session.settings:
                self._choose_at(*snapped_px(click_px, known_px, settings))

        if shown.overlay and len(shown.overlay.rows):
            snap(shown.overlay.positions_px)
        else:
            self.session.background.submit(partial(beads_px, self._with_beads(shown), settings), snap)

    def _choose_at(self, x_px: float, y_px: float) -> None:
        session, settings = self.session, self.session.settings
        if session.image is None or settings is None:
            return
        chosen = channel_position_px(x_px, y_px, next(iter(settings.channels.values())), session.image.shape)
        before = session.chosen_px
        is_again = chosen and before and np.hypot(*np.subtract(chosen, before)) < _SAME_CLICK_PX
        session.chosen_px = None if is_again else chosen
        self._show_state()
        self.traces.restart()

    def _draw_choice(self) -> None:
        session, settings = self.session, self.session.settings
        self.chosen.clear()
        if session.chosen_px and settings and session.image is not None:
            first = next(iter(settings.channels.values()))
            self.chosen.setData(
                pos=frame_position_px(np.array([session.chosen_px]), first, session.image.shape)
            )


def _apart(black: float, white: float) -> tuple[float, float]:
    return black, max(white, black + 1)
