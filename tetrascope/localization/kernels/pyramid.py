"""The background as a random field, estimated band by band in a Laplacian pyramid.

Each level has half the samples of the one before, each way, and its *band* is what the next level lacks. All
levels of one map lie in one array, one under the other. A band's *power* is in units of its noise variance,
and is kept at the next level, where it is a mean of about eight samples.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tetrascope.localization.kernels import simd
from tetrascope.localization.kernels.jit import by_reference, compiled, internal, keep_compact
from tetrascope.localization.kernels.render import X, Y, Z
from tetrascope.localization.kernels.simd import LANES, load, splat, store

MAPS = 12
(
    PRECISION,
    PEAK_PRECISION,
    BAND,
    EXCUSED,
    FIELD,
    PASSED,
    FINE_POWER,
    WIDE_POWER,
    CLUTTER,
    WIDE_CLUTTER,
    _FIRST,
    _SECOND,
) = range(MAPS)
# A power below these margins is taken for that of noise.
NEAR_MARGIN = 2.8  # of one sample: noise passes it once in 250
_WIDE_SAMPLES = 150  # independent ones in a power that has been smoothed over two more levels
_WIDE_SIGMAS = 2.0
_WIDE_CAP = 4.0  # one bright spot must not pass for a wide structure


class Pyramid(NamedTuple):
    maps: np.ndarray  # `[map, row, column]`, with spare columns
    levels: np.ndarray  # for each: its first row, its height and its width
    gains: np.ndarray  # for each: its band's variance for unit white noise. Last, that of the finest detail
    line: np.ndarray


@internal
def _edge_gain(index: int, size: int) -> float:
    """1 over the weights of (1, 3, 3, 1) / 8 that fall within so many samples."""
    return 8 / (8 - (index == 0) - (2 * index + 2 >= size) - 3 * (2 * index + 1 >= size))


@compiled
def halve(
    image: np.ndarray, height: int, width: int, out: np.ndarray, line: np.ndarray, is_mean: bool
) -> None:
    """By (1, 3, 3, 1) / 8 each way, with zeros beyond the edge; or, for a mean, with nothing beyond it."""
    keep_compact()
    stride, last = image.shape[1], (width - 1) // 2
    for i in range((height + 1) // 2):
        gain = (_edge_gain(i, height) if is_mean else 1.0) / 64
        a, b, c, d = max(2 * i - 1, 0), 2 * i, min(2 * i + 1, height - 1), min(2 * i + 2, height - 1)
        wa, wb = splat(gain * (i > 0)), splat(3 * gain)
        wc, wd = splat(3 * gain * (2 * i + 1 < height)), splat(gain * (2 * i + 2 < height))
        for j in range(0, width, LANES):
            upper = wa * load(image, a * stride + j) + wb * load(image, b * stride + j)
            store(line, j + 1, upper + wc * load(image, c * stride + j) + wd * load(image, d * stride + j))
        line[0] = 0
        store(line, width + 1, splat(0))
        for j in range(0, width, 2 * LANES):
            left = load(line, j) + load(line, j + 3) + 3 * (load(line, j + 1) + load(line, j + 2))
            k = j + LANES
            right = load(line, k) + load(line, k + 3) + 3 * (load(line, k + 1) + load(line, k + 2))
            store(out, i * out.shape[1] + j // 2, simd.evens(left, right))
        if is_mean:
            out[i, 0] *= _edge_gain(0, width)
            out[i, last] *= _edge_gain(last, width) if last else 1.0


@compiled
def double(image: np.ndarray, height: int, width: int, out: np.ndarray, line: np.ndarray) -> None:
    """To so many rows and columns, by linear interpolation."""
    keep_compact()
    stride, rows, columns = image.shape[1], (height + 1) // 2, (width + 1) // 2
    for i in range(height):
        near, far = i // 2 * stride, min(max(i // 2 + 2 * (i & 1) - 1, 0), rows - 1) * stride
        for j in range(0, columns, LANES):
            store(line, j + 1, 0.75 * load(image, near + j) + 0.25 * load(image, far + j))
        line[0] = line[1]
        store(line, columns + 1, splat(line[columns]))  # spare columns may hold anything
        for j in range(0, columns, LANES):
            middle = 0.75 * load(line, j + 1)
            even, odd = middle + 0.25 * load(line, j), middle + 0.25 * load(line, j + 2)
            store(out, i * out.shape[1] + 2 * j, simd.interleave_low(even, odd))
            if 2 * j + LANES < width:
                store(out, i * out.shape[1] + 2 * j + LANES, simd.interleave_high(even, odd))


@internal
def _down(pyramid: Any, source: int, level: int, target: int, is_mean: bool) -> None:
    """From a level of one map to the next level of another."""
    keep_compact()
    row, height, width = pyramid.levels[level, 0], pyramid.levels[level, 1], pyramid.levels[level, 2]
    out = pyramid.maps[target, pyramid.levels[level + 1, 0] :]
    halve(pyramid.maps[source, row:], height, width, out, pyramid.line, is_mean)


@internal
def _up(pyramid: Any, source: int, level: int, target: int) -> None:
    """To a level of one map from the next level of another."""
    keep_compact()
    row, height, width = pyramid.levels[level, 0], pyramid.levels[level, 1], pyramid.levels[level, 2]
    image = pyramid.maps[source, pyramid.levels[level + 1, 0] :]
    double(image, height, width, pyramid.maps[target, row:], pyramid.line)


@internal
def _smooth(pyramid: Any, index: int, level: int, times: int) -> None:
    """Take a level's finest bands out of a map, using its coarser levels as room."""
    last = min(level + times, len(pyramid.levels) - 1)
    for finer in range(level, last):
        _down(pyramid, index, finer, index, level >= 0)
    for finer in range(last - 1, level - 1, -1):
        _up(pyramid, index, finer, index)


