"""Choosing a few of many frames or planes."""

import numpy as np


def spaced_indices(count: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `count`, evenly spaced, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
