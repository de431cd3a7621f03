"""The search for blinks, compiled since each frame depends on the one before.

`plain_blinks` in tests/postprocess/test_merging.py says in NumPy what it computes. It keeps to plain
loops: sorting, searching and masking with NumPy's functions take numba several times as long to compile.
"""

import math
from heapq import heapify, heappop

import numpy as np
from numba import njit

_REACH_NM = 500.0  # in x and y: a row with a vast uncertainty must not join whatever is in sight


@njit(cache=True, nogil=True)
def follow_blinks(
    frames: np.ndarray,
    means_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gap_frames: int,
    gate: float,
) -> np.ndarray:
    """Rows come sorted by frame, then x. A blink's running mean and variance overwrite its first row's."""
    first, last_frames = np.arange(len(frames)), frames.copy()
    open_blinks, is_taken = [0 for _ in range(0)], np.zeros(len(frames), np.bool_)
    start = end = np.intp(0)  # not a literal, for which each callee would be compiled again
    while start < len(frames):
        frame = frames[start]
        while end < len(frames) and frames[end] == frame:
            end += 1
        open_blinks = [blink for blink in open_blinks if frame - last_frames[blink] <= gap_frames + 1]
        pairs = _pairs(open_blinks, start, end, means_nm, variances_nm2, may_join, gate)
        while pairs:
            _, _, blink, row = heappop(pairs)
            if not is_taken[row] and last_frames[blink] < frame:
                is_taken[row], last_frames[blink] = True, frame
                if may_join[row]:
                    first[row] = blink
                    _absorb(blink, row, means_nm, variances_nm2)
        for row in range(start, end):
            if may_join[row] and not is_taken[row]:
                open_blinks.append(row)
        start = end
    return first


@njit
def _pairs(
    blinks: list[int],
    start: int,
    end: int,
    means_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gate: float,
) -> list[tuple[bool, float, int, int]]:
    """A heap of each blink and row within the gate: those that may join first, and then the likeliest."""
    pairs = []
    for blink in blinks:
        for row in range(_first_from(means_nm[blink, 0] - _REACH_NM, means_nm, start, end), end):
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
                pairs.append((not may_join[row], chi2 + math.log(volume), blink, row))
    heapify(pairs)
    return pairs


@njit
def _first_from(x_nm: float, means_nm: np.ndarray, start: int, end: int) -> int:
    """The first of a frame's rows that is not left of x, by bisection."""
    while start < end:
        middle = (start + end) // 2
        start, end = (middle + 1, end) if means_nm[middle, 0] < x_nm else (start, middle)
    return start


@njit
def _absorb(blink: int, row: int, means_nm: np.ndarray, variances_nm2: np.ndarray) -> None:
    for axis in range(means_nm.shape[1]):
        share = variances_nm2[blink, axis] / (variances_nm2[blink, axis] + variances_nm2[row, axis])
        means_nm[blink, axis] += share * (means_nm[row, axis] - means_nm[blink, axis])
        variances_nm2[blink, axis] *= 1 - share
