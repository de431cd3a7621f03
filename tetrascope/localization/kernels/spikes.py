"""Hot pixels and cosmic rays."""

import math

import numpy as np

from tetrascope.localization.kernel import compiled


@compiled
def mask_spikes(data: np.ndarray, weight: np.ndarray, excess_noise: float, ratio: float) -> None:
    """Give no weight to pixels that are not numbers, or far brighter than optics can make one pixel.

    Those are hot pixels and cosmic rays. They take their brightest neighbour's value, in place.
    """
    height, width = data.shape
    for i in range(height):
        row, used = data[i], weight[i]
        for j in range(width):
            finite = abs(row[j]) < np.float32(1e30)
            row[j], used[j] = row[j] if finite else np.float32(0), used[j] if finite else np.float32(0)
    for i in range(height):
        above, row, below = data[i - 1 if i else 1], data[i], data[i + 1 if i < height - 1 else i - 1]
        for j in range(width):
            if row[j] - ratio * max(above[j], below[j]) > 11 * math.sqrt(
                excess_noise
            ):  # seldom, so most pixels cost little
                near = max(
                    above[j], below[j], row[j - 1 if j else 1], row[j + 1 if j < width - 1 else j - 1], 0
                )
                if row[j] - ratio * near > 8 * math.sqrt(excess_noise * (ratio / 2) ** 2 * (near + 2)):
                    row[j], weight[i, j] = near, 0
