"""Zeiss's .czi, through czifile: its 2019 version on Python 3.11, and the rewritten one on later Pythons."""

import html
import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import (
    camera_metadata,
    channel_metadata,
    number,
    origin_metadata,
    pixel_metadata,
    unsigned_step_doubt,
)
from tetrascope.io.movies.series import Series, SeriesChoice, choose_series
from tetrascope.io.movies.source import (
    FrameLabels,
    check_header,
    colour_error,
    no_frame_error,
    quiet_logger,
    reader_library,
)

MAGIC = b"ZISRAWFILE"
_ORDER = "SMBVRITZHC"  # of the axes, the slowest first: scene, tile, ..., time, slice, phase, channel
_OLD_COMPRESSIONS = (0, 1, 4)  # none, JPEG and JPEG XR
_IMAGE = "Metadata/Information/Image"


@dataclass(frozen=True)
class _Plane:
    """An entry of the file's directory, alike for both versions of czifile."""

    entry: Any
    at: dict[str, int]
    shape: tuple[int, ...]  # y, x and colour

    @classmethod
    def of(cls, entry: Any) -> "_Plane":
        is_old = hasattr(entry, "axes")
        axes = (entry.axes if is_old else entry.dims)[:-1]
        at = dict(zip(axes, entry.start, strict=False)) | {"M": max(entry.mosaic_index or 0, 0)}
        if not is_old:
            at["S"] = max(entry.scene_index, 0)
        shape = (*(entry.stored_shape[axes.index(axis)] for axis in "YX"), entry.stored_shape[-1])
        if math.prod(shape) != math.prod(entry.stored_shape):
            raise ValueError("it holds several planes in one block")
        return cls(entry, at, shape)

    @property
    def key(self) -> tuple[int, ...]:
        return tuple(self.at.get(axis, 0) for axis in _ORDER)


class CziStack:
    def __init__(self, file: BinaryIO, path: Path, series: SeriesChoice) -> None:
        self._file, self._size_bytes = file, path.stat().st_size
        self._czi = reader_library("czifile", path).CziFile(file)
        entries, is_torn = self._entries()
        planes = sorted(map(_Plane.of, filter(_is_full_size, entries)), key=lambda plane: plane.key)
        if not planes:
            raise no_frame_error(path)
        self._planes = _of_series(planes, path, series)
        first = self._planes[0]
        self.shape = (len(self._planes), first.shape[0], first.shape[1])
        check_header(path, self.shape, np.dtype(np.uint8))
        _check_pixels(self._planes, path)
        self.dtype = self.read(0).dtype
        self._places = sorted({plane.key[:2] for plane in self._planes})
        self._least = {axis: min(plane.at.get(axis, 0) for plane in self._planes) for axis in "CZ"}
        self._began = _time(self._tags(0))
        described = self._description()
        self.metadata = _metadata(described, self._tags(0), self.shape[1:])
        self.is_cut_short = is_torn or _lacks_planes(planes, described)

    def read(self, index: int) -> np.ndarray:
        block = self._block(self._planes[index].entry)
        if not self._is_whole(block):
            raise ValueError(f"frame {index + 1} reaches beyond its end")
        options = {"resize": False} if hasattr(block.directory_entry, "axes") else {}
        return np.array(block.data(**options)).reshape(self.shape[1:])

    def labels(self, index: int) -> FrameLabels:
        plane, tags = self._planes[index], self._tags(index)
        time_s = (time - self._began).total_seconds() if (time := _time(tags)) and self._began else None
        info = FrameInfo(time_s=time_s, stage_um=number(_tag(tags, "FocusPosition")))
        channel, z_index = (plane.at.get(axis, 0) - self._least[axis] for axis in "CZ")
        return FrameLabels(info, channel, self._places.index(plane.key[:2]), z_index)

    def close(self) -> None:
        self._czi.close()
        self._file.close()

    def _entries(self) -> tuple[list[Any], bool]:
        """The whole blocks, and whether others were lost. With no directory, we walk through the file."""
        with suppress(Exception):  # czifile raises anything on a torn directory
            if self._is_segment(self._czi.header.directory_position, b"ZISRAWDIRECTORY"):
                listed = self._czi.subblock_directory
                whole = sorted((e for e in listed if not e.file_part), key=lambda entry: entry.file_position)
                while whole and not self._is_there(whole[-1]):
                    whole.pop()
                return whole, len(whole) < len(listed)
        found, visited = [], set()
        with suppress(Exception):
            for segment in self._czi.segments():
                if self._file.tell() in visited:  # a damaged length leads in a circle
                    break
                visited.add(self._file.tell())
                if segment.SID == "ZISRAWSUBBLOCK" and self._is_whole(segment):
                    found.append(segment.directory_entry)
        return found, True

    def _is_segment(self, offset_bytes: int, name: bytes) -> bool:
        self._file.seek(min(max(offset_bytes, 0), self._size_bytes))
        return self._file.read(len(name)) == name

    def _is_there(self, entry: Any) -> bool:
        with suppress(Exception):
            return self._is_whole(self._block(entry))
        return False

    def _is_whole(self, block: Any) -> bool:
        return 0 < block.data_size <= self._size_bytes - block.data_offset

    def _block(self, entry: Any) -> Any:
        return entry.data_segment() if hasattr(entry, "axes") else entry.read_segment_data(self._czi)

    def _tags(self, index: int) -> str:
        block = self._block(self._planes[index].entry)
        self._file.seek(block.data_offset - block.metadata_size)
        return html.unescape(self._file.read(max(block.metadata_size, 0)).decode(errors="replace"))

    def _description(self) -> ElementTree.Element:
        with suppress(Exception):  # lost with the file's end, which leaves the frames as good as they were
            if self._is_segment(self._czi.header.metadata_position, b"ZISRAWMETADATA"):
                return ElementTree.fromstring(self._czi.metadata())
        return ElementTree.Element("lost")


