"""A path through noisy sightings: a blend of Whittaker smoothers, by how well each predicts held-out ones.

Where sightings are few, the single best of many is often a rough path that fits by chance. A blend stays near
the straight line until the data speak against it, and its spread tells how much of a bend they could hide.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import softmax

FOLDS = 4
# A penalty on steps suits a random walk, and one on bends a steady creep.
_STENCILS = (np.array([-1.0, 1]), np.array([1.0, -2, 1]))
_WIDTHS = 10  # tried for each, from one knot to half the movie, at which the second gives a straight line
_CHANCE = 1.0  # in a sighting's variance: what a path may gain by luck, times the root of its free bends
_TEMPER = 3.0  # a miss of so many variances makes a path e times less likely; 2 if errors were independent
_LEAST_SHARE = 0.01  # of the blend; a path with less is not worked out
_JUMP_STEPS = 8  # a step this many times the median one is a jump, and is hardly penalized
_LEAST_STEP_NM = 0.01
_PROBES = 32  # knots at which the error is worked out


@dataclass(frozen=True, eq=False)
class Smoothed:
    path_nm: np.ndarray  # [knot, axis]
    error_nm: np.ndarray  # RMS over the path, with what the smoothing hides
    counts: np.ndarray  # of the sightings at each knot
    sums_nm: np.ndarray  # [knot, axis]
    blend: list[tuple[np.ndarray, np.ndarray]]  # each penalty, and its share along each axis

    def as_smooth_as(self, other: "Smoothed") -> np.ndarray:
        """The path through these sightings, had they been smoothed like the other's."""
        scale = other.counts.sum() / self.counts.sum()
        paths_nm = [
            shares * _path_nm(penalty, scale * self.counts, scale * self.sums_nm)
            for penalty, shares in other.blend
        ]
        return np.sum(paths_nm, axis=0)


def smoothed(knots: np.ndarray, seen_nm: np.ndarray, folds: np.ndarray, earlier_nm: np.ndarray) -> Smoothed:
    """Each sighting `[sighting, axis]` has a knot and a fold. An earlier path says where the jumps are."""
    size = len(earlier_nm)
    cells = folds * size + knots
    counts = np.bincount(cells, minlength=FOLDS * size).reshape(FOLDS, size).astype(float)
    sums = np.stack([np.bincount(cells, one, FOLDS * size).reshape(FOLDS, size) for one in seen_nm.T], -1)
    penalties, bends = _penalties(earlier_nm, len(knots) / size)
    misses = np.sum(seen_nm**2, axis=0) + [_held_out_miss(penalty, counts, sums) for penalty in penalties]
    variance = np.maximum(misses.min(axis=0) / len(knots), _LEAST_STEP_NM**2)
    shares = softmax(-(misses / variance + _CHANCE * np.sqrt(bends)[:, None]) / _TEMPER, axis=0)
    kept = np.flatnonzero(shares.max(axis=1) > _LEAST_SHARE)
    shares, counts, sums = shares[kept] / shares[kept].sum(axis=0), counts.sum(0), sums.sum(0)
    paths_nm = np.array([_path_nm(penalties[at], counts, sums) for at in kept])
    path_nm = np.sum(shares[:, None] * paths_nm, axis=0)
    spreads = np.outer([_variance_share(penalties[at], counts) for at in kept], variance)
    error_nm = np.sqrt(np.sum(shares * (spreads + (paths_nm - path_nm).var(axis=1)), axis=0))
    blend = [(penalties[at], share) for at, share in zip(kept, shares, strict=True)]
    return Smoothed(path_nm, error_nm, counts, sums, blend)


def _path_nm(penalty: np.ndarray, counts: np.ndarray, sums_nm: np.ndarray) -> np.ndarray:
    """A penalty on steps flattens a steady creep, so the slope left in the sightings is put back."""
    path_nm, times = _solve(penalty, counts, sums_nm), np.arange(len(counts))
    times = times - np.average(times, weights=counts)
    slope_nm = times @ (sums_nm - counts[:, None] * path_nm) / max(counts @ times**2, 1)
    return path_nm + np.outer(times, slope_nm)


def _variance_share(penalty: np.ndarray, counts: np.ndarray) -> float:
    """The path's variance over a sighting's. Read as a prior, the penalty adds the motion that it hides."""
    probes = np.linspace(0, len(counts) - 1, _PROBES + 2).astype(int)[1:-1]
    impulses = np.arange(len(counts))[:, None] == probes
    return float(_solve(penalty, counts, impulses.astype(float))[impulses].mean())


def _penalties(earlier_nm: np.ndarray, sightings_a_knot: float) -> tuple[list[np.ndarray], np.ndarray]:
    """Symmetric matrices, as their lower bands; and about how many bends each leaves free."""
    size, steps_nm = len(earlier_nm), np.linalg.norm(np.diff(earlier_nm, axis=0), axis=1)
    stiffness = 1 / (1 + (steps_nm / (_JUMP_STEPS * np.median(steps_nm) + _LEAST_STEP_NM)) ** 2) ** 2
    penalties, widths = [], np.geomspace(1, size / 2, _WIDTHS)
    for order, stencil in enumerate(_STENCILS, 1):
        weights = stiffness if order == 1 else np.minimum(stiffness[1:], stiffness[:-1])
        bands = np.zeros((order + 1, size))
        for band in range(order + 1):
            bands[band, : size - band] = np.convolve(weights, stencil[band:] * stencil[: order + 1 - band])
        penalties += [sightings_a_knot * width ** (2 * order) * bands for width in widths]
    return penalties, np.concatenate([size / widths, np.maximum(size / widths - 2, 0)])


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
