"""What a frame's rows say to the pilot: how many molecules are lit, how many should be, and the focus."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from tetrascope.experiment.density import Capacity, LabelledArea
from tetrascope.localization.results import Flag, positions_nm

_SAME_NM = np.array([100, 100, 300])  # rows of successive frames so close are one emitter's
_FIXED_FRAMES, _FIXED_SHARE = 40, 0.8  # no blink is lit in so many of so many frames
_FOLLOW_NM = 500  # sideways, from where the fiducial was last seen
_LEAST_TARGET_ROWS = 1.0


@dataclass(frozen=True)
class Count:
    """Of one analysed frame. Emitters that stay lit are left out of the rows."""

    sound_rows: int
    lit_rows: int  # also those that crowding has put in doubt
    target_rows: float
    light: float = 0.0  # the mean pixel, in photons
    fiducial_nm: np.ndarray | None = None  # (x, y, z)
    resolution_nm: float = np.nan  # of all rows so far, as last measured


class Census:
    """For the frames of one run and channel, in order. `resolve` is a ResolutionGauge's `add`."""

    def __init__(
        self, target: Capacity | float, resolve: Callable[[np.ndarray], float] | None = None
    ) -> None:
        self._target, self._resolve = target, resolve
        self._area = LabelledArea(target.psf_area_nm2) if isinstance(target, Capacity) else None
        self._recent: deque[np.ndarray] = deque(maxlen=_FIXED_FRAMES)
        self._fiducial_nm: np.ndarray | None = None
        self._missed = 0

    def count(self, rows: np.ndarray, light: float) -> Count:
        rows = rows[np.isfinite(positions_nm(rows)).all(axis=1)]
        is_new, is_fixed = self._ages(positions_nm(rows) / _SAME_NM)
        is_sound = rows["flags"] == 0
        is_lit = (rows["flags"] & Flag.FAINT == 0) | (rows["flags"] & Flag.TOO_DENSE > 0)
        if self._area:
            self._area.add(positions_nm(rows[is_sound & is_new])[:, :2])
        return Count(
            int(np.sum(is_sound & ~is_fixed)),
            int(np.sum(is_lit & ~is_fixed)),
            self._target_rows(),
            light,
            self._follow(rows[is_sound], is_fixed[is_sound]),
            self._resolve(rows[is_sound & ~is_fixed]) if self._resolve else np.nan,
        )

    def _target_rows(self) -> float:
        if not isinstance(self._target, Capacity):
            return self._target
        assert self._area is not None
        return max(self._target.rows_per_area * self._area.psf_areas, _LEAST_TARGET_ROWS)

    def _ages(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which were not in the frame before, and which have been there all along."""
        seen = np.zeros(len(places), int)
        is_new = np.ones(len(places), bool)
        if self._recent:
            seen = KDTree(np.vstack(self._recent)).query_ball_point(places, 1, return_length=True)
            is_new = KDTree(self._recent[-1]).query(places)[0] > 1
        self._recent.append(places)
        return is_new, seen >= _FIXED_SHARE * _FIXED_FRAMES

    def _follow(self, rows: np.ndarray, is_fixed: np.ndarray) -> np.ndarray | None:
        """The brightest fixed emitter is the fiducial, and stays so until it is lost."""
        if self._fiducial_nm is None or self._missed > _FIXED_FRAMES:
            rows = rows[is_fixed]
        else:
            rows = rows[np.hypot(*(positions_nm(rows) - self._fiducial_nm)[:, :2].T) < _FOLLOW_NM]
        self._missed = 0 if len(rows) else self._missed + 1
        if not len(rows):
            return None
        self._fiducial_nm = positions_nm(rows)[rows["photons"].argmax()]
        return self._fiducial_nm
