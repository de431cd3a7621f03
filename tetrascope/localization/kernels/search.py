"""Matched filters, as sums over their brightest pixels.

Filters that are next to each other in z share most of those pixels. They go in bundles, which read them once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tetrascope.localization.kernels import simd
from tetrascope.localization.kernels.jit import compiled, internal, keep_compact, step
from tetrascope.localization.kernels.render import X, Y, Z
from tetrascope.localization.kernels.simd import LANES, RUN_PX, load, splat, store
from tetrascope.localization.kernels.state import State

BUNDLE, _ROWS = 3, 4  # filters and rows at once: their twelve sums and three weights fill AVX's registers
TILE_ROWS = 2 * _ROWS  # a tile of so many rows and RUN_PX columns is searched, or left out, as a whole
NEAR_PX = RUN_PX  # the side of the square in which other places for an emitter's light are sought
PROMISING = 0.8  # of the best score: the grid and the filters' cut cost a peak up to the rest

Tiles = tuple[int, int, int, int]  # the first and the end row, then column, of those that one bank searches


class Filters(NamedTuple):
    """Filters laid out for one padded image. Each has its top left corner on the place that it scores."""

    offsets: np.ndarray  # of all bundles' taps, end to end
    weights: np.ndarray  # `[tap, filter of its bundle]`
    ends: np.ndarray  # where each bundle's taps begin and end
    z_knots: np.ndarray
    # `[filter, place + RUN_PX]`: what keeps the output at unit variance where the frame's edge cuts a filter
    row_gain: np.ndarray
    column_gain: np.ndarray


@internal
def _filter(
    image: np.ndarray, start: int, filters: Filters, top: int, left: int, out: np.ndarray, at: int
) -> None:
    """All filters' scores for _ROWS rows of one vector. The first is at (top, left) of the frame.

    `out` is `[filter, row, column]`, and `at` a flat index into its first plane.
    """
    keep_compact()
    stride, offsets, weights = image.shape[1], filters.offsets, filters.weights
    for bundle in range(len(filters.ends) - 1):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = splat(0)
        for tap in range(np.uintp(filters.ends[bundle]), np.uintp(filters.ends[bundle + 1])):
            source = start + offsets[tap]
            a, b, c = splat(weights[tap, 0]), splat(weights[tap, 1]), splat(weights[tap, 2])
            value = load(image, source)
            a0, b0, c0 = a0 + a * value, b0 + b * value, c0 + c * value
            value = load(image, source + stride)
            a1, b1, c1 = a1 + a * value, b1 + b * value, c1 + c * value
            value = load(image, source + 2 * stride)
            a2, b2, c2 = a2 + a * value, b2 + b * value, c2 + c * value
            value = load(image, source + 3 * stride)
            a3, b3, c3 = a3 + a * value, b3 + b * value, c3 + c * value
        _put((a0, a1, a2, a3), filters, BUNDLE * bundle, top, left, out, at)
        _put((b0, b1, b2, b3), filters, BUNDLE * bundle + 1, top, left, out, at)
        _put((c0, c1, c2, c3), filters, BUNDLE * bundle + 2, top, left, out, at)


@internal
def _put(sums: Any, filters: Filters, k: int, top: int, left: int, out: np.ndarray, at: int) -> None:
    gain = load(filters.column_gain, k * filters.column_gain.shape[1] + RUN_PX + left)
    rows, at, stride = (
        k * filters.row_gain.shape[1] + RUN_PX + top,
        at + k * out.shape[1] * out.shape[2],
        out.shape[2],
    )
    row_gain = filters.row_gain.flat
    store(out, at, sums[0] * gain * row_gain[np.uintp(rows)])
    store(out, at + stride, sums[1] * gain * row_gain[np.uintp(rows + 1)])
    store(out, at + 2 * stride, sums[2] * gain * row_gain[np.uintp(rows + 2)])
    store(out, at + 3 * stride, sums[3] * gain * row_gain[np.uintp(rows + 3)])


@internal
def _filter_square(
    image: np.ndarray, start: int, filters: Filters, top: int, left: int, out: np.ndarray
) -> None:
    for i in range(0, out.shape[1], _ROWS):
        for j in range(0, out.shape[2], LANES):
            _filter(
                image, start + i * image.shape[1] + j, filters, top + i, left + j, out, i * out.shape[2] + j
            )


@internal
def _whitened(residual: np.ndarray, weight: np.ndarray, at: int) -> Any:
    return load(residual, at) * simd.sqrt(load(weight, at))


@compiled
def whiten(residual: np.ndarray, weight: np.ndarray, binning: int, rim: int, out: np.ndarray) -> None:
    """The residual at unit variance, in single or double pixels, inside a rim of `out`."""
    keep_compact()
    stride = residual.shape[1]
    width = (stride - RUN_PX) // binning
    for i in range(len(residual) // binning):
        for j in range(0, width, LANES):
            at = binning * (i * stride + j)
            value = _whitened(residual, weight, at)
            if binning == 2:
                left, right = value + _whitened(residual, weight, at + stride), splat(0)
                if 2 * j + LANES < 2 * width:
                    right = _whitened(residual, weight, at + LANES) + _whitened(
                        residual, weight, at + stride + LANES
                    )
                value = 0.5 * (simd.evens(left, right) + simd.odds(left, right))
            store(out, (rim + i) * out.shape[1] + rim + j, value * simd.first_lanes(width - j))


@compiled
def best_scores(
    image: np.ndarray,
    filters: Filters,
    tiles: Tiles,
    level: float,
    extremes: np.ndarray,
    tile: np.ndarray,
    best: np.ndarray,
) -> None:
    """The highest score of any filter at each place, in the tiles whose most extreme score was above a level.

    Other tiles get zero. `tile` is room for the scores of one.
    """
    keep_compact()
    for row in range(tiles[0], tiles[1]):
        for column in range(tiles[2], tiles[3]):
            top, left, is_wanted = row * TILE_ROWS, column * RUN_PX, extremes[row, column] > level
            if is_wanted:
                _filter_square(image, top * image.shape[1] + left, filters, top, left, tile)
            extreme = splat(0)
            for at in range(0, TILE_ROWS * RUN_PX, LANES):
                highest = lowest = splat(0)
                for k in range(len(tile) if is_wanted else 0):
                    score = load(tile, k * TILE_ROWS * RUN_PX + at)
                    highest, lowest = simd.maximum(highest, score), simd.minimum(lowest, score)
                store(best, (top + at // RUN_PX) * best.shape[1] + left + at % RUN_PX, highest)
                extreme = simd.maximum(extreme, simd.maximum(highest, 0 - lowest))
            extremes[row, column] = simd.largest(extreme)


@compiled
def find_peaks(
    image: np.ndarray, filters: Filters, tiles: Tiles, best: np.ndarray, level: float, peaks: np.ndarray
) -> int:
    """Fill rows of (column, row, z, score) with the local maxima of `best` above a level; count them."""
    keep_compact()
    count, (height, width), flat = 0, best.shape, image.flat
    left, vectors = tiles[2] * RUN_PX, (tiles[3] - tiles[2]) * RUN_PX // LANES
    for vector in range(tiles[0] * TILE_ROWS * vectors, tiles[1] * TILE_ROWS * vectors):
        i, start = vector // vectors, left + vector % vectors * LANES
        for j in range(
            start, start + LANES if simd.largest(load(best, i * width + start)) > level else start
        ):
            highest = best[i, j] > level and count < len(peaks)
            for y in range(max(i - 1, 0), min(i + 2, height) if highest else 0):
                for x in range(max(j - 1, 0), min(j + 2, width)):
                    highest &= best[i, j] >= best[y, x]
            if not highest:
                continue
            peaks[count, 0], peaks[count, 1], peaks[count, 3] = j, i, -np.inf
            for k in range(len(filters.z_knots)):
                score = np.float32(0)
                for tap in range(
                    np.uintp(filters.ends[k // BUNDLE]), np.uintp(filters.ends[k // BUNDLE + 1])
                ):
                    value = flat[np.uintp(i * image.shape[1] + j + filters.offsets[tap])]
                    score += filters.weights[tap, np.uintp(k % BUNDLE)] * value
                score *= filters.row_gain[k, RUN_PX + i] * filters.column_gain[k, RUN_PX + j]
                if score > peaks[count, 3]:
                    peaks[count, 2], peaks[count, 3] = filters.z_knots[k], score
            count += 1
    return count


class NearSearch(NamedTuple):
    """Filters on single pixels, and room for a square of the residual and for their scores on it."""

    filters: Filters
    likeness: np.ndarray  # of each z knot to the one elsewhere that looks most alike
    square: np.ndarray
    scores: np.ndarray  # `[filter, NEAR_PX, NEAR_PX]`


@step
def _copy_square(state: State, top: int, left: int, square: np.ndarray) -> None:
    """Of the residual at unit variance; zero outside the frame."""
    side, (height, stride) = len(square), state.data.shape
    for at in range(0, square.size, LANES):
        store(square, at, splat(0))
    for i in range(max(top, 0), min(top + side, height)):
        for j in range(max(left, 0), min(left + side, stride - RUN_PX), LANES):
            store(
                square,
                (i - top) * square.shape[1] + j - left,
                _whitened(state.residual, state.weight, i * stride + j),
            )


@step
def _take_peak(scores: np.ndarray) -> tuple[float, int, int, int]:
    """The highest score and its place. It and the cells around it are cleared."""
    highest, at, flat = splat(0), 0, scores.flat
    for start in range(0, scores.size, LANES):
        highest = simd.maximum(highest, load(scores, start))
    best = simd.largest(highest)
    while at + LANES < scores.size and simd.largest(load(scores, at)) < best:
        at += LANES
    while at + 1 < scores.size and flat[at] < best:
        at += 1
    k, i, j = at // NEAR_PX**2, at // NEAR_PX % NEAR_PX, at % NEAR_PX
    for plane in range(max(k - 1, 0), min(k + 2, len(scores))):
        for y in range(max(i - 1, 0), min(i + 2, NEAR_PX)):
            for x in range(max(j - 1, 0), min(j + 2, NEAR_PX)):
                scores[plane, y, x] = 0
    return best, k, i, j


@internal
def is_elsewhere(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two emitters are over a pixel apart sideways, or over a knot and a half in z."""
    return max(abs(one[X] - other[X]), abs(one[Y] - other[Y])) > 1 or abs(one[Z] - other[Z]) > 1.5