@internal
def _rows(pyramid: Any, level: int) -> tuple[range, int, int]:
    """The flat index of each row of a level, its width, and the size of a map."""
    stride, first = pyramid.maps.shape[2], pyramid.levels[level, 0]
    rows = range(first * stride, (first + pyramid.levels[level, 1]) * stride, stride)
    return rows, pyramid.levels[level, 2], pyramid.maps.shape[1] * stride


@internal
def _beyond(power: Any, margin: float) -> Any:
    """1 up to the margin, and the power itself from twice as far above 1."""
    return simd.maximum(simd.minimum(2 * (power - margin) + 1, power), 1)


@internal
def _measure_power(
    pyramid: Any, band: int, level: int, gain: float, excuse: float, near: int, wide: int
) -> None:
    """Fill the next level of two maps: with a band's power, and its wide mean where that is not chance."""
    keep_compact()
    maps, (rows, width, size) = pyramid.maps, _rows(pyramid, level)
    precision = PRECISION if level else PEAK_PRECISION
    for row in rows:
        for at in range(row, row + width, LANES):
            square = load(maps, band * size + at) * load(maps, band * size + at)
            if excuse:
                excused = excuse * load(maps, EXCUSED * size + at)
                square = simd.maximum(square - excused * excused, 0)
            store(maps, _FIRST * size + at, square * load(maps, precision * size + at) * (1 / gain))
    _down(pyramid, np.intp(_FIRST), level, near, level >= 0)
    rows, width, _ = _rows(pyramid, level + 1)
    for row in rows:
        for at in range(row, row + width, LANES):
            store(maps, wide * size + at, simd.minimum(load(maps, near * size + at), _WIDE_CAP))
    _smooth(pyramid, wide, level + 1, np.intp(2))
    margin = 1 + _WIDE_SIGMAS * math.sqrt(2 / min(2 * len(rows) * width, _WIDE_SAMPLES))
    for row in rows:
        for at in range(wide * size + row, wide * size + row + width, LANES):
            store(maps, at, _beyond(load(maps, at), margin))


@internal
def _split_into_bands(pyramid: Any, index: int) -> None:
    """From the first level of a map. Leaves the last level as it is, and in FIELD too.

    Each level is a mean weighted by precision: unweighted, what is mere noise in a bright region would spill
    into a dark one as a clear signal.
    """
    maps, last = pyramid.maps, len(pyramid.levels) - 1
    for level in range(last + 1):
        rows, width, size = _rows(pyramid, level)
        for row in rows:
            for at in range(row, row + width, LANES):
                precision = load(maps, PRECISION * size + at)
                if level:
                    store(maps, index * size + at, load(maps, _FIRST * size + at) / precision)
                    store(maps, FIELD * size + at, load(maps, index * size + at))
                else:
                    store(maps, _FIRST * size + at, load(maps, index * size + at) * precision)
        if level < last:
            _down(pyramid, np.intp(_FIRST), level, np.intp(_FIRST), level < 0)
    for level in range(last):
        _less_coarser(pyramid, index, level, index, index)


