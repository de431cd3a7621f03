"""A TIFF that is valid after every page, however the process ends.

A page is written whole before the previous one is linked to it. The file is a classic TIFF, which any
program opens, until it outgrows that; then it turns into a BigTIFF in place. tifffile offers neither.
"""

from array import array
from contextlib import suppress
from pathlib import Path
from struct import Struct
from typing import NamedTuple

import numpy as np

CLASSIC_LIMIT_BYTES = 2**32 - 1
_HEADER_BYTES = 16  # room for either kind
_ASCII, _SHORT, _LONG, _LONG8 = 2, 3, 4, 16
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}


class _Dialect(NamedTuple):
    magic: bytes
    entry_count: Struct
    entry: Struct
    link: Struct
    offset_type: int


_CLASSIC = _Dialect(b"II*\0", Struct("<H"), Struct("<HHII"), Struct("<I"), _LONG)
_BIG = _Dialect(b"II+\0\x08\0\0\0", Struct("<Q"), Struct("<HHQQ"), Struct("<Q"), _LONG8)


class TiffWriter:
    """Appends grey pages of one shape and type to a new file. Raises OSError as the system does."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._dialect = _CLASSIC
        self._end = _HEADER_BYTES
        self._link_at = len(_CLASSIC.magic)
        self._text_offsets = array("Q")
        self._text_sizes = array("Q")

    def __len__(self) -> int:
        return len(self._text_offsets)

    def append(self, image: np.ndarray, description: str) -> None:
        try:
            self._append(np.ascontiguousarray(image, image.dtype.newbyteorder("<")), description)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._end)
            raise

    def close(self) -> None:
        self._file.close()

    def _append(self, image: np.ndarray, description: str) -> None:
        text = description.encode("ascii").ljust(8) + b"\0"  # a shorter one would belong inside its entry
        body = _padded(text) + _padded(image.tobytes())
        directory_bytes = len(self._directory(_BIG, image, 0, 0))
        if not self:
            self._write(0, _CLASSIC.magic.ljust(_HEADER_BYTES, b"\0"))
        if self._dialect is _CLASSIC and self._end + directory_bytes + len(body) > CLASSIC_LIMIT_BYTES:
            self._become_big(image)
        dialect, start = self._dialect, self._end
        directory_bytes = len(self._directory(dialect, image, 0, 0))
        text_at = start + _aligned(directory_bytes)
        self._write(start, _padded(self._directory(dialect, image, text_at, len(text))) + body)
        self._end = text_at + len(body)
        self._write(self._link_at, dialect.link.pack(start))
        self._link_at = start + directory_bytes - dialect.link.size
        self._text_offsets.append(text_at)
        self._text_sizes.append(len(text))

    def _become_big(self, image: np.ndarray) -> None:
        """Write a second chain of directories for the same pages, then switch to it in one small write."""
        start, chain = self._end, bytearray()
        size = len(self._directory(_BIG, image, 0, 0))
        for number, text in enumerate(zip(self._text_offsets, self._text_sizes, strict=True), 1):
            following = start + number * size if number < len(self) else 0
            chain += self._directory(_BIG, image, *text, following)
        self._write(start, bytes(chain))
        self._end = start + len(chain)
        self._write(0, _BIG.magic + _BIG.link.pack(start if chain else 0))
        self._dialect = _BIG
        self._link_at = self._end - _BIG.link.size if chain else len(_BIG.magic)

    @staticmethod
    def _directory(
        dialect: _Dialect, image: np.ndarray, text_at: int, text_bytes: int, following: int = 0
    ) -> bytes:
        height, width = image.shape
        entries = (  # tag, type, count, value
            (256, _LONG, 1, width),
            (257, _LONG, 1, height),
            (258, _SHORT, 1, 8 * image.itemsize),
            (259, _SHORT, 1, 1),  # not compressed
            (262, _SHORT, 1, 1),  # zero is black
            (270, _ASCII, text_bytes, text_at),
            (273, dialect.offset_type, 1, text_at + _aligned(text_bytes)),  # the pixels, in one strip
            (277, _SHORT, 1, 1),  # samples per pixel
            (278, _LONG, 1, height),
            (279, dialect.offset_type, 1, image.nbytes),
            (339, _SHORT, 1, _SAMPLE_FORMATS[image.dtype.kind]),
        )
        packed = b"".join(dialect.entry.pack(*entry) for entry in entries)
        return dialect.entry_count.pack(len(entries)) + packed + dialect.link.pack(following)

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        left = memoryview(data)
        while left:  # an unbuffered write may be partial
            left = left[self._file.write(left) :]


def _aligned(size_bytes: int) -> int:
    return size_bytes + size_bytes % 2  # TIFF offsets are even


def _padded(data: bytes) -> bytes:
    return data.ljust(_aligned(len(data)), b"\0")