@internal
def other_places(
    state: State, near: NearSearch, parameters: np.ndarray, dx: int, dy: int, starts: np.ndarray
) -> int:
    """Fill `starts` with places that might explain the light of an emitter that the model lacks; count them.

    The search of a whole frame is coarse, and can catch a dim or half-hidden emitter by one lobe. A fit from
    there ends in a minimum of its own, a fringe or two from the truth, with a residual that looks like noise.
    The square that is searched has its middle (dx, dy) pixels from the emitter.
    """
    keep_compact()
    half = (len(near.square) - NEAR_PX) // 2
    top = min(max(math.floor(parameters[Y]) + dy, 0), state.data.shape[0] - 1) + 1 - NEAR_PX // 2
    left = min(max(math.floor(parameters[X]) + dx, 0), state.data.shape[1] - RUN_PX - 1) + 1 - NEAR_PX // 2
    _copy_square(state, top - half, left - half, near.square)
    _filter_square(near.square, np.intp(0), near.filters, top, left, near.scores)
    count, highest = 0, 0.0
    while count < len(starts):
        score, k, i, j = _take_peak(near.scores)
        highest = max(highest, score)
        if score <= PROMISING * highest:
            break
        # A filter has its emitter on a pixel's corner.
        starts[count, X], starts[count, Y], starts[count, Z] = (
            left + j - 0.5,
            top + i - 0.5,
            near.filters.z_knots[k],
        )
        count += is_elsewhere(starts[count], parameters)
    return count
