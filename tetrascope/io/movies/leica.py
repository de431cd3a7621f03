"""Leica's .lif, which liffile describes. The frames of each series lie bare, one after another."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import grid_labels, pixel_metadata
from tetrascope.io.movies.raw_stacks import RawStack
from tetrascope.io.movies.series import Series, SeriesChoice, choose_series
from tetrascope.io.movies.source import (
    FrameLabels,
    check_header,
    colour_error,
    no_frame_error,
    quiet_logger,
    reader_library,
)

MAGIC = b"\x70\0\0\0"
_AXES = {"λ": "C", "Λ": "C"}  # emission and excitation wavelengths are channels too


def open_lif(file: BinaryIO, path: Path, series: SeriesChoice) -> RawStack:
    with quiet_logger("liffile"), reader_library("liffile", path).LifFile(file) as lif:
        images = [image for image in lif.images if not image.is_flim and {"X", "Y"} <= set(image.dims)]
        held = [_series(image) for image in images]
        chosen = choose_series(path, held, series)
        image, shape = images[chosen], held[chosen][1:]
        if "S" in image.dims:
            raise colour_error(path)
        check_header(path, shape, image.dtype)
        try:
            block = image.memory_block
        except KeyError:
            raise no_frame_error(path) from None
        if image.dims[-2:] != ("Y", "X") or block.size > image.nbytes:
            raise InputError(f"{path} does not store {image.path} frame by frame. Export it as a TIFF.")
        x_m = image.coords.get("X", (0, 0))
        metadata, labels = pixel_metadata(1e6 * abs(float(x_m[1] - x_m[0]))), _labels(image)
        file.seek(block.offset)
        return RawStack(file, path, shape, image.dtype, metadata, labels, end_bytes=block.offset + block.size)


def _series(image: Any) -> Series:
    frames = math.prod(size for axis, size in image.sizes.items() if axis not in ("X", "Y", "S"))
    return Series(image.path, frames, image.sizes["Y"], image.sizes["X"])


def _labels(image: Any) -> Callable[[int], FrameLabels]:
    names, sizes = image.dims[:-2], image.shape[:-2]
    axes = "".join(_AXES.get(name, name[0]) for name in names)
    coordinates, stamps = image.coords, image.timestamps
    is_stamped = stamps is not None and len(stamps) == math.prod(sizes)

    def labels(index: int) -> FrameLabels:
        at = zip(names, np.unravel_index(index, sizes or 1), strict=False)
        values = {
            name: float(coordinates[name][i]) for name, i in at if name in {"T", "Z"} & set(coordinates)
        }
        time_s = (
            float((stamps[index] - stamps[0]) / np.timedelta64(1, "s")) if is_stamped else values.get("T")
        )
        info = FrameInfo(time_s=time_s, stage_um=1e6 * values["Z"] if "Z" in values else None)
        return replace(grid_labels(index, axes, sizes), info=info)

    return labels
