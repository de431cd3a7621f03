"""Stacks in MATLAB's .mat files, as (y, x, frame). Version 7.3 is HDF5; SciPy reads older ones whole."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.io.movies.arrays import ArrayStack, choose_array
from tetrascope.io.movies.hdf5 import open_hdf5
from tetrascope.io.movies.series import SeriesChoice

MAGIC = b"MATLAB "
_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MOST_VALUES = 2**31  # the limit of the versions before 7.3


def open_mat(file: BinaryIO, path: Path, series: SeriesChoice) -> ArrayStack:
    import scipy.io

    if scipy.io.matlab.matfile_version(file)[0] == 2:
        return open_hdf5(file, path, series, _reversed_axes)
    with file:
        layouts = {
            name: (shape, "YX" + "Q" * (len(shape) - 2))
            for name, shape, kind in scipy.io.whosmat(file)
            if kind in _NUMBERS
        }
        name = choose_array(path, layouts, series)
        if math.prod(layouts[name][0]) > _MOST_VALUES:
            raise ValueError(f"it claims an array of shape {layouts[name][0]}")
        try:
            values = scipy.io.loadmat(file, variable_names=[name])[name]
        except OSError:
            raise InputError(f"{path} was cut short within {name}. Copy or save it again.") from None
    return ArrayStack(path, values.__getitem__, layouts[name], values.dtype)


def _reversed_axes(dataset: Any) -> str | None:
    """MATLAB's axes run opposite to HDF5's."""
    is_numbers = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode() in _NUMBERS
    return "Q" * (dataset.ndim - 2) + "XY" if is_numbers else None