def open_czi(file: BinaryIO, path: Path, series: SeriesChoice) -> CziStack:
    with warnings.catch_warnings(action="ignore"), quiet_logger("czifile"):
        return CziStack(file, path, series)


def _is_full_size(entry: Any) -> bool:
    """Not one of the smaller copies that ZEN keeps for display."""
    return not entry.pyramid_type and all(map(int.__ge__, entry.stored_shape, entry.shape))


def _of_series(planes: list[_Plane], path: Path, series: SeriesChoice) -> list[_Plane]:
    """Scenes and tiles of one size are stage positions. Another size is another series."""
    by_shape: dict[tuple[int, ...], list[_Plane]] = {}
    for plane in planes:
        by_shape.setdefault(plane.shape, []).append(plane)
    groups = list(by_shape.values())
    held = [
        Series(f"scene {one[0].key[0] + 1}, channel {one[0].key[-1] + 1}", len(one), *one[0].shape[:2])
        for one in groups
    ]
    return groups[choose_series(path, held, series)]


def _check_pixels(planes: list[_Plane], path: Path) -> None:
    entry = planes[0].entry
    if planes[0].shape[2] > 1:
        raise colour_error(path)
    if hasattr(entry, "axes") and entry.compression not in _OLD_COMPRESSIONS:
        raise InputError(
            f"{path} is compressed in a way that czifile reads only on Python 3.12 and later. "
            "Use one of those, or save the file from ZEN without compression."
        )
    if len({plane.key for plane in planes}) < len(planes) or any(
        p.entry.dtype != entry.dtype for p in planes
    ):
        raise ValueError("its planes are of mixed types, or several claim one place")


def _lacks_planes(planes: list[_Plane], described: ElementTree.Element) -> bool:
    claimed = [number(described.findtext(f"{_IMAGE}/Size{axis}")) or 1 for axis in "TZC"]
    return len(planes) < math.prod(claimed)


def _tag(tags: str, name: str) -> str | None:
    return found[1] if (found := re.search(f"<{name}>([^<]*)<", tags)) else None


def _time(tags: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(_tag(tags, "AcquisitionTime") or "").replace(tzinfo=None)
    return None


def _metadata(described: ElementTree.Element, tags: str, frame_shape: tuple[int, ...]) -> dict[str, Any]:
    pixel_m, step_m = (
        number(described.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")) or 0
        for axis in "XZ"
    )
    channels = f"{_IMAGE}/Dimensions/Channels/Channel"
    exposure_ns = number(_tag(tags, "ExposureTime") or described.findtext(f"{channels}/ExposureTime")) or 0
    return (
        pixel_metadata(1e6 * pixel_m)
        | channel_metadata([channel.get("Name") for channel in described.findall(channels)])
        | camera_metadata(exposure_ns / 1e6, described.findtext(f"{channels}/DetectorSettings/EMGain"))
        | origin_metadata((_tag(tags, "Frame") or "").split(","), frame_shape)
        | ({"z_doubt": unsigned_step_doubt("CZI", step_m, "m")} if step_m else {})
    )
