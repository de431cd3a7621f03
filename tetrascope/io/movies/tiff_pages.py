"""The chain of a TIFF's pages, in eight bytes a page.

tifffile decodes the pages, but its own list of them follows the stray bytes of a torn directory, and for
ever if they lead in a circle.
"""

import struct
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import tifffile

from tetrascope.io.movies.source import no_frame_error, quiet_logger

MICRO_MANAGER_TAG = 51123
_DESCRIPTION_TAG = 270
_STK_PLANES_TAG = 33629
_MAX_TAGS = 4096  # a page that claims more is damaged


class TiffPages:
    """The pages whose pixels are all there. `is_torn` says that something was meant to follow."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file = file
        with quiet_logger("tifffile"):
            self.tiff = tifffile.TiffFile(file)
        if not self.tiff.pages:
            raise ValueError("it has no first page")
        self.first = self.tiff.pages.first
        self.size_bytes = self.tiff.filehandle.size
        self._path = path
        self._offsets = array("Q")
        self.is_torn = False

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, number: int) -> tifffile.TiffPage:
        if number == 0:
            return self.first
        self.tiff.filehandle.seek(self._offsets[number])
        with quiet_logger("tifffile"):
            return tifffile.TiffPage(self.tiff, index=number)

    def find(self) -> None:
        self._follow_links()
        while self._offsets and not self._is_whole(len(self) - 1):
            self._offsets.pop()
            self.is_torn = True
        if not self._offsets:
            raise no_frame_error(self._path)
        self.is_torn |= self._lost_its_text(self.first) or self._lost_its_text(self[len(self) - 1])

    def link_after(self, offset: int) -> int | None:
        """Where the next directory lies: 0 after the last, None if this one is torn."""
        layout = self.tiff.tiff
        entries = self._entries(offset)
        link = self._file.read(layout.offsetsize)
        if not entries or len(link) < layout.offsetsize:
            return None
        return struct.unpack(layout.offsetformat, link)[0]

    def stk_planes(self) -> int:
        """How many a MetaMorph file claims, or 0. It is the length of a tag whose values a cut may take."""
        counts = (count for code, count in self._codes_and_counts(self.first) if code == _STK_PLANES_TAG)
        return next(counts, 0)

    def _codes_and_counts(self, page: tifffile.TiffPage) -> Iterator[tuple[int, int]]:
        entry = "H2xQ8x" if self.tiff.is_bigtiff else "H2xI4x"
        return struct.iter_unpack(self.tiff.byteorder + entry, self._entries(page.offset))

    def _entries(self, offset: int) -> bytes:
        if offset + self.tiff.tiff.tagnosize > self.size_bytes:
            return b""
        self._file.seek(offset)
        (count,) = struct.unpack(self.tiff.tiff.tagnoformat, self._file.read(self.tiff.tiff.tagnosize))
        return self._file.read(count * self.tiff.tiff.tagsize) if count <= _MAX_TAGS else b""

    def _follow_links(self) -> None:
        offsets = self._offsets
        offset: int | None = self.first.offset
        while offset and offset < self.size_bytes:
            if offsets and offset == offsets[len(offsets) // 2]:  # Floyd's test, which needs no set
                raise ValueError("its pages are linked in a circle")
            offsets.append(offset)
            offset = self.link_after(offset)
        self.is_torn = offset != 0

    def _is_whole(self, number: int) -> bool:
        try:
            return 0 < data_end(self[number]) <= self.size_bytes
        except (ValueError, IndexError, struct.error):
            return False

    def _lost_its_text(self, page: tifffile.TiffPage) -> bool:
        """Descriptions are often written last, and tifffile drops a tag that points past the file's end."""
        codes = self._codes_and_counts(page)
        texts = (_DESCRIPTION_TAG, MICRO_MANAGER_TAG)
        return sum(code in texts for code, _ in codes) > sum(tag.code in texts for tag in page.tags)


def data_end(page: tifffile.TiffPage) -> int:
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)), default=0)
