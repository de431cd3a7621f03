"""Formats that are a header and then bare pixels, and NumPy's .npy, the plainest of them."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from tetrascope.errors import InputError
from tetrascope.io.movies.source import (
    Block,
    FrameLabels,
    check_header,
    colour_error,
    no_frame_error,
    no_labels,
)

NPY_MAGIC = npy.MAGIC_PREFIX


class RawStack:
    def __init__(
        self,
        file: BinaryIO,
        path: Path,
        shape: tuple[int, int, int],
        stored: np.dtype,
        metadata: dict[str, Any] | None = None,
        labels: Callable[[int], FrameLabels] = no_labels,
        *,
        gap_bytes: int = 0,
        end_bytes: int = sys.maxsize,
    ) -> None:
        """`file` stands at the first pixel. `gap_bytes` follow each frame, and other data `end_bytes`."""
        check_header(path, shape, stored)
        self._file, self._block = file, Block(file.tell(), shape[1:], stored, gap_bytes)
        held = self._block.frames_before(min(file.seek(0, io.SEEK_END), end_bytes))
        if not held:
            raise no_frame_error(path)
        self.shape = (min(held, shape[0]), *shape[1:])
        self.dtype = stored.newbyteorder("=")
        self.is_cut_short = held < shape[0]
        self.metadata, self.labels = metadata or {}, labels

    def read(self, index: int) -> np.ndarray:
        return self._block.read(self._file, index)

    def close(self) -> None:
        self._file.close()


class _ColumnMajorStack(RawStack):
    """An array saved in Fortran order, as those from MATLAB are: each frame is spread over the whole file."""

    def __init__(self, file: BinaryIO, path: Path, shape: tuple[int, int, int], stored: np.dtype) -> None:
        super().__init__(file, path, shape, stored)
        if self.is_cut_short:
            raise InputError(f"{path} was cut short, and in Fortran order no frame is whole. Copy it again.")
        self._pixels = np.memmap(file, stored, "r", self._block.offset_bytes, shape, "F")

    def read(self, index: int) -> np.ndarray:
        return np.array(self._pixels[index], self.dtype, order="C")

    def close(self) -> None:
        del self._pixels  # on Windows a mapped file stays locked
        super().close()


def read_npy_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return read_header(file)


def open_npy(file: BinaryIO, path: Path) -> RawStack:
    shape, is_column_major, stored = read_npy_header(file)
    sizes = [size for size in shape if size != 1] if len(shape) > 3 else list(shape)
    if len(sizes) > 2 and sizes[-1] in (3, 4):
        raise colour_error(path)
    if len(sizes) not in (2, 3):
        raise InputError(f"{path} holds an array of shape {shape}. Save one channel, as [frame, y, x].")
    count, height, width = [1, *sizes][-3:]
    return (_ColumnMajorStack if is_column_major else RawStack)(file, path, (count, height, width), stored)
