"""What every movie format offers to `Movie`, and the limits and wording that they share."""

import errno
import importlib
import logging
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, Protocol

import numpy as np

from tetrascope.errors import InputError, TetrascopeError
from tetrascope.frames import FrameInfo

MAX_FRAME_SIDE_PX = 16_384  # beyond these limits a header is damaged: no camera gives that
MAX_FRAMES = 100_000_000


@dataclass(frozen=True)
class FrameLabels:
    """Where a frame lies in its acquisition, as far as its file says."""

    info: FrameInfo = field(default_factory=FrameInfo)
    channel: Hashable = None
    position: Hashable = None  # on the xy stage
    z_index: Hashable = None


class Source(Protocol):
    """One open movie of one format. Movie does the locking and the indexing."""

    shape: tuple[int, int, int]
    dtype: np.dtype

    @property
    def is_cut_short(self) -> bool: ...
    @property
    def metadata(self) -> dict[str, Any]: ...
    def read(self, index: int, /) -> np.ndarray: ...
    def labels(self, index: int, /) -> FrameLabels: ...
    def close(self) -> None: ...


def no_labels(index: int) -> FrameLabels:
    return FrameLabels()


@dataclass
class Stack:
    """A `Source` made of its parts, for a reader that needs no class of its own."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    read: Callable[[int], np.ndarray]
    labels: Callable[[int], FrameLabels] = no_labels
    metadata: dict[str, Any] = field(default_factory=dict)
    is_cut_short: bool = False
    close: Callable[[], None] = lambda: None


def reader_library(module: str, path: Path) -> ModuleType:
    """One of the extra `all`, whose packages are named as their modules are."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {path} needs {package} ({error}). Install it with `pip install {package}`, or every "
            'reader with `pip install ".[all]"` in Tetrascope\'s folder.'
        ) from error


@contextmanager
def quiet_logger(name: str) -> Iterator[None]:
    """A library logs damage in its own terms; the user gets one plain warning instead."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger(name)
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def check_header(path: Path, shape: tuple[int, int, int], dtype: np.dtype | None) -> None:
    """Refuse what no camera gives, before any memory is set aside for it."""
    if dtype is None or dtype.kind not in "uif":
        raise InputError(f"The pixels of {path} are not plain numbers. Save it as a 16-bit grey stack.")
    count, height, width = shape
    if min(shape) < 1 or max(height, width) > MAX_FRAME_SIDE_PX or count > MAX_FRAMES:
        raise InputError(
            f"{path} claims {count} frame(s) of {width} x {height} pixels; the limits are 1 to {MAX_FRAMES} "
            f"frames and 1 to {MAX_FRAME_SIDE_PX} pixels a side. If it is damaged, copy it again; "
            "otherwise crop it."
        )


def colour_error(path: Path) -> InputError:
    return InputError(
        f"{path} holds colour (RGB) images, not the camera's counts. "
        "Export the raw data again as a 16-bit grey stack."
    )


def no_frame_error(path: Path) -> InputError:
    return InputError(f"{path} ends before its first frame does. Copy or record it again.")


@dataclass(frozen=True)
class Block:
    """Uncompressed frames, one straight after another."""

    offset_bytes: int
    frame_shape: tuple[int, ...]
    stored: np.dtype
    gap_bytes: int = 0  # after each frame

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.frame_shape) * self.stored.itemsize

    def frames_before(self, end_bytes: int) -> int:
        return max(end_bytes + self.gap_bytes - self.offset_bytes, 0) // (self.frame_bytes + self.gap_bytes)

    def read(self, file: BinaryIO, index: int) -> np.ndarray:
        file.seek(self.offset_bytes + index * (self.frame_bytes + self.gap_bytes))
        pixels = np.frombuffer(file.read(self.frame_bytes), self.stored)
        return pixels.reshape(self.frame_shape).astype(self.stored.newbyteorder("="))


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (TetrascopeError, MemoryError):
        raise
    except Exception as error:  # a decoder fed a damaged file can raise anything
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        raise InputError(
            f"Cannot read {path}: {error}. If it is damaged, copy it again; otherwise open it in Fiji and "
            "save it as a plain TIFF."
        ) from error
