"""Two-dimensional maps, such as masks and sCMOS maps, from .mat, .npy and TIFF files."""

import math
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np

from tetrascope.errors import InputError, TetrascopeError
from tetrascope.io.movies.formats import open_file
from tetrascope.io.movies.matlab import find_values
from tetrascope.io.movies.raw_stacks import read_npy_header

MAX_MAP_SIDE = 8192  # a damaged header must not exhaust the memory
_USUAL_VARIABLE = "physMask"
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "sparse")  # MATLAB's classes
_LEAST_MAP_VALUES = 16  # smaller matrices in a .mat file are parameters


def read_map(path: Path, variable: str | None = None, *, complete: bool = False) -> np.ndarray:
    """A finite float array `[row, column]`. `variable` names one of several in a .mat file."""
    readers = {".mat": _read_mat, ".npy": _read_npy, ".tif": _read_tiff, ".tiff": _read_tiff}
    if not path.is_file():
        is_foreign = PureWindowsPath(str(path)).drive and not path.drive
        hint = "That is a Windows path; give one" if is_foreign else "Paths in the settings are"
        raise InputError(f"There is no file {path}. {hint} relative to the settings file.")
    if path.suffix.lower() not in readers:
        raise InputError(f"{path} is not a .mat, .npy or TIFF file. Save it as one of those.")
    try:
        values = np.squeeze(readers[path.suffix.lower()](path, variable))
    except TetrascopeError:
        raise
    except Exception as error:  # a decoder fed a damaged file can raise anything
        raise InputError(
            f"Cannot read {path}: {error}. Save it again as a plain array of numbers."
        ) from error
    if values.dtype.kind not in "buif":
        held = "complex" if values.dtype.names == ("real", "imag") else values.dtype  # as version 7.3 has it
        raise InputError(f"{path} holds {held} values. Give real numbers; for a complex mask, its angle.")
    if not np.isfinite(values).any():
        raise InputError(f"{path} holds no finite number. Save it again.")
    if complete and not np.isfinite(values).all():
        raise InputError(f"{path} has values that are not numbers. Replace them by the map's median.")
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)  # masks are often NaN outside their disc


def _is_map(shape: tuple[int, ...]) -> bool:
    return sum(n > 1 for n in shape) == 2 and math.prod(shape) >= _LEAST_MAP_VALUES


def _check_shape(shape: tuple[int, ...], path: Path) -> None:
    if not _is_map(shape) or max(shape) > MAX_MAP_SIDE:
        raise InputError(
            f"{path} holds an array of shape {shape}. Give one image, at most {MAX_MAP_SIDE} on a side."
        )


def _read_npy(path: Path, variable: str | None) -> np.ndarray:
    with path.open("rb") as file:
        _check_shape(read_npy_header(file)[0], path)
    return np.load(path, allow_pickle=False)


def _read_tiff(path: Path, variable: str | None) -> np.ndarray:
    with closing(open_file(path)) as source:
        _check_shape(source.shape, path)
        return source.read(0)


def _read_mat(path: Path, variable: str | None) -> np.ndarray:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):  # version 7.3, which stores arrays transposed
        with h5py.File(path, "r") as file:
            shapes = {
                name: item.shape[::-1]
                for name, item in file.items()
                if isinstance(item, h5py.Dataset)
                and np.bytes_(item.attrs.get("MATLAB_class", "")).decode() not in _NOT_NUMBERS
            }
            return file[_choose(shapes, variable, path)][()].T
    shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind not in _NOT_NUMBERS}
    name = _choose(shapes, variable, path)
    if scipy.io.matlab.matfile_version(path)[0]:  # version 4 has another layout
        with path.open("rb") as file:
            find_values(file, path, name, shapes[name])
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None, path: Path) -> str:
    maps = [name for name, shape in shapes.items() if _is_map(shape)]
    if not maps:
        raise InputError(
            f"{path} holds no image. Save the array as a variable of its own, not in a struct or cell."
        )
    name = variable or (maps[0] if len(maps) == 1 else _USUAL_VARIABLE)
    if name not in shapes:
        cause = f"has no array {variable}" if variable else "holds several arrays"
        raise InputError(
            f'{path} {cause}; its images are {", ".join(maps)}. For a mask, name one with variable = "..."; '
            "for a camera's map, save it alone."
        )
    _check_shape(shapes[name], path)
    return name
