"""Nikon's .nd2, through the nd2 library."""

import itertools
import math
import re
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import (
    camera_metadata,
    channel_metadata,
    grid_labels,
    number,
    origin_metadata,
    pixel_metadata,
)
from tetrascope.io.movies.source import (
    FrameLabels,
    Stack,
    check_header,
    colour_error,
    no_frame_error,
    reader_library,
)

MAGICS = (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP  ")  # the second is JPEG 2000's, from before 2008
_END_MARK, _END_BYTES = b"ND2 CHUNK MAP SIGNATURE", 40
_MOST_UNTAKEN = 100_000  # nd2 describes every planned exposure, taken or not, in memory


def open_nd2(file: BinaryIO, path: Path) -> Stack:
    library = reader_library("nd2", path)
    _check_end(file, path)
    with ExitStack() as on_error, warnings.catch_warnings(action="ignore"):
        nd2 = on_error.enter_context(library.ND2File(file))
        stack = _stack(nd2, path)
        on_error.pop_all()
    return stack


def _check_end(file: BinaryIO, path: Path) -> None:
    if file.read(4) == MAGICS[0]:
        file.seek(max(path.stat().st_size - _END_BYTES, 0))
        if not file.read().startswith(_END_MARK):
            raise InputError(
                f"{path} was cut short, and the description of its frames was at its end. Copy it again, "
                "or open it in NIS-Elements and save it anew."
            )
    file.seek(0)


def _stack(nd2: Any, path: Path) -> Stack:
    if nd2.is_rgb:
        raise colour_error(path)
    frame_shape, channels = (nd2.attributes.heightPx, nd2.attributes.widthPx), nd2.sizes.get("C", 1)
    loops = {axis.replace("P", "R"): size for axis, size in nd2.sizes.items() if axis not in "CYX"}
    planned = math.prod(loops.values())
    check_header(path, (planned * channels, *frame_shape), nd2.dtype)
    held = _exposures(nd2, path.stat().st_size) if not nd2.is_legacy else planned
    if not held:
        raise no_frame_error(path)
    infos = _infos(nd2, loops.get("Z", 1)) if planned <= held + _MOST_UNTAKEN else {}

    def read(index: int) -> np.ndarray:
        exposure, channel = divmod(index, channels)
        return np.array(nd2.read_frame(exposure).reshape(channels, *frame_shape)[channel], order="C")

    def labels(index: int) -> FrameLabels:
        place = grid_labels(index, "".join(loops) + "C", [*loops.values(), channels])
        return replace(place, info=infos.get(index // channels, FrameInfo()))

    shape, is_cut_short = (held * channels, *frame_shape), held < max(planned, nd2.attributes.sequenceCount)
    return Stack(shape, nd2.dtype, read, labels, _metadata(nd2, frame_shape), is_cut_short, nd2.close)


def _exposures(nd2: Any, file_bytes: int) -> int:
    """How many there are in a row. For one that is missing, nd2 gives a black image and says nothing."""
    offsets, stored = nd2._rdr._frame_offsets, nd2.attributes
    least_bytes = 0 if stored.compressionType == "lossless" else stored.heightPx * stored.widthBytes
    return next(n for n in itertools.count() if offsets.get(n, math.inf) + least_bytes > file_bytes)


def _infos(nd2: Any, slices: int) -> dict[int, FrameInfo]:
    events = [event for event in nd2.events() if "Index" in event]
    # A piezo's steps are often missing from the recorded z, which is then the focus drive's.
    recorded_um = {number(event.get("Z Coord [µm]")) for event in events} - {None}
    z_key = "Z Coord [µm]" if len(recorded_um) >= slices else "Z-Series"
    return {
        event["Index"]: FrameInfo(time_s=number(event.get("Time [s]")), stage_um=number(event.get(z_key)))
        for event in events
    }


def _metadata(nd2: Any, frame_shape: tuple[int, int]) -> dict[str, Any]:
    found = pixel_metadata(nd2.voxel_size().x)
    if nd2.is_legacy:
        return found
    found |= channel_metadata([one.channel.name for one in nd2.metadata.channels or ()])
    text = nd2.text_info.get("description", "")
    gains = set(re.findall(r"Multiplier: *([0-9.]+)", text))
    if len(gains) == 1 and "Conventional" not in text:
        found |= camera_metadata(em_gain=gains.pop())
    with suppress(KeyError, ValueError):  # these differ between versions of NIS-Elements
        picture = nd2.unstructured_metadata(include={"ImageMetadataSeqLV|0"})["ImageMetadataSeqLV|0"]
        setting, *_ = picture["SLxPictureMetadata"]["PicturePlanes"]["SampleSetting"].values()
        found |= camera_metadata(setting.get("ExposureTime"))
        left, top, right, bottom = setting["CameraSetting"]["FormatQuality"]["SensorUser"].values()
        found |= origin_metadata((left, top, right - left, bottom - top), frame_shape)
    return found
