"""OME-Zarr 0.1 to 0.5 and bare Zarr arrays in a local folder, through TensorStore."""

import bisect
import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tetrascope.frames import FrameInfo
from tetrascope.io.movies.arrays import ArrayStack, axis_letters, choose_array
from tetrascope.io.movies.header_values import (
    channel_metadata,
    length_um,
    pixel_metadata,
    unsigned_step_doubt,
)
from tetrascope.io.movies.natural_order import natural_key
from tetrascope.io.movies.series import SeriesChoice
from tetrascope.io.movies.source import FrameLabels, Stack

MARKERS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_DEEPEST_IMAGE = 3  # a plate's row, column and field
_UNITS_S = {"second": 1.0, "millisecond": 1e-3, "minute": 60.0}


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in MARKERS)


def open_zarr(folder: Path, series: SeriesChoice) -> Stack:
    """Images that are all alike are the stage positions of one acquisition."""
    images = {path.relative_to(folder.parent).as_posix(): _Image(path) for path in _image_folders(folder)}
    layouts = {name: image.layout for name, image in images.items()}
    if series is None and len({(image.layout, image.dtype) for image in images.values()}) == 1:
        chosen = list(images.values())
    else:
        chosen = [images[choose_array(folder, layouts, series)]]
    stacks = [image.stack() for image in chosen]
    starts = [0, *itertools.accumulate(stack.shape[0] for stack in stacks)]

    def locate(index: int) -> tuple[int, int]:
        return (position := bisect.bisect(starts, index) - 1), index - starts[position]

    def read(index: int) -> np.ndarray:
        position, within = locate(index)
        return stacks[position].read(within)

    def labels(index: int) -> FrameLabels:
        position, within = locate(index)
        own = replace(stacks[position].labels(within), info=FrameInfo(time_s=chosen[position].time_s(within)))
        return replace(own, position=position) if len(stacks) > 1 else own

    shape, is_cut_short = (starts[-1], *stacks[0].shape[1:]), any(stack.is_cut_short for stack in stacks)
    return Stack(shape, stacks[0].dtype, read, labels, chosen[0].metadata(), is_cut_short)


def _image_folders(folder: Path, depth: int = 0) -> Iterator[Path]:
    is_array = (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array"
    if is_array or "multiscales" in _attributes(folder):
        yield folder
    elif depth < _DEEPEST_IMAGE:
        for inner in sorted(folder.iterdir(), key=lambda path: natural_key(path.name)):
            if inner.is_dir() and inner.name != "labels":
                yield from _image_folders(inner, depth + 1)


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _attributes(folder: Path) -> dict[str, Any]:
    attributes = _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")
    return attributes.get("ome", attributes)


class _Image:
    """An image at its full resolution."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._attributes = folder, _attributes(folder)
        pyramid = self._attributes.get("multiscales", [{}])[0]
        level = pyramid.get("datasets", [{"path": ""}])[0]
        self._array = _open_array(folder / level["path"])
        self.dtype = self._array.dtype.numpy_dtype
        unnamed = "tczyx" if pyramid else self._attributes.get("_ARRAY_DIMENSIONS", self._array.domain.labels)
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", unnamed)]
        letters = axis_letters([axis["name"] for axis in axes], self._array.ndim)
        self.layout = tuple(self._array.shape), letters
        changes = level.get("coordinateTransformations", []) + pyramid.get("coordinateTransformations", [])
        scales = np.prod([np.ones(len(axes)), *(one["scale"] for one in changes if "scale" in one)], axis=0)
        # A step of 0 or exactly 1 is what writers put where they do not know.
        steps = zip(letters, scales.tolist(), axes, strict=False)
        self._steps = {letter: (step, axis.get("unit")) for letter, step, axis in steps if step not in (0, 1)}

    def stack(self) -> ArrayStack:
        chunk_shape = self._array.chunk_layout.read_chunk.shape
        return ArrayStack(self._folder, self._fetch, self.layout, self.dtype, chunk_shape)

    def time_s(self, index: int) -> float | None:
        step, unit = self._steps.get("T", (0, None))
        if unit not in _UNITS_S:
            return None
        sizes = {axis: size for size, axis in zip(*self.layout, strict=True) if axis not in "YX"}
        return (
            step * _UNITS_S[unit] * int(np.unravel_index(index, list(sizes.values()))[list(sizes).index("T")])
        )

    def metadata(self) -> dict[str, Any]:
        names = [channel.get("label") for channel in self._attributes.get("omero", {}).get("channels", [])]
        found = pixel_metadata(length_um(*self._steps.get("X", (None, None)))) | channel_metadata(names)
        return found | (
            {"z_doubt": unsigned_step_doubt("Zarr", *self._steps["Z"])} if "Z" in self._steps else {}
        )

    def _fetch(self, region: tuple[slice, ...]) -> np.ndarray:
        try:
            return self._array[region].read().result()
        except ValueError as error:
            raise ValueError("some of its chunks are missing or damaged") from error


def _open_array(folder: Path) -> Any:
    import tensorstore

    spec = {
        "driver": "zarr" if (folder / ".zarray").is_file() else "zarr3",
        "kvstore": {"driver": "file", "path": f"{folder.as_posix()}/"},
        "fill_missing_data_reads": False,  # or a frame that was never written would read as black
    }
    try:
        return tensorstore.open(spec, read=True).result()
    except ValueError as error:  # the rest of its text is the place in TensorStore's source
        raise ValueError(str(error).partition(" [")[0]) from error