@internal
def _less_coarser(pyramid: Any, source: int, level: int, coarser: int, target: int) -> None:
    _up(pyramid, coarser, level, np.intp(_FIRST))
    maps, (rows, width, size) = pyramid.maps, _rows(pyramid, level)
    for row in rows:
        for at in range(row, row + width, LANES):
            store(maps, target * size + at, load(maps, source * size + at) - load(maps, _FIRST * size + at))


@internal
def _measure_clutter(pyramid: Any) -> None:
    """The power of the finest detail: the first band's own first band, which lumps hardly reach."""
    first, second = np.intp(0), np.intp(_SECOND)
    _down(pyramid, np.intp(BAND), first, second, first == 0)
    _less_coarser(pyramid, np.intp(BAND), first, second, second)
    _measure_power(pyramid, second, first, pyramid.gains[-1], 0.0, np.intp(FINE_POWER), np.intp(WIDE_CLUTTER))
    maps, (rows, width, size) = pyramid.maps, _rows(pyramid, first + 1)
    for row in rows:
        for at in range(row, row + width, LANES):
            store(maps, WIDE_POWER * size + at, load(maps, FINE_POWER * size + at))
            near = _beyond(load(maps, FINE_POWER * size + at), NEAR_MARGIN)
            store(maps, CLUTTER * size + at, simd.maximum(near, load(maps, WIDE_CLUTTER * size + at)))
    _smooth(pyramid, np.intp(WIDE_POWER), first + 1, np.intp(2))
    for level in range(1, len(pyramid.levels) - 1):
        _down(pyramid, np.intp(CLUTTER), level, np.intp(CLUTTER), level > 0)


@compiled
def fit_field(whole: Pyramid, whiten: bool, excuse: float) -> None:
    """From the first level of BAND, fill that of FIELD, and PASSED with what it leaves of each band.

    Without `whiten` this is a Wiener filter. With it, what is left of each band has no more power than the
    finest detail. Cells' edges and organelles have longer tails than a Gaussian field, so the share that is
    left is the ratio of the powers to the ¾ and not to the ½.

    A band is no sign of structure as far as it is within `excuse` times that of the image in EXCUSED.
    """
    keep_compact()
    pyramid = by_reference(whole)
    if excuse:
        _split_into_bands(pyramid, np.intp(EXCUSED))
    _split_into_bands(pyramid, np.intp(BAND))
    if whiten:
        _measure_clutter(pyramid)
    maps = pyramid.maps
    for level in range(len(pyramid.levels) - 2, -1, -1):
        _measure_power(
            pyramid, np.intp(BAND), level, pyramid.gains[level], excuse, np.intp(_SECOND), np.intp(_FIRST)
        )
        rows, width, size = _rows(pyramid, level + 1)
        for row in rows:
            for at in range(row, row + width, LANES):
                near = _beyond(load(maps, _SECOND * size + at), NEAR_MARGIN)
                share = 1 / simd.maximum(near, load(maps, _FIRST * size + at))
                if whiten:
                    root = simd.sqrt(simd.minimum(load(maps, CLUTTER * size + at) * share, 1))
                    share = root * simd.sqrt(root)
                store(maps, PASSED * size + at, share)
        _up(pyramid, np.intp(PASSED), level, np.intp(_FIRST))
        _up(pyramid, np.intp(FIELD), level, np.intp(FIELD))
        rows, width, _ = _rows(pyramid, level)
        for row in rows:
            for at in range(row, row + width, LANES):
                taken = (1 - load(maps, _FIRST * size + at)) * load(maps, BAND * size + at)
                store(maps, FIELD * size + at, load(maps, FIELD * size + at) + taken)


@compiled
def footprint_means(
    pyramid: Pyramid, wanted: np.ndarray, footprints: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """`out[emitter, k]`: the mean of the (map, level) `wanted[k]` under emitters at rows of (x, y, z).

    The pyramid's first level has a sample for every second pixel.
    """
    keep_compact()
    for k in range(len(wanted)):
        index, level = wanted[k, 0], wanted[k, 1]
        first, height, width = pyramid.levels[level, 0], pyramid.levels[level, 1], pyramid.levels[level, 2]
        for emitter in range(len(places)):
            x, y, knot = round(places[emitter, X]), round(places[emitter, Y]), round(places[emitter, Z])
            mean = 0.0
            for point in range(footprints.shape[1]):
                i = min(max((y + footprints[knot, point, Y]) >> (level + 1), 0), height - 1)
                j = min(max((x + footprints[knot, point, X]) >> (level + 1), 0), width - 1)
                mean += pyramid.maps[index, first + i, j]
            out[emitter, k] = mean / footprints.shape[1]
