"""Stacks in MATLAB's .mat files, as (y, x, frame). Version 7.3 is HDF5; SciPy reads the older ones."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.io.movies.arrays import ArrayStack, choose_array
from tetrascope.io.movies.hdf5 import open_hdf5
from tetrascope.io.movies.raw_stacks import RawStack
from tetrascope.io.movies.series import SeriesChoice
from tetrascope.io.movies.source import Source, Stack

MAGIC = b"MATLAB "
_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED, _COMPLEX_BIT = 15, 0x800
_HEADER_BYTES, _START_BYTES = 128, 4096  # the file's; enough of a variable to hold its shape and name
_MOST_VALUES = 2**31  # the limit of the versions before 7.3


def open_mat(file: BinaryIO, path: Path, series: SeriesChoice) -> Source:
    import scipy.io

    if scipy.io.matlab.matfile_version(file)[0] == 2:
        return open_hdf5(file, path, series, _reversed_axes)
    layouts = {
        name: (shape, "YX" + "Q" * (len(shape) - 2))
        for name, shape, kind in scipy.io.whosmat(file)
        if kind in _NUMBERS
    }
    name = choose_array(path, layouts, series)
    (height, width, *others), _ = layouts[name]
    stored, offset_bytes = find_values(file, path, name, layouts[name][0])
    if offset_bytes and sum(size > 1 for size in others) <= 1:
        file.seek(offset_bytes)
        raw = RawStack(file, path, (math.prod(others), width, height), stored)
        shape = (raw.shape[0], height, width)
        return Stack(
            shape,
            raw.dtype,
            lambda index: raw.read(index).T.copy(),
            is_cut_short=raw.is_cut_short,
            close=raw.close,
        )
    with file:
        try:
            values = scipy.io.loadmat(file, variable_names=[name])[name]
        except OSError:
            raise InputError(f"{path} was cut short within {name}. Copy or save it again.") from None
    return ArrayStack(path, values.__getitem__, layouts[name], values.dtype)


def find_values(file: BinaryIO, path: Path, name: str, shape: tuple[int, ...]) -> tuple[np.dtype, int | None]:
    """The type of an array's values and, unless they are compressed, where they begin.

    SciPy crashes the process on a type that it does not know, so this must pass before it reads them.
    """
    file.seek(_HEADER_BYTES - 2)
    order, offset = "<" if file.read(2) == b"IM" else ">", _HEADER_BYTES
    while True:
        file.seek(offset)
        start = file.read(_START_BYTES)
        kind, size_bytes = struct.unpack_from(f"{order}II", start)
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start[8:], _START_BYTES)
        at = 8
        for _ in ("flags", "shape", "name"):
            _, length, begin, at = _element(start, at, order)
        if start[begin : begin + length] == name.encode("latin-1"):
            break
        offset += 8 + size_bytes
    if struct.unpack_from(f"{order}I", start, 16)[0] & _COMPLEX_BIT:
        raise InputError(f"{path} holds complex values. Give real numbers; for a complex mask, its angle.")
    code, length, begin, _ = _element(start, at, order)
    count = math.prod(shape)
    if code not in _TYPES or length != count * np.dtype(_TYPES[code]).itemsize or count > _MOST_VALUES:
        raise ValueError(f"the values of {name} do not fit its shape {shape}")
    return np.dtype(order + _TYPES[code]), None if kind == _COMPRESSED else offset + begin


def _element(data: bytes, at: int, order: str) -> tuple[int, int, int, int]:
    """Its type, its length, where its content begins, and where the next one does."""
    code, length = struct.unpack_from(f"{order}II", data, at)
    if code >> 16:  # up to four bytes are packed into the tag
        return code & 0xFFFF, code >> 16, at + 4, at + 8
    return code, length, at + 8, at + 8 + 8 * math.ceil(length / 8)


def _reversed_axes(dataset: Any) -> str | None:
    """MATLAB's axes run opposite to HDF5's."""
    is_numbers = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode() in _NUMBERS
    return "Q" * (dataset.ndim - 2) + "XY" if is_numbers else None
