"""Two-dimensional maps, such as masks and sCMOS maps, from .mat, .npy and TIFF files."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tetrascope.errors import InputError, TetrascopeError

MAX_MAP_SIDE = 8192
_USUAL_VARIABLE = "physMask"


def read_map(path: Path, variable: str | None = None) -> np.ndarray:
    """A finite float array `[row, column]`. `variable` names one of several in a .mat file."""
    readers = {".mat": _read_mat, ".npy": _read_npy, ".tif": _read_tiff, ".tiff": _read_tiff}
    if not path.is_file():
        raise InputError(f"There is no file {path}. Paths in the settings are relative to the settings file.")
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
        raise InputError(
            f"{path} holds {values.dtype} values. Give real numbers; for a complex mask, its angle."
        )
    if not np.isfinite(values).any():
        raise InputError(f"{path} holds no finite number. Save it again.")
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)  # masks are often NaN outside their disc


def _is_map(shape: tuple[int, ...]) -> bool:
    return sum(n > 1 for n in shape) == 2 and math.prod(shape) >= 16


def _check_shape(shape: tuple[int, ...], path: Path) -> None:
    if not _is_map(shape) or max(shape) > MAX_MAP_SIDE:
        raise InputError(
            f"{path} holds an array of shape {shape}. Give one image, at most {MAX_MAP_SIDE} on a side."
        )


def _read_npy(path: Path, variable: str | None) -> np.ndarray:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_shape(values.shape, path)
    return np.array(values)


def _read_tiff(path: Path, variable: str | None) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(path) as file:
        _check_shape(file.series[0].shape, path)
        return file.series[0].asarray()


def _read_mat(path: Path, variable: str | None) -> np.ndarray:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):  # version 7.3, which stores arrays transposed
        with h5py.File(path, "r") as file:
            shapes = {name: item.shape for name, item in file.items() if isinstance(item, h5py.Dataset)}
            return file[_choose(shapes, variable, path)][()].T
    name = _choose({name: shape for name, shape, _ in scipy.io.whosmat(path)}, variable, path)
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None, path: Path) -> str:
    maps = [name for name, shape in shapes.items() if _is_map(shape)]
    name = variable or (maps[0] if len(maps) == 1 else _USUAL_VARIABLE)
    if name not in shapes:
        held = ", ".join(maps) or "none"
        raise InputError(
            f'Cannot tell which array of {path} to use (its images: {held}). Name one with variable = "...".'
        )
    _check_shape(shapes[name], path)
    return name
