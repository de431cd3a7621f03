"""Princeton Instruments' .spe, from WinView (version 2) and LightField (3). imageio reads the header."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import camera_metadata, number, origin_metadata
from tetrascope.io.movies.raw_stacks import RawStack
from tetrascope.io.movies.source import FrameLabels, check_header, reader_library

HEADER_BYTES = 4100
_MARK, _MARK_AT = struct.pack("<I", 0x01234567), 2996
_FOOTER_OFFSET_AT = 678


def is_spe(start: bytes, path: Path) -> bool:
    return path.suffix.lower() == ".spe" or (not path.suffix and start.startswith(_MARK, _MARK_AT))


def open_spe(file: BinaryIO, path: Path) -> RawStack:
    """imageio's own frames go wrong where LightField puts a time stamp after each, so we read them."""
    if len(header := file.read(HEADER_BYTES)) < HEADER_BYTES:
        raise ValueError("its header is incomplete")
    imageio = reader_library("imageio.v3", path)
    with imageio.imopen(file, "r", plugin="SPE", check_filesize=False) as reader:
        shape, stored = reader.properties().shape, reader.properties().dtype
        check_header(path, shape, stored)
        described = reader.metadata(sdt_control=False)
    if "__xml" not in described:
        _refuse_regions(path, len(described["ROIs"]))
        file.seek(HEADER_BYTES)
        return RawStack(file, path, shape, stored, _winview_metadata(described, shape[1:]))
    (footer_at,) = struct.unpack_from("<Q", header, _FOOTER_OFFSET_AT)
    footer = _parsed(described["__xml"])
    _refuse_regions(path, len(footer.findall("{*}DataFormat/{*}DataBlock/{*}DataBlock")))
    stride_bytes, spare = divmod(footer_at - HEADER_BYTES, shape[0])
    frame_bytes = shape[1] * shape[2] * stored.itemsize
    if spare or stride_bytes < frame_bytes:
        raise ValueError("its frames do not fill the space that its header gives them")
    labels = _labels(file, footer, HEADER_BYTES + frame_bytes, stride_bytes)
    file.seek(HEADER_BYTES)
    metadata = _lightfield_metadata(footer, shape[1:])
    return RawStack(file, path, shape, stored, metadata, labels, gap_bytes=stride_bytes - frame_bytes)


def _refuse_regions(path: Path, count: int) -> None:
    if count > 1:
        raise InputError(f"{path} holds {count} regions of the sensor. Export the one you mean as a TIFF.")


def _parsed(footer: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(footer)
    except ElementTree.ParseError:  # the frames before it are still good
        return ElementTree.Element("lost")


def _winview_metadata(described: dict[str, Any], frame_shape: tuple[int, int]) -> dict[str, Any]:
    metadata, roi = camera_metadata(1e3 * described["exposure_sec"]), described["ROIs"][0]
    if described["geometric"] or 0 in roi["bin"]:  # turned or flipped, the first pixel is another corner
        return metadata
    axes = list(zip(roi["top_left"], roi["bottom_right"], roi["bin"], strict=True))
    origin_px = [(first - 1) // binning for first, _, binning in axes]
    size_px = [(last - first + 1) // binning for first, last, binning in axes]
    return metadata | origin_metadata(origin_px + size_px, frame_shape)


def _lightfield_metadata(footer: ElementTree.Element, frame_shape: tuple[int, int]) -> dict[str, Any]:
    is_multiplying = footer.findtext(".//{*}Adc/{*}Quality") == "ElectronMultiplied"
    em_gain = footer.findtext(".//{*}Adc/{*}EMGain") if is_multiplying else None
    metadata = camera_metadata(footer.findtext(".//{*}ShutterTiming/{*}ExposureTime"), em_gain)
    sensor, area = (
        footer.find(f"{{*}}Calibrations/{{*}}Sensor{part}") for part in ("Information", "Mapping")
    )
    if area is None or (sensor is not None and sensor.get("orientation", "Normal") != "Normal"):
        return metadata
    roi_px = [
        int(area.get(key, -1)) // int(area.get(f"{axis}Binning", 1))
        for key, axis in zip(("x", "y", "width", "height"), "xyxy", strict=True)
    ]
    return metadata | origin_metadata(roi_px, frame_shape)


def _labels(
    file: BinaryIO, footer: ElementTree.Element, first_at: int, stride_bytes: int
) -> Callable[[int], FrameLabels]:
    stamp = footer.find("{*}MetaFormat/{*}MetaBlock/*")
    is_timed = stamp is not None and stamp.get("event") == "ExposureStarted"
    ticks_per_s = number(stamp.get("resolution")) if is_timed and stamp is not None else None

    def labels(index: int) -> FrameLabels:
        if not ticks_per_s:
            return FrameLabels()
        file.seek(first_at + index * stride_bytes)
        return FrameLabels(FrameInfo(time_s=struct.unpack("<q", file.read(8))[0] / ticks_per_s))

    return labels
