"""Square parts of a frame. Places and shapes are (y, x), in pixels."""

from collections.abc import Sequence

import numpy as np

Crop = tuple[slice, slice]


def crop_around(centre_px: Sequence[int], side_px: int, shape: Sequence[int]) -> Crop:
    """Centred, and so cut short by the frame's edges."""
    rows, columns = (
        slice(max(at - side_px // 2, 0), min(at + side_px // 2, size))
        for at, size in zip(centre_px, shape, strict=True)
    )
    return rows, columns


def crop_inside(centre_px: Sequence[float], side_px: int, shape: Sequence[int]) -> Crop:
    """Whole, and so moved in from the frame's edges."""
    top, left = (
        int(np.clip(at - side_px // 2, 0, max(size - side_px, 0)))
        for at, size in zip(centre_px, shape, strict=True)
    )
    return slice(top, top + side_px), slice(left, left + side_px)
