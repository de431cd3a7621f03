"""The frames of an array with any number of axes, as HDF5, MATLAB and Zarr store them."""

import bisect
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tetrascope.errors import InputError
from tetrascope.io.movies.header_values import grid_labels
from tetrascope.io.movies.series import Series, SeriesChoice, choose_series
from tetrascope.io.movies.source import FrameLabels, check_header, colour_error

_LETTERS = {"time": "T", "frame": "T", "channel": "C", "position": "R", "p": "R"} | {
    a: a.upper() for a in "tczyx"
}
_LEAST_SIDE_PX = 5  # a narrower array is a table, or a list of parameters
_MOST_CACHED_BYTES = 2**27
_MOST_CHUNK_BYTES = 2**32  # a chunk is decoded whole


def axis_letters(names: Sequence[object], ndim: int) -> str:
    """tifffile's letter for each axis, Q where it is unknown. Unless named, y and x are the last two."""
    letters = "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)
    is_usable = len(letters) == ndim and letters.count("Y") == letters.count("X") == 1
    return letters if is_usable else "Q" * (ndim - 2) + "YX"


def choose_array(path: Path, layouts: Mapping[str, tuple[Sequence[int], str]], series: SeriesChoice) -> str:
    """The movie among arrays of these shapes and axes. Single images count if there is no stack."""
    found = [_series(name, *layout) for name, layout in layouts.items() if len(layout[0]) >= 2]
    images = [one for one in found if min(one.height_px, one.width_px) >= _LEAST_SIDE_PX]
    held = [one for one in images if one.frames > 1] or images
    if not held and any(one.frames >= _LEAST_SIDE_PX and one.width_px in (3, 4) for one in found):
        raise colour_error(path)
    return held[choose_series(path, held, series)].name


def _series(name: str, shape: Sequence[int], axes: str) -> Series:
    frames = math.prod(size for axis, size in zip(axes, shape, strict=True) if axis not in "YX")
    return Series(name, frames, shape[axes.index("Y")], shape[axes.index("X")])


class ArrayStack:
    """`fetch` gives the part of the array under a tuple of slices, and raises if that was never written."""

    def __init__(
        self,
        path: Path,
        fetch: Callable[[tuple[slice, ...]], np.ndarray],
        layout: tuple[Sequence[int], str],
        stored: np.dtype,
        chunk_shape: Sequence[int] | None = None,
        close: Callable[[], None] = lambda: None,
    ) -> None:
        self._fetch, (sizes, self._axes), self.close = fetch, layout, close
        self._leading = [at for at, axis in enumerate(self._axes) if axis not in "YX"]
        self._sizes = [sizes[at] for at in self._leading]
        _, claimed, height, width = _series("", *layout)
        check_header(path, (claimed, height, width), stored)
        if sum(self._axes[at] == "Q" and sizes[at] > 1 for at in self._leading) > 1:
            raise InputError(
                f"{path} holds an array of shape {tuple(sizes)}, and does not say what its axes are. "
                "Save each channel as a stack of its own."
            )
        if math.prod(chunk_shape or ()) * stored.itemsize > _MOST_CHUNK_BYTES:
            raise ValueError(f"it claims chunks of shape {chunk_shape}")
        self.dtype, self.shape = stored.newbyteorder("="), (claimed, height, width)
        self.metadata: dict[str, Any] = {}
        self._depths = self._slab_depths(chunk_shape or [1] * len(sizes))
        self._slab: tuple[tuple[slice, ...], np.ndarray] = ((), np.empty(0))
        self.is_cut_short = self._is_missing(claimed - 1)
        if self.is_cut_short:
            self.read(0)  # if that fails too, its own error says why
            self.shape = (bisect.bisect(range(claimed), False, key=self._is_missing), height, width)

    def read(self, index: int) -> np.ndarray:
        region, within = [slice(None)] * len(self._axes), [slice(None)] * len(self._axes)
        places = np.unravel_index(index, self._sizes or 1)
        for at, place, depth, size in zip(self._leading, places, self._depths, self._sizes, strict=False):
            start, inner = int(place - place % depth), int(place % depth)
            region[at], within[at] = slice(start, min(start + depth, size)), slice(inner, inner + 1)
        if self._slab[0] != tuple(region):
            self._slab = tuple(region), self._fetch(tuple(region))
        frame = np.moveaxis(self._slab[1][tuple(within)], [self._axes.index(a) for a in "YX"], [-2, -1])
        return np.array(frame.reshape(self.shape[1:]), self.dtype, order="C")

    def labels(self, index: int) -> FrameLabels:
        return grid_labels(index, "".join(self._axes[at] for at in self._leading), self._sizes)

    def _slab_depths(self, chunk_shape: Sequence[int]) -> list[int]:
        """Frames that share chunks are fetched together, or each would decode all of them again."""
        room = max(_MOST_CACHED_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize), 1)
        depths: list[int] = []
        for at in reversed(self._leading):
            depths.insert(0, max(min(chunk_shape[at], room // math.prod(depths)), 1))
        return depths

    def _is_missing(self, index: int) -> bool:
        try:
            self.read(index)
        except (ValueError, OSError):
            return True
        return False
