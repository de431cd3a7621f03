"""Other places, near a fit and at any z, that might explain its light as well.

The search of a whole frame is coarse, and can catch a dim or half-hidden emitter by one lobe. A fit from
there ends in a minimum of its own, a fringe or two from the truth, with a residual that looks like noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tetrascope.localization import simd
from tetrascope.localization.detection import brightest_taps
from tetrascope.localization.kernel import LEAST_MEAN, X, Y, Z, compiled
from tetrascope.localization.simd import LANES, load, splat, store, total
from tetrascope.psf.spline import PsfSpline, kept_with_spline, unit_vectors

_SIDE_PX = 3 * LANES  # of the square that is searched
_LEAST_LIKENESS = 0.85  # of neighbouring filters
_PROMISING = 0.8  # of the best score: the grid and the filters' cut cost a peak up to the rest
_MOST_RIVALS = 3


class FineFilters(NamedTuple):
    """Matched filters on single pixels, as offsets into a square of `side_px` with LANES spare columns."""

    offsets: np.ndarray
    weights: np.ndarray
    ends: np.ndarray
    z_knots: np.ndarray
    side_px: int


@kept_with_spline
def fine_filters(spline: PsfSpline) -> FineFilters:
    z_knots, side_px = spline.spread_knots(_LEAST_LIKENESS), spline.width_px + _SIDE_PX
    (rows, columns), weights, ends = brightest_taps(unit_vectors(spline.planes[z_knots, 1::2, 1::2]))
    return FineFilters(rows * (side_px + LANES) + columns, weights, ends, z_knots, side_px)


@compiled
def _surroundings(images: Any, top: int, left: int, side_px: int) -> np.ndarray:
    """A square of the residual over its variance, and one of 1 / variance. Both are 0 outside the frame."""
    data, base, weight = images
    squares = np.zeros((2, side_px, side_px + LANES), np.float32)
    for i in range(max(top, 0), min(top + side_px, len(data))):
        for j in range(max(left, 0), min(left + side_px, data.shape[1] - LANES), LANES):
            there, here = i * data.shape[1] + j, (i - top) * squares.shape[2] + j - left
            used = load(weight, there) / simd.maximum(load(base, there), LEAST_MEAN)
            store(squares, here, used * (load(data, there) - load(base, there)))
            store(squares, here + side_px * squares.shape[2], used)
    return squares


@compiled
def _scores(squares: np.ndarray, filters: FineFilters) -> np.ndarray:
    """Each filter's signal-to-noise, `[filter, y, x]`, over the usable pixels that it covers."""
    offsets, weights, ends = filters.offsets, filters.weights, filters.ends
    stride, layer = squares.shape[2], squares.shape[1] * squares.shape[2]
    scores = np.empty((len(ends) - 1, _SIDE_PX, _SIDE_PX), np.float32)
    for k in range(len(scores)):
        for i in range(_SIDE_PX):
            a = b = c = splat(0)
            aa = bb = cc = splat(1e-20)
            for tap in range(np.uintp(ends[k]), np.uintp(ends[k + 1])):
                at, w = i * stride + offsets[tap], splat(weights[tap])
                a, aa = a + w * load(squares, at), aa + w * w * load(squares, at + layer)
                at += LANES
                b, bb = b + w * load(squares, at), bb + w * w * load(squares, at + layer)
                at += LANES
                c, cc = c + w * load(squares, at), cc + w * w * load(squares, at + layer)
            for lane, score in enumerate((a / simd.sqrt(aa), b / simd.sqrt(bb), c / simd.sqrt(cc))):
                store(scores, (k * _SIDE_PX + i) * _SIDE_PX + lane * LANES, score)
    return scores


@compiled
def _take_peak(scores: np.ndarray) -> tuple[float, int, int, int]:
    """The highest score and its place. It and the cells around it are cleared."""
    best, at, flat = 0.0, 0, scores.reshape(-1)
    for start in range(0, len(flat), LANES):
        if total(simd.maximum(load(flat, start) - best, 0)) > 0:
            for index in range(start, start + LANES):
                if flat[index] > best:
                    best, at = flat[index], index
    k, i, j = at // _SIDE_PX**2, at // _SIDE_PX % _SIDE_PX, at % _SIDE_PX
    for plane in range(max(k - 1, 0), min(k + 2, len(scores))):
        for y in range(max(i - 1, 0), min(i + 2, _SIDE_PX)):
            for x in range(max(j - 1, 0), min(j + 2, _SIDE_PX)):
                scores[plane, y, x] = 0
    return best, k, i, j


@compiled
def is_elsewhere(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two emitters are over a pixel apart sideways, or over a knot and a half in z."""
    return max(abs(one[X] - other[X]), abs(one[Y] - other[Y])) > 1 or abs(one[Z] - other[Z]) > 1.5


@compiled
def rival_starts(filters: FineFilters, emitter: np.ndarray, images: Any) -> np.ndarray:
    """Rows of (x, y, z) to fit from, for an emitter that the model in `images` lacks."""
    top, left = (
        math.floor(emitter[Y]) + 1 - filters.side_px // 2,
        math.floor(emitter[X]) + 1 - filters.side_px // 2,
    )
    scores = _scores(_surroundings(images, top, left, filters.side_px), filters)
    middle = (filters.side_px - _SIDE_PX - 1) / 2  # of a filter, which has its emitter on a pixel's corner
    starts, count, highest = np.zeros((_MOST_RIVALS, 3)), 0, 0.0
    while count < _MOST_RIVALS:
        score, k, i, j = _take_peak(scores)
        highest = max(highest, score)
        if score <= _PROMISING * highest:
            break
        starts[count, X], starts[count, Y] = left + j + middle, top + i + middle
        starts[count, Z] = filters.z_knots[k]
        count += is_elsewhere(starts[count], emitter)
    return starts[:count]
