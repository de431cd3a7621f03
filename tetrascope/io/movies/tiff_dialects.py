"""What each program's TIFFs say about their frames."""

import json
import math
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tetrascope.io.movies import micro_manager
from tetrascope.io.movies.header_values import (
    channel_metadata,
    grid_labels,
    length_um,
    number,
    pixel_metadata,
    unsigned_step_doubt,
)
from tetrascope.io.movies.metamorph import read_stk
from tetrascope.io.movies.ome import OmeHeader
from tetrascope.io.movies.ome_sets import ome_header
from tetrascope.io.movies.recording import parse_description
from tetrascope.io.movies.source import FrameLabels, no_labels, quiet_logger
from tetrascope.io.movies.tiff_pages import MICRO_MANAGER_TAG, TiffPages


@dataclass(frozen=True)
class Dialect:
    labels: Callable[[int], FrameLabels] = no_labels
    metadata: dict[str, Any] = field(default_factory=dict)
    ome: OmeHeader | None = None


def dialect_of(pages: TiffPages, count: int, path: Path) -> Dialect:
    first = pages.first
    if recorded := parse_description(first.description, path):
        return Dialect(lambda index: _recorded_labels(pages[index], path), recorded[1])
    if MICRO_MANAGER_TAG in first.tags:  # its OME and ImageJ texts repeat these tags, less reliably
        dialect = _micro_manager(lambda index: pages[index].tags.valueof(MICRO_MANAGER_TAG), first)
        return replace(dialect, metadata=dialect.metadata | channel_metadata(_summary(pages).get("ChNames")))
    if first.is_ome:
        ome = ome_header(first.description, path)
        return Dialect(ome.labels, ome.metadata(), ome)
    if first.is_stk:
        with quiet_logger("tifffile"), np.errstate(all="ignore"):
            return Dialect(*read_stk(pages.tiff.stk_metadata or {}, count))
    if first.is_imagej:
        return _imagej(pages.tiff.imagej_metadata or {}, first, count)
    described = array_description(first)
    axes, sizes = described.get("axes", ""), described.get("shape", ())
    if len(axes) == len(sizes) and count <= math.prod(sizes[:-2]):
        return _grid(axes[:-2], sizes[:-2])
    return Dialect()


def array_description(page: tifffile.TiffPage) -> dict[str, Any]:
    """The shape, and perhaps the axes, of the array that tifffile was given."""
    text = page.shaped_description or ""
    return json.loads(text) if text.startswith("{") else {}


def _recorded_labels(page: tifffile.TiffPage, path: Path) -> FrameLabels:
    recorded = parse_description(page.description, path)
    return FrameLabels(recorded[0]) if recorded else FrameLabels()


def _grid(axes: str, sizes: Sequence[int]) -> Dialect:
    return Dialect(lambda index: grid_labels(index, axes, sizes))


def _micro_manager(tags_of: Callable[[int], object], first: tifffile.TiffPage) -> Dialect:
    metadata = micro_manager.metadata(tags_of(0), (first.imagelength, first.imagewidth))
    return Dialect(lambda index: micro_manager.labels(tags_of(index)), metadata)


def _summary(pages: TiffPages) -> dict[str, Any]:
    """Micro-Manager's account of the acquisition, which a file saved again by another program lacks."""
    with suppress(ValueError, struct.error), quiet_logger("tifffile"):
        return tifffile.read_micromanager_metadata(pages.tiff.filehandle, {"Summary"}).get("Summary", {})
    return {}


def _imagej(header: dict[str, Any], first: tifffile.TiffPage, count: int) -> Dialect:
    # ImageJ keeps Micro-Manager's tags as the Info of one image, and as the labels of a stack of those.
    texts = header.get("Labels" if count > 1 else "Info", [])
    texts = [texts] if isinstance(texts, str) else texts
    if len(texts) >= count and micro_manager.tags_in(texts[0]):
        dialect = _micro_manager(lambda index: micro_manager.tags_in(texts[index]), first)
    else:
        sizes = {"T": header.get("frames", 1), "Z": header.get("slices", 1), "C": header.get("channels", 1)}
        axes = header.get("order", "czt").upper()[::-1]
        dialect = _grid(axes, [sizes.get(axis, 1) for axis in axes])
    metadata = dialect.metadata | _imagej_pixel(header, first)
    if spacing := number(header.get("spacing")):
        metadata["z_doubt"] = unsigned_step_doubt("ImageJ", spacing, header.get("zunit", header.get("unit")))
    return replace(dialect, metadata=metadata)


def _imagej_pixel(header: dict[str, Any], first: tifffile.TiffPage) -> dict[str, float]:
    pixels, units = first.tags.valueof("XResolution", (0, 1))[:2]
    return pixel_metadata(length_um(units / pixels, header.get("unit"))) if pixels else {}
