"""How far a place is from where a calibration was measured, and what that adds to a row's errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from tetrascope.localization.results import Flag, positions_nm, with_model_error

_LEAST_REACH_UM = 10.0  # so far from a bead, even a mask well out of the Fourier plane costs few nm
_REACH_SHARE = 0.2  # of the width that the beads span: their polynomial holds so far beyond them
# Errors that the field's aberrations add. One bead's pupil gave 1.5 to 3 nm a µm on two rigs that have them.
_GROWTH_NM_PER_UM = 2.0
_FARTHEST_UM = 20.0  # beyond the reach; a fit may there end in another minimum, which no uncertainty covers
_SAMPLES = 32  # along each side of a frame


@dataclass(frozen=True, eq=False)
class Coverage:
    beads_px: np.ndarray  # `[bead, (x, y)]`, in the channel's image
    pixel_nm: float

    @cached_property
    def _hull(self) -> ConvexHull:
        """Of a pixel around each bead, so that one bead, or a line of them, has one too."""
        return ConvexHull((self.beads_px[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]).reshape(-1, 2) - 0.5)

    @cached_property
    def reach_px(self) -> float:
        """How far beyond its beads the calibration holds."""
        width_px = np.ptp(self._hull.points @ self._hull.equations[:, :2].T, axis=0).min()
        return max(1e3 * _LEAST_REACH_UM / self.pixel_nm, _REACH_SHARE * width_px)

    @property
    def bounds_px(self) -> np.ndarray:
        """`[(lowest, highest), (x, y)]` of the places whose rows are not flagged."""
        margin_px = self.reach_px + 1e3 * _FARTHEST_UM / self.pixel_nm
        return np.array([self.beads_px.min(axis=0) - margin_px, self.beads_px.max(axis=0) + margin_px])

    def beyond_um(self, places_px: np.ndarray) -> np.ndarray:
        """How far each of `[place, (x, y)]` lies beyond that reach."""
        starts, ends = self._hull.points[self._hull.simplices.T]
        arms, sides = places_px[:, None] - starts, ends - starts
        along = np.clip(np.sum(arms * sides, axis=2) / np.sum(sides**2, axis=1), 0, 1)
        distance_px = np.linalg.norm(arms - along[..., None] * sides, axis=2).min(axis=1)
        is_outside = np.any(
            places_px @ self._hull.equations[:, :2].T + self._hull.equations[:, 2] > 0, axis=1
        )
        return 1e-3 * self.pixel_nm * np.maximum(is_outside * distance_px - self.reach_px, 0)

    def unchecked_share(self, corner_px: tuple[int, int], shape: tuple[int, ...]) -> float:
        """Of an image that starts there."""
        shares = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, -1).T + 0.5) / _SAMPLES
        return float(np.mean(self.beyond_um(corner_px + shares * shape[::-1]) > 0))

    def mark(self, fits: np.ndarray, corners_px: np.ndarray | tuple[int, int]) -> None:
        """Raise the uncertainties of FIT rows beyond the reach, and flag those far beyond."""
        beyond_um = self.beyond_um(positions_nm(fits)[:, :2] / self.pixel_nm + corners_px)
        with_model_error(fits, np.outer(_GROWTH_NM_PER_UM * beyond_um, np.ones(3)))
        fits["flags"][beyond_um > _FARTHEST_UM] |= Flag.OUTSIDE_FIELD
