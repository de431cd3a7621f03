"""The OME-XML of an OME-TIFF: which plane each page is, and where the stage was."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import XMLParser

from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import (
    camera_metadata,
    channel_metadata,
    grid_labels,
    length_um,
    number,
    pixel_metadata,
    unsigned_step_doubt,
)
from tetrascope.io.movies.source import FrameLabels

_UNITS_S = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "min": 60.0}


@dataclass
class _Image:
    pixels: dict[str, str]
    axes: str  # the slowest first
    sizes: list[int]
    infos: dict[int, FrameInfo] = field(default_factory=dict)
    channel_names: list[str] = field(default_factory=list)
    exposure_s: float | None = None

    def plane(self, attributes: dict[str, str], prefix: str) -> int:
        plane = 0
        for axis, size in zip(self.axes, self.sizes, strict=True):
            plane = plane * size + int(attributes.get(prefix + axis, 0))
        return plane


class _Run(NamedTuple):
    """Pages that hold consecutive planes of one image."""

    first_page: int
    pages: int
    image: int
    first_plane: int


def read_ome(xml: str, path: Path) -> tuple[Callable[[int], FrameLabels], dict[str, Any]]:
    """The labels of each page of this file, and the movie's metadata."""
    header = _Header(path.name)
    parser = XMLParser(target=header)
    parser.feed(xml)
    parser.close()
    return header.labels, header.metadata()


class _Header:
    """A parser's target that builds no tree, which for a long movie would be many times the text's size."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._uuid: str | None = None
        self._images: list[_Image] = []
        self._runs: list[_Run] = []
        self._text = ""
        self._named_file: str | None = None
        self._lacks_z_unit = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text = ""
        match tag.rpartition("}")[2]:
            case "OME":
                self._uuid = attributes.get("UUID")
            case "Pixels":
                axes = attributes.get("DimensionOrder", "XYCZT")[:1:-1]
                self._images.append(_Image(attributes, axes, [int(attributes[f"Size{a}"]) for a in axes]))
            case "Channel":
                self._images[-1].channel_names.append(attributes.get("Name", ""))
            case "TiffData":
                self._add_run(attributes)
            case "UUID":
                self._named_file = attributes.get("FileName")
            case "Plane":
                self._add_plane(attributes)

    def data(self, text: str) -> None:
        self._text += text

    def end(self, tag: str) -> None:
        if tag.rpartition("}")[2] != "UUID" or not self._runs:
            return
        is_here = self._text.strip() == self._uuid if self._uuid else self._named_file == self._file_name
        if not is_here:
            self._runs.pop()

    def close(self) -> None:
        if self._images and not self._runs:
            self._runs.append(_Run(0, math.prod(self._images[0].sizes), 0, 0))
        self._runs.sort()

    def labels(self, page: int) -> FrameLabels:
        before = bisect.bisect_right(self._runs, page, key=lambda run: run.first_page)
        if not before or page >= (run := self._runs[before - 1]).first_page + run.pages:
            return FrameLabels()
        image, plane = self._images[run.image], run.first_plane + page - run.first_page
        info = image.infos.get(plane, FrameInfo())
        return replace(grid_labels(plane, image.axes, image.sizes), info=info, position=run.image)

    def metadata(self) -> dict[str, Any]:
        pixels = self._images[0].pixels if self._images else {}
        found = pixel_metadata(length_um(pixels.get("PhysicalSizeX"), pixels.get("PhysicalSizeXUnit", "µm")))
        for image in self._images[:1]:
            found |= channel_metadata(image.channel_names) | camera_metadata(1e3 * (image.exposure_s or 0))
        if self._lacks_z_unit:
            found["z_doubt"] = "Its OME header gives stage positions, but no unit of length for them."
        elif step := number(pixels.get("PhysicalSizeZ")):
            found["z_doubt"] = unsigned_step_doubt("OME", step, pixels.get("PhysicalSizeZUnit", "µm"))
        return found

    def _add_run(self, attributes: dict[str, str]) -> None:
        image = self._images[-1]
        pages = int(attributes.get("PlaneCount", 1 if "IFD" in attributes else math.prod(image.sizes)))
        first_plane = image.plane(attributes, "First")
        self._runs.append(_Run(int(attributes.get("IFD", 0)), pages, len(self._images) - 1, first_plane))

    def _add_plane(self, attributes: dict[str, str]) -> None:
        # Unlike a pixel's size, a position with no unit is not in µm: the schema leaves it arbitrary.
        stage_um = length_um(attributes.get("PositionZ"), attributes.get("PositionZUnit"))
        self._lacks_z_unit |= stage_um is None and "PositionZ" in attributes
        image, time_s = self._images[-1], _seconds(attributes, "DeltaT")
        image.infos[image.plane(attributes, "The")] = FrameInfo(time_s=time_s, stage_um=stage_um)
        image.exposure_s = image.exposure_s or _seconds(attributes, "ExposureTime")


def _seconds(attributes: dict[str, str], key: str) -> float | None:
    time, unit_s = number(attributes.get(key)), _UNITS_S.get(attributes.get(f"{key}Unit", "s"))
    return None if time is None or unit_s is None else time * unit_s
