"""A calibration's verdict and evidence."""

from collections.abc import Iterator

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.retrieval import wavefront
from tetrascope.calibration.wording import HEADLINES, key_figures, origin_figures
from tetrascope.gui import dialogs, style
from tetrascope.gui.field_view import FieldView
from tetrascope.gui.session import Session
from tetrascope.gui.wording import in_window
from tetrascope.localization.results import crlbs_nm

_FIGURES = (
    "From",
    "Error in x, y, z",
    "Measured at",
    "A molecule",
    "Beads left out",
    "Registration",
    "Sample's aberration",
    "Mask",
    "Mask's plane",
)
_VERDICT_LINES, _VERDICT_MARGIN_PX = 7, 12  # more lines scroll


class CalibrationView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._filling: Iterator[None] = iter(())
        self.verdict, self.channels, self.report = style.Note(), QComboBox(), QPushButton("Open the report")
        self.slider, self._z_label = QSlider(Qt.Orientation.Horizontal), QLabel()
        titles = {"Measured": "magma", "Model": "magma", "Residual": "berlin", "Pupil phase (±π)": "twilight"}
        self._image_plots, self.images = zip(
            *(style.image_plot(*pair) for pair in titles.items()), strict=True
        )
        self.zernikes = style.line_plot("Zernike modes", "Noll index", "rad RMS")
        self.precision = style.line_plot("Precision; CRLB as lines", "z (µm)", "nm")
        self.bias = style.line_plot("Bias, before its correction", "z (µm)", "nm")
        self.field = FieldView()
        for plot in (self.precision, self.bias):
            plot.addLegend(colCount=3, offset=(4, 1))
        self._arrange()
        self.report.clicked.connect(lambda: dialogs.show_outside(session.report) if session.report else None)
        self.channels.activated.connect(self._show_channel)
        self.slider.valueChanged.connect(self._show_plane)
        session.calibration_changed.connect(self._show_calibration)
        self._show_calibration()

    def _arrange(self) -> None:
        scroll, buttons, top, grid, plots = (
            QScrollArea(widgetResizable=True),
            QVBoxLayout(),
            QHBoxLayout(),
            QGridLayout(),
            QHBoxLayout(),
        )
        scroll.setWidget(self.verdict)
        scroll.setFixedHeight((_VERDICT_LINES + 1) * self.fontMetrics().lineSpacing() + _VERDICT_MARGIN_PX)
        self.verdict.setAlignment(Qt.AlignmentFlag.AlignTop)
        buttons.addWidget(self.report)
        buttons.addWidget(self.channels)
        buttons.addStretch()
        top.addWidget(scroll, 1)
        top.addLayout(buttons)
        for index, plot in enumerate(self._image_plots):
            grid.addWidget(plot, 0, index)
        grid.addWidget(self.slider, 1, 0, 1, 3)
        grid.addWidget(self._z_label, 1, 3)
        for panel in (self.zernikes, self.precision, self.bias, self.field):
            plots.addWidget(panel, 1)
        self.evidence = QWidget()
        rows, column = QVBoxLayout(self.evidence), QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.addLayout(grid, 1)
        rows.addLayout(plots, 1)
        column.addLayout(top)
        column.addWidget(self.evidence, 1)
        column.addStretch()

    @property
    def _channel(self) -> ChannelCalibration | None:
        calibration = self._session.calibration
        return calibration.channels.get(self.channels.currentText()) if calibration else None

    def refresh(self) -> None:
        """Fill one more panel: all at once would stall the window."""
        next(self._filling, None)

    def _show_calibration(self) -> None:
        names = list(self._session.calibration.channels) if self._session.calibration else []
        self.channels.clear()
        self.channels.addItems(names)
        self.channels.setVisible(len(names) > 1)
        self.report.setEnabled(bool(self._session.report))
        self._show_channel()

    def _show_channel(self) -> None:
        calibration, channel = self._session.calibration, self._channel
        self.evidence.setVisible(channel is not None)
        self._filling = iter(())
        if calibration is None or channel is None:
            self.verdict.say("", "No calibration yet. Press Calibrate, or open one from the File menu.")
            return
        known = origin_figures(calibration) | key_figures(channel)
        figures = [f"{name}: {known[name]}" for name in _FIGURES if name in known]
        reasons = [f"• {in_window(reason)}" for reason in calibration.reasons]
        self.verdict.say(calibration.verdict, "\n".join([HEADLINES[calibration.verdict], *reasons, *figures]))
        self._filling = self._fill(channel)

    def _fill(self, channel: ChannelCalibration) -> Iterator[None]:
        yield
        self.slider.setMaximum(len(channel.gallery.z_um) - 1)
        self.slider.setValue(len(channel.gallery.z_um) // 4)
        self._show_plane()
        self._session.background.submit(
            lambda: wavefront.phase_map_rad(channel.pupil),
            lambda phase: self.images[3].setImage(phase, levels=(-np.pi, np.pi)),
        )
        yield
        nolls, values_rad = map(np.array, zip(*channel.zernike_rad.items(), strict=True))
        self.zernikes.clear()
        self.zernikes.addItem(
            pg.BarGraphItem(x=nolls, height=values_rad, width=0.8, brush=style.AXES[0], pen=None)
        )
        self.zernikes.addItem(
            pg.ErrorBarItem(x=nolls, y=values_rad, height=2 * channel.zernike_error_rad, pen=style.TEXT)
        )
        yield
        steps = channel.staircase
        z_um = 1e-3 * steps.by_plane(steps.true_nm[:, 2])
        _curves(self.precision, z_um, steps.scatter_nm, z_um, steps.by_plane(crlbs_nm(steps.fits)))
        yield
        z_nm, points_nm = np.linspace(*channel.spline.z_range_nm, 100), channel.bias_points_nm
        _curves(self.bias, 1e-3 * points_nm[:, 0], points_nm[:, 1:], 1e-3 * z_nm, channel.bias.at(z_nm))
        yield
        self.field.show_channel(channel)

    def _show_plane(self) -> None:
        if (channel := self._channel) and self.slider.value() < len(channel.gallery.z_um):
            gallery = channel.gallery
            plane = np.argsort(gallery.z_um)[self.slider.value()]
            measured, model = gallery.measured[plane], gallery.retrieved[plane]
            peak = max(float(model.max()), 1e-6)
            for item, image in zip(self.images, (measured, model), strict=False):
                item.setImage(np.sqrt(np.maximum(image / peak, 0)), levels=(0, 1))
            reach = max(float(np.nanpercentile(abs(measured - model), 99.8)), 1e-6)
            self.images[2].setImage(measured - model, levels=(-reach, reach))
            self._image_plots[2].setTitle(f"Residual (±{reach / peak:.0%} of peak)")
            self._z_label.setText(f"z = {gallery.z_um[plane]:+z.2f} µm")


def _curves(
    plot: pg.PlotWidget, dots_um: np.ndarray, dots_nm: np.ndarray, line_um: np.ndarray, line_nm: np.ndarray
) -> None:
    plot.clear()
    for axis, colour in enumerate(style.AXES):
        plot.addItem(pg.ScatterPlotItem(dots_um, dots_nm[:, axis], size=4, pen=None, brush=colour))
        plot.addItem(pg.PlotCurveItem(line_um, line_nm[:, axis], pen=colour, name="xyz"[axis]))
    values = np.concatenate([dots_nm.ravel(), line_nm.ravel(), [0]])
    low, high = np.nanmin(values), np.nanmax(values)
    plot.setYRange(low, high + 0.25 * (high - low) + 1e-3)  # room for the legend
