"""Where frames lie on the sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tetrascope.errors import InputError

Origin = tuple[int, int]  # the sensor column and row of a frame's first pixel
OriginsLike = Sequence[int] | Sequence[Sequence[int]] | np.ndarray
MAX_ORIGIN_PX = 65_536  # no sensor is so large


@dataclass(frozen=True)
class Roi:
    shape: tuple[int, ...]  # height and width
    origin_px: Origin | None = None  # None where nothing says


def checked_origins(origin_px: OriginsLike, count: int, of: str) -> list[Origin]:
    """One (x, y) for each of so many things, from one for all or one for each."""
    try:
        values = np.atleast_2d(np.asarray(origin_px, float))
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.shape[1:] != (2,) or not np.all((values == np.rint(values)) & (abs(values) <= MAX_ORIGIN_PX)):
        raise InputError(
            f"An origin is two whole numbers of pixels, x and y, each at most {MAX_ORIGIN_PX}. Correct "
            f"{origin_px!r:.80}."
        )
    if len(values) not in (1, count):
        raise InputError(
            f"There are {len(values)} origins for {count} {of}. Give one for all, or one for each in order."
        )
    return [(x, y) for x, y in np.broadcast_to(values, (count, 2)).astype(int).tolist()]


def shift_px(roi: Roi, reference: Roi) -> Origin:
    """Of a frame's corner from another's. Where either origin is not known, they are taken to coincide."""
    if roi.origin_px is None or reference.origin_px is None:
        return 0, 0
    return roi.origin_px[0] - reference.origin_px[0], roi.origin_px[1] - reference.origin_px[1]
