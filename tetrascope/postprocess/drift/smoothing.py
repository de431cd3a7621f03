"""A path through noisy sightings, as smooth as predicts held-out ones best (a Whittaker smoother)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

FOLDS = 4
# A penalty on steps suits a random walk, and one on bends a steady creep.
_STENCILS = (np.array([-1.0, 1]), np.array([1.0, -2, 1]))
_WIDTHS = 10  # tried for each, from one knot to half the movie
_JUMP_STEPS = 8  # a step this many times the median one is a jump, and is hardly penalized
_LEAST_STEP_NM = 0.01
_PROBES = 32  # knots at which the error is worked out


@dataclass(frozen=True, eq=False)
class Smoothed:
    path_nm: np.ndarray  # [knot, axis]
    error_nm: np.ndarray  # RMS over the path, with what the smoothing hides


def smoothed(knots: np.ndarray, seen_nm: np.ndarray, folds: np.ndarray, earlier_nm: np.ndarray) -> Smoothed:
    """Each sighting `[sighting, axis]` has a knot and a fold. An earlier path says where the jumps are."""
    size = len(earlier_nm)
    cells = folds * size + knots
    counts = np.bincount(cells, minlength=FOLDS * size).reshape(FOLDS, size).astype(float)
    sums = np.stack([np.bincount(cells, one, FOLDS * size).reshape(FOLDS, size) for one in seen_nm.T], -1)
    penalties = _penalties(earlier_nm, len(knots) / size)
    misses = [_held_out_miss(penalty, counts, sums) for penalty in penalties]
    probes = np.linspace(0, size - 1, _PROBES + 2).astype(int)[1:-1]
    impulses = np.arange(size)[:, None] == probes
    path_nm, error_nm = np.zeros_like(earlier_nm), np.zeros(seen_nm.shape[1])
    for axis, best in enumerate(np.argmin(misses, axis=0)):
        solved = _solve(penalties[best], counts.sum(0), np.column_stack([sums[..., axis].sum(0), impulses]))
        path_nm[:, axis] = solved[:, 0]
        # Read as a prior, the penalty gives a variance that includes the motion that it smooths away.
        variance = np.mean((seen_nm[:, axis] - solved[knots, 0]) ** 2)
        error_nm[axis] = np.sqrt(variance * solved[probes, 1 + np.arange(_PROBES)].mean())
    return Smoothed(path_nm, error_nm)


def _penalties(earlier_nm: np.ndarray, sightings_a_knot: float) -> list[np.ndarray]:
    """Symmetric matrices, as their lower bands."""
    size, steps_nm = len(earlier_nm), np.linalg.norm(np.diff(earlier_nm, axis=0), axis=1)
    stiffness = 1 / (1 + (steps_nm / (_JUMP_STEPS * np.median(steps_nm) + _LEAST_STEP_NM)) ** 2) ** 2
    penalties = []
    for order, stencil in enumerate(_STENCILS, 1):
        weights = stiffness if order == 1 else np.minimum(stiffness[1:], stiffness[:-1])
        bands = np.zeros((order + 1, size))
        for band in range(order + 1):
            bands[band, : size - band] = np.convolve(weights, stencil[band:] * stencil[: order + 1 - band])
        widths = np.geomspace(1, size / 2, _WIDTHS)
        penalties += [sightings_a_knot * width ** (2 * order) * bands for width in widths]
    return penalties


def _held_out_miss(penalty: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """For each axis, the squared distance of each fold from the others' path, but for a constant."""
    miss, all_counts, all_sums = np.zeros(sums.shape[-1]), counts.sum(0), sums.sum(0)
    for own_counts, own_sums in zip(counts, sums, strict=True):
        path = _solve(penalty, all_counts - own_counts, all_sums - own_sums)
        miss += own_counts @ path**2 - 2 * (own_sums * path).sum(0)
    return miss


def _solve(penalty: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    bands = penalty.copy()
    bands[0] += counts + 1e-14 * bands[0] + 1e-9  # stays solvable where there is no sighting
    return solveh_banded(bands, sums, lower=True, check_finite=False)
