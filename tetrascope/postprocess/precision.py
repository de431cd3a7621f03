"""Precision from where one molecule is found in successive frames.

After NeNA (Endesfelder et al., Histochem. Cell Biol. 141, 629, 2014), but for each axis, and with each step
in units of its rows' stated uncertainty, so that a mix of bright and dim rows still gives one Gaussian.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tetrascope.postprocess.molecules import Molecules

_REACH_NM = np.array([250.0, 250.0, 500.0])  # of a step
_WIDEST_SHARE = 1 / 3  # of the reach: wider steps cannot be told from chance neighbours
_LEAST_PAIRS = 50  # gives the precision to 10%
_MOST_CHANCE_SHARE = 1 / 3  # of the pairs; beyond it the structure's width would be measured
_LEAST_SCATTER_NM = 1e-3  # keeps the fit finite where rows repeat exactly
_MOST_ROWS = 200_000
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Precision:
    """The standard deviation of the median row in x, y and z; NaN where unknown, and `reason` says why."""

    measured_nm: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))
    reported_nm: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))
    pairs: int = 0
    reason: str = ""


def precision(table: pd.DataFrame) -> Precision:
    """From the sound rows of molecules, in a table that is not merged."""
    molecules = Molecules.of(table)
    if molecules.is_merged:
        return Precision(reason="The table is merged, so it no longer has a blink's successive frames.")
    too_few = Precision(reason="Too few molecules are seen in successive frames, beyond chance neighbours.")
    if len(molecules.frames) < _LEAST_PAIRS:
        return too_few
    is_stated = np.isfinite(molecules.stated_nm).any(axis=0)
    typical_nm = np.nanmedian(np.where(is_stated, molecules.stated_nm, 1.0), axis=0)
    sigmas_nm = np.where(np.isfinite(molecules.stated_nm), molecules.stated_nm, typical_nm)
    steps_nm, units_nm = _steps_nm(molecules, sigmas_nm, lag_frames=1)
    if len(steps_nm) < _LEAST_PAIRS:
        return too_few
    ratios, share = _fitted(steps_nm, units_nm)
    pairs = _same_molecule(steps_nm, units_nm * ratios, share).sum()
    far_nm, far_units_nm = _steps_nm(molecules, sigmas_nm, max(int(np.ptp(molecules.frames)) // 8, 2))
    by_chance = _same_molecule(far_nm, far_units_nm * ratios, share).sum()
    if pairs < _LEAST_PAIRS or by_chance > _MOST_CHANCE_SHARE * pairs:
        return too_few
    if (np.median(units_nm * ratios, axis=0) > _WIDEST_SHARE * _REACH_NM[: len(ratios)]).any():
        return Precision(reason="Rows move too far between frames for their steps to be noise.")
    both_nm = np.full((2, 3), np.nan)
    both_nm[:, : len(ratios)] = ratios * typical_nm, np.where(is_stated, typical_nm, np.nan)
    return Precision(both_nm[0], both_nm[1], round(pairs))


def _steps_nm(molecules: Molecules, sigmas_nm: np.ndarray, lag_frames: int) -> tuple[np.ndarray, np.ndarray]:
    """`[pair, axis]` for all neighbours that many frames apart, and the stated uncertainty of each step."""
    points_nm = molecules.points_nm
    scaled = np.column_stack(
        [points_nm / _REACH_NM[: points_nm.shape[1]], 2.0 * molecules.groups, 2.0 * molecules.frames]
    )
    stride = len(scaled) // _MOST_ROWS + 1
    moved = scaled[::stride] + 2 * lag_frames * np.eye(scaled.shape[1])[-1]
    pairs = KDTree(moved).sparse_distance_matrix(KDTree(scaled), 1, np.inf, output_type="ndarray")
    earlier, later = stride * pairs["i"], pairs["j"]
    return points_nm[later] - points_nm[earlier], np.hypot(sigmas_nm[later], sigmas_nm[earlier])


def _fitted(steps_nm: np.ndarray, units_nm: np.ndarray) -> tuple[np.ndarray, float]:
    """A Gaussian on an even floor: its widths in these units, and its share of the pairs."""
    least = _LEAST_SCATTER_NM / np.median(units_nm, axis=0)
    ratios, share = np.median(abs(steps_nm / units_nm), axis=0) + least, 0.5
    for _ in range(_ROUNDS):
        weights = _same_molecule(steps_nm, units_nm * ratios, share) + np.finfo(float).tiny
        ratios = np.sqrt(np.average((steps_nm / units_nm) ** 2, axis=0, weights=weights)) + least
        share = min(weights.mean(), 1 - 1 / len(weights))
    return ratios, share


def _same_molecule(steps_nm: np.ndarray, sigmas_nm: np.ndarray, share: float) -> np.ndarray:
    """For each pair, the probability that it is no chance neighbour."""
    peak = share * np.prod(np.exp(-((steps_nm / sigmas_nm) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigmas_nm), 1)
    return peak / (peak + (1 - share) / np.prod(2 * _REACH_NM[: steps_nm.shape[1]]))
