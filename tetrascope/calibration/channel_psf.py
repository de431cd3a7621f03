"""A channel's PSF for a job: at a focus depth, and over the part of the field that the frames cover."""

from dataclasses import dataclass, field

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.depth import at_depth, depth_drawing
from tetrascope.calibration.field.lattice import spline_grid
from tetrascope.calibration.validation.bias import Bias
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.grid import SplineGrid
from tetrascope.psf.spline import Drawing, PsfSpline, stage_drawing


@dataclass(frozen=True, eq=False)
class ChannelPsf:
    channel: ChannelCalibration
    focus_depth_um: float | None
    spline: PsfSpline  # at the field's centre
    bias: Bias
    _grids: dict[bytes, SplineGrid] = field(default_factory=dict)  # movies that are cropped alike share one

    @classmethod
    def of(cls, channel: ChannelCalibration, focus_depth_um: float | None = None) -> "ChannelPsf":
        if focus_depth_um is None:
            return cls(channel, None, channel.spline, channel.bias)
        return cls(channel, focus_depth_um, *at_depth(channel, focus_depth_um))

    def grid(self, corner_px: np.ndarray | tuple[int, int], shape: tuple[int, ...]) -> SplineGrid | None:
        """For images of a shape that start at (x, y) of the calibrated one. None if the PSF is uniform."""
        if self.channel.field is None or (coverage := self.channel.coverage) is None:
            return None
        # Far from its beads a polynomial runs away. Rows there are flagged, and need only be near enough.
        bounds_px = np.clip([corner_px, np.add(corner_px, shape[::-1])], *coverage.bounds_px)
        if (key := bounds_px.tobytes()) not in self._grids:
            self._grids[key] = spline_grid(self.spline, self.channel.pupil_at, self._drawing, bounds_px)
        return self._grids[key].seen_from(*corner_px)

    def _drawing(self, pupil: Pupil) -> Drawing:
        if self.focus_depth_um is not None:
            return depth_drawing(self.channel, pupil, self.focus_depth_um)
        return stage_drawing(pupil, self.spline.z_range_um, self.spline.width_px)
