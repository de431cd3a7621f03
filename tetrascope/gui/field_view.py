"""A calibration's beads on the field, over a map of how the pupil changes."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QComboBox, QVBoxLayout, QWidget

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.field_maps import FieldMap, extent_px, largest_maps
from tetrascope.gui import style

_MAPS = 6
_SIZES_PX = 6, 16  # of the dots of the best and the worst bead


class FieldView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._plot, self.image = style.image_plot("Beads", "berlin")
        self.beads, self.choice = pg.ScatterPlotItem(hoverable=True, tip=lambda x, y, data: data), QComboBox()
        self._maps: list[FieldMap] = []
        self._rectangle = QRectF()
        self._plot.addItem(self.beads)
        self._plot.setToolTip(
            "A larger dot has a larger error when it is left out of the fit. × was not used."
        )
        self.choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.choice.currentIndexChanged.connect(self._show_map)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._plot)
        column.addWidget(self.choice)
        self.hide()

    def show_channel(self, channel: ChannelCalibration) -> None:
        """Hidden unless there are several beads whose places are known."""
        beads = channel.details["beads"]
        self.setVisible(len(beads) > 1 and len(channel.beads_px) > 0)
        low_px, high_px = extent_px(channel)
        self._maps, self._rectangle = largest_maps(channel, _MAPS), QRectF(*low_px, *(high_px - low_px))
        self.choice.clear()
        self.choice.addItems([one.title for one in self._maps])
        self.choice.setVisible(bool(self._maps))
        self._show_map()
        errors_nm = np.array([np.linalg.norm(bead.get("held_out_error_xyz_nm") or 0) for bead in beads])
        self.beads.setData(
            pos=[(bead["x_px"], bead["y_px"]) for bead in beads],
            symbol=["o" if bead["used"] else "x" for bead in beads],
            brush=[style.TEXT if bead["used"] else style.AXES[1] for bead in beads],
            size=np.interp(errors_nm, [0, max(errors_nm.max(), 1)], _SIZES_PX),
            data=[_tip(bead) for bead in beads],
        )
        self._plot.setRange(self._rectangle)

    def _show_map(self) -> None:
        self.image.clear()
        self._plot.setTitle("Beads")
        if self._maps:
            values = self._maps[max(self.choice.currentIndex(), 0)].values
            reach = float(abs(values).max()) or 1.0
            self.image.setImage(values, levels=(-reach, reach), rect=self._rectangle)
            self._plot.setTitle(f"Field (±{reach:.2g})")


def _tip(bead: dict) -> str:
    if errors_nm := bead.get("held_out_error_xyz_nm"):
        return "Left out, it is off by {:.0f}, {:.0f} and {:.0f} nm in x, y and z".format(*errors_nm)
    return ", ".join(bead["faults"]) or "The first bead"
