"""Stacks in HDF5 files, through h5py."""

import itertools
import json
import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.io.movies.arrays import ArrayStack, axis_letters, choose_array
from tetrascope.io.movies.header_values import number, pixel_metadata
from tetrascope.io.movies.series import SeriesChoice

MAGIC = b"\x89HDF\r\n\x1a\n"


def open_hdf5(
    file: BinaryIO, path: Path, series: SeriesChoice, axes_of: Callable[[Any], str | None] | None = None
) -> ArrayStack:
    """`axes_of` gives a dataset's axes, or None if it is no image."""
    import h5py

    file.close()  # HDF5's own handle is faster
    with ExitStack() as on_error:
        root = on_error.enter_context(h5py.File(path, "r", locking=False))
        if "ImarisDataSet" in root.attrs:  # its arrays are padded, and one for each time and channel
            raise InputError(
                f"{path} is an Imaris file, which Tetrascope does not read. Export it as OME-TIFF."
            )
        layouts = {}

        def note(name: str, item: Any) -> None:
            is_array = isinstance(item, h5py.Dataset) and item.ndim >= 2 and item.dtype.kind in "uif"
            if is_array and (axes := (axes_of or _named_axes)(item)):
                layouts[name] = item.shape, axes

        root.visititems(note)
        dataset = root[name := choose_array(path, layouts, series)]
        stack = ArrayStack(path, _fetcher(dataset), layouts[name], dataset.dtype, dataset.chunks, root.close)
        # As Fiji's and ilastik's HDF5 plugins write it, with x last.
        stack.metadata = pixel_metadata(number(np.ravel(dataset.attrs.get("element_size_um", 0))[-1]))
        on_error.pop_all()
    return stack


def _named_axes(dataset: Any) -> str:
    """From ilastik's tags, an attribute like "TYX", or HDF5's own labels."""
    if "axistags" in dataset.attrs:
        names = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    else:
        names = dataset.attrs.get("axes", dataset.attrs.get("DIMENSION_LABELS", ()))
    names = names.decode() if isinstance(names, bytes) else names
    return axis_letters(list(names) if np.iterable(names) else [], dataset.ndim)


def _fetcher(dataset: Any) -> Callable[[tuple[slice, ...]], np.ndarray]:
    """HDF5 gives zeros for what was set aside and never written, as after a crash."""
    if dataset.chunks:
        needed = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
        is_complete = dataset.id.get_num_chunks() >= needed
    else:
        is_complete = dataset.is_virtual or dataset.id.get_storage_size() > 0

    def is_written(region: tuple[slice, ...]) -> bool:
        spans = (range(size)[part] for part, size in zip(region, dataset.shape, strict=True))
        starts = ({at - at % step for at in span} for span, step in zip(spans, dataset.chunks, strict=True))
        return all(dataset.id.get_chunk_info_by_coord(corner).size for corner in itertools.product(*starts))

    def fetch(region: tuple[slice, ...]) -> np.ndarray:
        if not is_complete and not (dataset.chunks and is_written(region)):
            raise ValueError("some of its frames were never written")
        return dataset[region]

    return fetch
