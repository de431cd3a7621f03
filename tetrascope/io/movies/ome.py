"""The OME-XML of an OME-TIFF: which plane each page is, and where the stage was."""

import bisect
import math
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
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
from tetrascope.io.movies.series import Series
from tetrascope.io.movies.source import FrameLabels

_UNITS_S = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "min": 60.0}


@dataclass
class _Image:
    name: str
    pixels: dict[str, str]
    axes: str  # the slowest first
    sizes: list[int]
    infos: dict[int, FrameInfo] = field(default_factory=dict)
    channel_names: list[str] = field(default_factory=list)
    exposure_s: float | None = None

    @property
    def kind(self) -> tuple[str | None, ...]:
        """What the stage positions of one acquisition share, even if it was stopped early."""
        return tuple(self.pixels.get(key) for key in ("SizeX", "SizeY", "SizeZ", "SizeC", "Type"))

    def series(self) -> Series:
        return Series(self.name, math.prod(self.sizes), int(self.pixels["SizeY"]), int(self.pixels["SizeX"]))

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


class _File(NamedTuple):
    """Empty for the file that holds the XML."""

    name: str = ""
    uuid: str = ""


class OmeDocument:
    """A parser's target that builds no tree, which for a long movie would be many times the text's size."""

    def __init__(self, xml: str) -> None:
        self.images: list[_Image] = []
        self.runs: dict[_File, list[_Run]] = {}
        self.lacks_z_unit = False
        self._text = self._name = ""
        self._file = _File()
        parser = XMLParser(target=self)
        parser.feed(xml)
        parser.close()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text = ""
        match tag.rpartition("}")[2]:
            case "Image":
                self._name = attributes.get("Name", "unnamed")
            case "Pixels":
                axes = attributes.get("DimensionOrder", "XYCZT")[:1:-1]
                sizes = [int(attributes[f"Size{axis}"]) for axis in axes]
                self.images.append(_Image(self._name, attributes, axes, sizes))
            case "Channel":
                self.images[-1].channel_names.append(attributes.get("Name", ""))
            case "TiffData":
                self._file, self._run = _File(), self._read_run(attributes)
            case "UUID":
                self._file = _File(PureWindowsPath(attributes.get("FileName", "")).name)
            case "Plane":
                self._add_plane(attributes)

    def data(self, text: str) -> None:
        self._text += text

    def end(self, tag: str) -> None:
        match tag.rpartition("}")[2]:
            case "UUID":
                self._file = self._file._replace(uuid=self._text.strip())
            case "TiffData":
                self.runs.setdefault(self._file, []).append(self._run)

    def close(self) -> None:
        if self.images and not self.runs:
            self.runs[_File()] = [_Run(0, math.prod(self.images[0].sizes), 0, 0)]

    def _read_run(self, attributes: dict[str, str]) -> _Run:
        image = self.images[-1]
        pages = int(attributes.get("PlaneCount", 1 if "IFD" in attributes else math.prod(image.sizes)))
        return _Run(
            int(attributes.get("IFD", 0)), pages, len(self.images) - 1, image.plane(attributes, "First")
        )

    def _add_plane(self, attributes: dict[str, str]) -> None:
        # Unlike a pixel's size, a position with no unit is not in µm: the schema leaves it arbitrary.
        stage_um = length_um(attributes.get("PositionZ"), attributes.get("PositionZUnit"))
        self.lacks_z_unit |= stage_um is None and "PositionZ" in attributes
        image, time_s = self.images[-1], _seconds(attributes, "DeltaT")
        image.infos[image.plane(attributes, "The")] = FrameInfo(time_s=time_s, stage_um=stage_um)
        image.exposure_s = image.exposure_s or _seconds(attributes, "ExposureTime")


class OmeHeader:
    """What a document says of the file of this name and UUID, which may hold only some of its planes."""

    def __init__(self, document: OmeDocument, file_name: str, uuid: str | None) -> None:
        self._document, self._images, self._file_name = document, document.images, file_name
        files = document.runs
        self._own = {file for file in files if file.uuid == uuid or file == _File()}
        self._own = self._own or {file for file in files if file.name == file_name or len(files) == 1}
        self._runs = sorted(run for file in self._own for run in files[file])

    def files_of_set(self) -> list[str]:
        """The files that hold this one's images and those like them, in order."""
        kinds = {self._images[run.image].kind for run in self._runs}
        starts = [
            (run.image, run.first_plane, self._file_name if file in self._own else file.name)
            for file, runs in self._document.runs.items()
            for run in runs
            if self._images[run.image].kind in kinds
        ]
        return list(dict.fromkeys(name for _, _, name in sorted(starts) if name))

    def claimed_pages(self) -> int:
        if len(self._own) < len(self._document.runs):
            return sum(run.pages for run in self._runs)
        return sum(math.prod(image.sizes) for image in self._images)

    def series(self, page_count: int) -> list[tuple[Series, int, list[int]]]:
        """Each image with its number and its pages, unless all are alike, as stage positions are."""
        if len({self._images[run.image].kind for run in self._runs}) < 2:
            return []
        pages: dict[int, list[int]] = {}
        for run in self._runs:
            pages.setdefault(run.image, []).extend(range(page_count)[run.first_page :][: run.pages])
        return [(self._images[image].series(), image, pages[image]) for image in sorted(pages)]

    def labels(self, page: int) -> FrameLabels:
        before = bisect.bisect_right(self._runs, page, key=lambda run: run.first_page)
        if not before or page >= (run := self._runs[before - 1]).first_page + run.pages:
            return FrameLabels()
        image, plane = self._images[run.image], run.first_plane + page - run.first_page
        info = image.infos.get(plane, FrameInfo())
        return replace(grid_labels(plane, image.axes, image.sizes), info=info, position=run.image)

    def metadata(self, image_index: int | None = None) -> dict[str, Any]:
        """Of an image, by default this file's first."""
        if not self._runs:
            return {}
        image = self._images[self._runs[0].image if image_index is None else image_index]
        pixels = image.pixels
        found = pixel_metadata(length_um(pixels.get("PhysicalSizeX"), pixels.get("PhysicalSizeXUnit", "µm")))
        found |= channel_metadata(image.channel_names) | camera_metadata(1e3 * (image.exposure_s or 0))
        if self._document.lacks_z_unit:
            found["z_doubt"] = "Its OME header gives stage positions, but no unit of length for them."
        elif step := number(pixels.get("PhysicalSizeZ")):
            found["z_doubt"] = unsigned_step_doubt("OME", step, pixels.get("PhysicalSizeZUnit", "µm"))
        return found


def _seconds(attributes: dict[str, str], key: str) -> float | None:
    time, unit_s = number(attributes.get(key)), _UNITS_S.get(attributes.get(f"{key}Unit", "s"))
    return None if time is None or unit_s is None else time * unit_s
