"""Which rows are one molecule in successive frames. Compiled, since each frame depends on the one before."""

import numpy as np
from numba import njit
from scipy.special import chdtri

# The share of a blink's rows that the gate turns away. It is small because real errors have longer tails
# than a Gaussian's, while another molecule seldom lights up at the same place in the next frame.
_MISSED_SHARE = 1e-4
_REACH_NM = 500.0  # in x and y: a row with a vast uncertainty must not join whatever is in sight


def first_rows(
    frames: np.ndarray,
    points_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gap_frames: int,
) -> np.ndarray:
    """For each row, the index of the first row of its blink. Points and variances are `[row, axis]`.

    A row that may not join stays alone, but keeps a blink open whose gate it passes.
    """
    order = np.lexsort((points_nm[:, 0], frames))
    gate = float(chdtri(points_nm.shape[1], _MISSED_SHARE))
    points_nm, variances_nm2 = (np.ascontiguousarray(v[order], float) for v in (points_nm, variances_nm2))
    first = np.empty_like(order)
    first[order] = order[_follow(frames[order], points_nm, variances_nm2, may_join[order], gap_frames, gate)]
    return first


@njit(cache=True, nogil=True)
def _follow(
    frames: np.ndarray,
    means_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gap_frames: int,
    gate: float,
) -> np.ndarray:
    """Rows come sorted by frame, then x. A blink's running mean and variance overwrite its first row's."""
    first, last_frames = np.arange(len(frames)), frames.copy()
    open_blinks, start = first[:0].copy(), 0
    while start < len(frames):
        frame = frames[start]
        end = np.searchsorted(frames, frame, side="right")
        open_blinks = open_blinks[frame - last_frames[open_blinks] <= gap_frames + 1]
        is_free = np.ones(end - start, np.bool_)
        for _, _, blink, row in _pairs(open_blinks, start, end, means_nm, variances_nm2, may_join, gate):
            if is_free[row - start] and last_frames[blink] < frame:
                is_free[row - start], last_frames[blink] = False, frame
                if may_join[row]:
                    first[row] = blink
                    _absorb(blink, row, means_nm, variances_nm2)
        open_blinks = np.concatenate((open_blinks, start + np.flatnonzero(is_free & may_join[start:end])))
        start = end
    return first


@njit(cache=True, nogil=True)
def _pairs(
    blinks: np.ndarray,
    start: int,
    end: int,
    means_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gate: float,
) -> list[tuple[bool, float, int, int]]:
    """Each blink and row of one frame within the gate: those that may join first, and then the likeliest."""
    pairs, x_nm = [], means_nm[start:end, 0]
    for blink in blinks:
        for row in range(start + np.searchsorted(x_nm, means_nm[blink, 0] - _REACH_NM), end):
            if means_nm[row, 0] > means_nm[blink, 0] + _REACH_NM:
                break
            if abs(means_nm[row, 1] - means_nm[blink, 1]) > _REACH_NM:
                continue
            chi2, volume = 0.0, 1.0
            for axis in range(means_nm.shape[1]):
                variance = variances_nm2[row, axis] + variances_nm2[blink, axis]
                chi2 += (means_nm[row, axis] - means_nm[blink, axis]) ** 2 / variance
                volume *= variance
            if chi2 < gate:  # by chi2 alone, the vaguest row would win
                pairs.append((not may_join[row], chi2 + np.log(volume), blink, row))
    pairs.sort()
    return pairs


@njit(cache=True, nogil=True)
def _absorb(blink: int, row: int, means_nm: np.ndarray, variances_nm2: np.ndarray) -> None:
    for axis in range(means_nm.shape[1]):
        share = variances_nm2[blink, axis] / (variances_nm2[blink, axis] + variances_nm2[row, axis])
        means_nm[blink, axis] += share * (means_nm[row, axis] - means_nm[blink, axis])
        variances_nm2[blink, axis] *= 1 - share
