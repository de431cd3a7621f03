"""The frames of one TIFF file, whichever program wrote it."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from tetrascope.errors import InputError
from tetrascope.io.movies.recording import parse_description
from tetrascope.io.movies.series import SeriesChoice, choose_series, refuse_choice
from tetrascope.io.movies.source import (
    MAX_FRAME_SIDE_PX,
    Block,
    FrameLabels,
    Source,
    Stack,
    check_header,
    colour_error,
    no_frame_error,
)
from tetrascope.io.movies.tiff_dialects import Dialect, array_description, dialect_of
from tetrascope.io.movies.tiff_pages import TiffPages, data_end

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_tiff(file: BinaryIO, path: Path, series: SeriesChoice) -> Source:
    return TiffStack(file, path).chosen(series)


class TiffStack:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path
        self._pages = TiffPages(file, path)
        first = self._pages.first
        # tifffile itself stores an array of three or four frames as the planes of one colour page.
        if first.axes.endswith("S") or ("S" in first.axes and not first.is_shaped):
            raise colour_error(path)
        height, width = first.imagelength, first.imagewidth
        self._planes_per_page = math.prod(first.shape[:-2])
        declared = self._declared_frames(height * width)
        check_header(path, (max(declared, self._planes_per_page), height, width), first.dtype)
        if self._planes_per_page > 4 and first.size > MAX_FRAME_SIDE_PX**2:  # a page is decoded whole
            raise InputError(f"{path} claims a page of shape {first.shape}. Save it with one frame a page.")
        self.dtype: np.dtype = np.dtype(first.dtype)
        self.is_recording = parse_description(first.description, path) is not None
        self._block: Block | None = None
        count, self._is_torn = self._count_frames(declared)
        if self._pages.stk_planes() > count and not self._block:
            raise InputError(
                f"{path} is a compressed or damaged MetaMorph stack. Save it without compression."
            )
        self.shape = (count, height, width)

    def chosen(self, choice: SeriesChoice) -> Source:
        """The whole file, or one of the unrelated images of an OME-TIFF."""
        has_several = self._pages.first.is_ome and self._pages.first.description.count("Pixels ") > 1
        ome = self._dialect.ome if has_several else None
        if ome is None or not (held := ome.series(len(self._pages))):
            refuse_choice(self._path, choice)
            return self
        series, image, numbers = held[choose_series(self._path, [one[0] for one in held], choice)]
        if not numbers:
            raise no_frame_error(self._path)
        first = self._pages[numbers[0]]
        if first.samplesperpixel > 1:
            raise colour_error(self._path)
        shape = (len(numbers), first.imagelength, first.imagewidth)
        check_header(self._path, shape, first.dtype)
        return Stack(
            shape,
            np.dtype(first.dtype),
            lambda index: self._decode(numbers[index], first),
            lambda index: self.labels(numbers[index]),
            ome.metadata(image),
            len(numbers) < series.frames,
            self.close,
        )

    @property
    def is_cut_short(self) -> bool:
        ome = self._dialect.ome
        return self._is_torn or (ome is not None and self.shape[0] < ome.claimed_pages())

    @property
    def metadata(self) -> dict[str, Any]:
        return self._dialect.metadata

    def read(self, index: int) -> np.ndarray:
        if self._block:
            return self._block.read(self._file, index)
        number, plane = divmod(index, self._planes_per_page)
        return self._decode(number, self._pages.first).reshape(-1, *self.shape[1:])[plane]

    def labels(self, index: int) -> FrameLabels:
        return self._dialect.labels(index)

    def close(self) -> None:
        self._pages.tiff.close()
        self._file.close()

    @cached_property
    def _dialect(self) -> Dialect:
        return dialect_of(self._pages, self.shape[0], self._path)

    def _decode(self, number: int, first: tifffile.TiffPage) -> np.ndarray:
        page = self._pages[number]
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"Page {number + 1} of {self._path} is {page.dtype} of shape {page.shape}, unlike the first. "
                "Save the movie as a stack of equal frames."
            )
        return page.asarray(maxworkers=1)

    def _declared_frames(self, frame_px: int) -> int:
        if planes := self._pages.stk_planes():
            return planes
        if self._pages.first.is_imagej:
            return int((self._pages.tiff.imagej_metadata or {}).get("images", 1))
        return math.prod(array_description(self._pages.first).get("shape", ())) // max(frame_px, 1)

    def _count_frames(self, declared: int) -> tuple[int, bool]:
        """The number of whole frames, and whether more were meant to follow."""
        pages = self._pages
        block, in_block = self._find_block(declared)
        held = block.frames_before(pages.size_bytes) if block else 0
        if 0 < held < in_block:
            self._block = block
            return held, True
        pages.find()
        listed = len(pages) * self._planes_per_page
        if listed <= in_block and (declared or pages.is_torn):
            self._block = block
            return in_block, pages.is_torn
        # A recording links a page only once it is whole, so a torn one shows as spare bytes.
        has_spare = self.is_recording and pages.size_bytes > data_end(pages[len(pages) - 1]) + 1
        return listed, pages.is_torn or has_spare or listed < declared

    def _find_block(self, declared: int) -> tuple[Block | None, int]:
        """ImageJ and tifffile put all pixels behind the first page, and list the others last or never."""
        first = self._pages.first
        link = self._pages.link_after(first.offset)
        if not first.dataoffsets or not first.is_final or link is None:
            return None, 0
        stored = self.dtype.newbyteorder(self._pages.tiff.byteorder)
        block = Block(first.dataoffsets[0], first.shape[-2:], stored)
        room = block.frames_before(link)
        if not declared and first.software == "tifffile.py" and not first.subifds:
            declared = room  # no description gives the count, or a cut took it
        is_block = declared > self._planes_per_page and (link == 0 or room >= declared)
        return (block, declared) if is_block else (None, 0)
