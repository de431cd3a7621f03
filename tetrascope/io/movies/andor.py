"""Andor Solis: .sif files, and the folders that it spools an sCMOS camera's frames into."""

import configparser
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import camera_metadata, origin_metadata
from tetrascope.io.movies.raw_stacks import RawStack
from tetrascope.io.movies.source import Block, FrameLabels, Stack, check_header, no_frame_error
from tetrascope.text import read_text

SIF_MAGIC = b"Andor Technology Multi-Channel File"
SPOOL_FILE = re.compile(r"([0-9]+)spool\.dat", re.IGNORECASE)
_SPOOL_TYPES = {"Mono16": "<u2", "Mono12": "<u2", "Mono32": "<u4"}
_MAX_SIF_READS = 100_000  # sif_parser takes a few hundred, and one line for each frame
_MAX_SIF_FIELD_BYTES = 2**24  # a damaged length must not exhaust the memory
_EXPORT = "Open it in Solis, and save it as .sif or 16-bit TIFF."


def open_sif(file: BinaryIO, path: Path) -> RawStack:
    header = _SifHeader(file)
    file.seek(header.values["offset"])
    return RawStack(file, path, header.shape, np.dtype("<f4"), header.metadata(), header.labels())


def open_spool(folder: Path) -> Stack:
    """sif_parser's own reader of these loads every frame at once, and fails on a file that was cut short."""
    block, width, per_file = _spool_layout(folder)
    frame_shape = (block.frame_shape[0], width)
    check_header(folder, (per_file, frame_shape[0], block.frame_shape[1]), block.stored)
    # The digits of a file's number are written in reverse.
    files = {int(m[1][::-1]): path for path in folder.iterdir() if (m := SPOOL_FILE.fullmatch(path.name))}
    held = 0
    while held % per_file == 0 and held // per_file in files:
        if not (more := min(block.frames_before(files[held // per_file].stat().st_size), per_file)):
            break
        held += more
    if not held:
        raise no_frame_error(folder)

    def read(index: int) -> np.ndarray:
        with files[index // per_file].open("rb") as file:
            return np.ascontiguousarray(block.read(file, index % per_file)[:, :width])

    if (described := _only_file(folder, ".sifx")) is None:  # Solis writes it when the run ends
        return Stack((held, *frame_shape), block.stored, read, is_cut_short=True)
    with described.open("rb") as file:
        header = _SifHeader(file)
    claimed = header.shape[0]
    if math.ceil(claimed / per_file) < math.ceil(held / per_file):
        raise InputError(
            f"{folder} holds {held} frames, but {described.name} describes {claimed}. "
            "Move the files of other runs elsewhere."
        )
    shape = (min(held, claimed), *frame_shape)  # the last file is padded
    return Stack(shape, block.stored, read, header.labels(), header.metadata(), held < claimed)


def _spool_layout(folder: Path) -> tuple[Block, int, int]:
    """The frames of one file with their rows' padding, their true width, and how many a file holds."""
    ini = configparser.ConfigParser(interpolation=None, strict=False)
    if path := _only_file(folder, ".ini"):
        ini.read_string(read_text(path))
    if not ini.has_option("data", "PixelEncoding"):
        raise InputError(f"{folder} lacks the acquisitionmetadata.ini that describes its frames. {_EXPORT}")
    if (encoding := ini["data"]["PixelEncoding"]) not in _SPOOL_TYPES:
        raise InputError(f"{folder} holds {encoding} pixels, which Tetrascope does not read. {_EXPORT}")
    stored = np.dtype(_SPOOL_TYPES[encoding])
    keys = ("AOIHeight", "AOIWidth", "AOIStride", "ImageSizeBytes")
    height, width, row_bytes, image_bytes = (ini.getint("data", key) for key in keys)
    if (
        not 0 < width * stored.itemsize <= row_bytes
        or row_bytes % stored.itemsize
        or image_bytes < height * row_bytes
    ):
        raise ValueError("the sizes in its .ini file contradict each other")
    block = Block(0, (height, row_bytes // stored.itemsize), stored, image_bytes - height * row_bytes)
    return block, width, ini.getint("multiimage", "ImagesPerFile", fallback=1)


def _only_file(folder: Path, ending: str) -> Path | None:
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() == ending]
    return next((path for path in paths if not path.name.lower().startswith((".", "desktop"))), None)


class _SifHeader:
    """What sif_parser reads. It gets this as its file, which raises where it would wait for ever."""

    def __init__(self, file: BinaryIO) -> None:
        # The public np_open reads every frame, or maps the file and so refuses one that was cut short.
        from sif_parser._sif_open import _open as read_header

        self._file, self._reads = file, 0
        self._area: list[int] = []  # which sif_parser reads, but does not pass on
        self.seek, self.tell = file.seek, file.tell
        _, (width, height), count, self.values = read_header(self)
        self.shape = (count, height, width)

    def metadata(self) -> dict[str, Any]:
        return camera_metadata(1e3 * self.values["ExposureTime"], self.values["GainDAC"]) | self._origin()

    def labels(self) -> Callable[[int], FrameLabels]:
        times_s = 1e-6 * np.array([self.values[f"timestamp_of_{index}"] for index in range(self.shape[0])])
        is_timed = len(times_s) > 1 and (np.diff(times_s) > 0).all()
        return lambda index: FrameLabels(FrameInfo(time_s=float(times_s[index]) if is_timed else None))

    def read(self, size_bytes: int) -> bytes:
        self._reads += 1
        is_sane = self._reads < _MAX_SIF_READS and 0 <= size_bytes <= _MAX_SIF_FIELD_BYTES
        if not is_sane or len(data := self._file.read(size_bytes)) < size_bytes:
            raise ValueError("its header is incomplete")
        return data

    def readline(self) -> bytes:
        if not (line := self._file.readline(_MAX_SIF_FIELD_BYTES)):
            raise ValueError("its header is incomplete")
        if re.fullmatch(rb"\s*([1-9][0-9]* ){6}[0-9]+\s*", line):
            self._area = list(map(int, line.split()[:6]))
        return line

    def _origin(self) -> dict[str, Any]:
        if not self._area:
            return {}
        left, top, right, bottom, y_bin, x_bin = self._area
        width, height = right - left + 1, top - bottom + 1
        # For an sCMOS camera, Solis calls the chosen area the whole sensor.
        is_ccd = re.match("D[A-Z][0-9]", self.values["DetectorType"])
        if not is_ccd and (width, height) == self.values["DetectorDimensions"]:
            return {}
        roi_px = ((left - 1) // x_bin, (bottom - 1) // y_bin, width // x_bin, height // y_bin)
        return origin_metadata(roi_px, self.shape[1:])
