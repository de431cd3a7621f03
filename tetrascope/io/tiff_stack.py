"""The frames of a TIFF: a recording, or a plain, ImageJ or BigTIFF stack."""

import json
import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import tifffile

from tetrascope.errors import InputError
from tetrascope.frames import FrameInfo
from tetrascope.io.recording import parse_description

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class TiffStack:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.problems: list[str] = []
        with _quiet_tifffile():
            self._tiff = tifffile.TiffFile(path)
            try:
                self._survey()
            except BaseException:
                self._tiff.close()
                raise

    def read(self, index: int) -> np.ndarray:
        if self._block_offset is not None:
            self._tiff.filehandle.seek(self._block_offset + index * self._frame_bytes)
            stored = np.dtype(self._tiff.byteorder + self.dtype.char)
            return self._tiff.filehandle.read_array(stored, math.prod(self.shape[1:])).reshape(self.shape[1:])
        number, plane = divmod(index, self._planes_per_page)
        page = self._page(number)
        if (page.shape, page.dtype) != (self._page_shape, self.dtype):
            raise InputError(
                f"Page {number + 1} of {self._path} is {page.dtype} of shape {page.shape}, unlike the first. "
                "Save the movie as a stack of equal frames."
            )
        return page.asarray(maxworkers=1).reshape(-1, *self.shape[1:])[plane]

    def info(self, index: int) -> FrameInfo:
        parsed = parse_description(self._page(index).description, self._path) if self._is_recording else None
        return parsed[0] if parsed else FrameInfo()

    def close(self) -> None:
        self._tiff.close()

    def _page(self, number: int) -> tifffile.TiffPage:
        return cast(tifffile.TiffPage, self._tiff.pages.get(number))

    def _survey(self) -> None:
        first = self._page(0)
        if first.dtype is None or not first.axes.endswith("YX"):
            raise InputError(f"{self._path} does not hold grey images. Save it as a 16-bit grey stack.")
        self.dtype: np.dtype = first.dtype
        self._page_shape = first.shape
        self._planes_per_page = math.prod(first.shape[:-2])  # tifffile stores 3 or 4 frames as one page
        self._frame_bytes = math.prod(first.shape[-2:]) * self.dtype.itemsize
        parsed = parse_description(first.description, self._path)
        self._is_recording = parsed is not None
        self.metadata: dict[str, Any] = parsed[1] if parsed else {}
        count, is_torn = self._count_frames(first)
        self.shape = (count, first.shape[-2], first.shape[-1])
        if not count:
            raise InputError(f"{self._path} ends before its first frame does. Copy or record it again.")
        if is_torn:
            self.problems.append(f"{self._path} was cut short; using its {count} whole frames.")
        if (channels := (self._tiff.imagej_metadata or {}).get("channels", 1)) > 1:
            self.problems.append(
                f"{self._path} has {channels} channels, read as frames in turn. "
                "If they are colours, split them in Fiji first."
            )

    def _count_frames(self, first: tifffile.TiffPage) -> tuple[int, bool]:
        """The number of whole frames, and whether more were meant to follow."""
        self._block_offset: int | None = None
        listed, declared = len(self._tiff.pages), self._declared_frames(first)
        if listed == 1 and declared > self._planes_per_page and first.is_final:
            # ImageJ lists only the first page of a large stack, and a cut loses the list at the file's end.
            self._block_offset = first.dataoffsets[0]
            held = max(self._tiff.filehandle.size - self._block_offset, 0) // self._frame_bytes
            return min(held, declared), held < declared
        whole = listed
        while whole and not self._is_whole(whole - 1):
            whole -= 1
        is_torn = whole < listed or self._goes_on_after(self._page(whole - 1))
        return whole * self._planes_per_page, is_torn

    def _declared_frames(self, first: tifffile.TiffPage) -> int:
        if first.is_imagej:
            return int((self._tiff.imagej_metadata or {}).get("images", 1))
        if (first.shaped_description or "").startswith("{"):
            return math.prod(json.loads(first.shaped_description or "")["shape"]) // math.prod(
                first.shape[-2:]
            )
        return 1

    def _is_whole(self, number: int) -> bool:
        try:
            return 0 < _data_end(self._page(number)) <= self._tiff.filehandle.size
        except (ValueError, IndexError, struct.error):
            return False

    def _goes_on_after(self, last: tifffile.TiffPage) -> bool:
        file, layout = self._tiff.filehandle, self._tiff.tiff
        file.seek(last.offset)
        (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        file.seek(last.offset + layout.tagnosize + tags * layout.tagsize)
        is_linked = any(file.read(layout.offsetsize))
        # A recording links a page only once it is whole, so a torn one shows as spare bytes.
        return is_linked or (self._is_recording and file.size > _data_end(last) + 1)


def _data_end(page: tifffile.TiffPage) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0)


@contextmanager
def _quiet_tifffile() -> Iterator[None]:
    """tifffile logs a torn page in its own terms; the user gets one plain warning instead."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)
