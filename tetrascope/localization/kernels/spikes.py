"""Hot pixels and cosmic rays."""

import math

import numpy as np

from tetrascope.localization.kernels import simd
from tetrascope.localization.kernels.jit import compiled, keep_compact
from tetrascope.localization.kernels.simd import LANES, load, splat, total

_SPIKE_SIGMAS = 8.0  # above what optics can make of one pixel
_LARGEST = 1e15  # photons; their square must fit in single precision


@compiled
def mask_spikes(data: np.ndarray, usable: np.ndarray, width: int, excess_noise: float, ratio: float) -> int:
    """Make unusable the pixels that are not numbers, or far brighter than optics can make one; count them.

    The first become 0, and the second take their brightest neighbour's value. Images have spare columns.
    """
    keep_compact()
    (height, stride), count = data.shape, 0
    for i in range(height):
        squares = splat(0)
        for at in range(i * stride, i * stride + width, LANES):
            squares += load(data, at) * load(data, at)
        for j in range(0 if total(squares) < _LARGEST**2 else width):
            if not abs(data[i, j]) < _LARGEST:
                data[i, j], usable[i, j], count = 0, 0, count + 1
    least = _SPIKE_SIGMAS * math.sqrt(2 * excess_noise)
    for i in range(height):
        above, below, surplus = i - 1 if i else 1, i + 1 if i < height - 1 else i - 1, splat(0)
        for j in range(0, width, LANES):
            near = simd.maximum(load(data, above * stride + j), load(data, below * stride + j))
            surplus = simd.maximum(surplus, load(data, i * stride + j) - ratio * near - least)
        for j in range(width if total(surplus) > 0 else 0):
            if data[i, j] - ratio * max(data[above, j], data[below, j]) < least:
                continue
            left, right = data[i, j - 1 if j else 1], data[i, j + 1 if j < width - 1 else j - 1]
            beside = max(data[above, j], data[below, j], left, right, 0)
            if data[i, j] - ratio * beside > _SPIKE_SIGMAS * ratio / 2 * math.sqrt(
                excess_noise * (beside + 2)
            ):
                data[i, j], usable[i, j], count = beside, 0, count + 1
    return count
