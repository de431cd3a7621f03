"""Movies on disk, read a frame at a time."""

import operator
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from tetrascope.errors import InputError, TetrascopeError, TetrascopeWarning
from tetrascope.frames import FrameInfo
from tetrascope.io import tiff_stack


class Source(Protocol):
    """One open file of one format. Movie does the locking and the indexing, and words the errors."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    metadata: dict[str, Any]
    problems: list[str]  # what the user should be warned of

    def read(self, index: int) -> np.ndarray: ...
    def info(self, index: int) -> FrameInfo: ...
    def close(self) -> None: ...


Opener = Callable[[Path], Source]
_OPENERS: dict[tuple[bytes, ...], Opener] = {tiff_stack.MAGICS: tiff_stack.TiffStack}  # by first bytes


def open_movie(path: str | Path) -> "Movie":
    """Open a recording or a TIFF stack. Raises InputError if it cannot be read."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the movie file in it.")
    with _read_errors(path), path.open("rb") as file:
        start = file.read(16)
    for magics, opener in _OPENERS.items():
        if start.startswith(magics):
            return Movie(path, opener)
    raise InputError(f"{path} is {'not a TIFF file' if start else 'empty'}. Give a movie saved as TIFF.")


class Movie:
    """Frames [frame, y, x], indexed like an array. Safe to read from several threads, and after `close`."""

    ndim = 3

    def __init__(self, path: Path, opener: Opener) -> None:
        self.path = path
        self._source: Source | None = None
        self._lock = threading.Lock()
        self._opener = opener
        self._absolute_path = path.absolute()  # the working folder may change before a reopening
        with self._reading() as source:
            self.shape, self.dtype, self.metadata = source.shape, source.dtype, source.metadata
            source.read(0)  # an unsupported compression should show now, not in the middle of a job
        for problem in source.problems:
            warnings.warn(problem, TetrascopeWarning, stacklevel=3)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        frames, *within = key if isinstance(key, tuple) else (key,)
        region = tuple(within)
        if not isinstance(frames, slice) and np.ndim(frames) == 0:
            return self._read(frames)[region]
        indices = np.arange(len(self))[frames]
        images = np.empty((len(indices), *np.empty(self.shape[1:], bool)[region].shape), self.dtype)
        for row, index in enumerate(indices):
            images[row] = self._read(index)[region]
        return images

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("A movie is on disk, so it cannot become an array without a copy.")
        return np.asarray(self[:], dtype)

    def info(self, index: int) -> FrameInfo:
        index = self._checked(index)
        with self._reading() as source:
            return source.info(index)

    def close(self) -> None:
        with self._lock:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self._release()

    def __repr__(self) -> str:
        return f"Movie({str(self.path)!r}, shape={self.shape}, dtype={self.dtype})"

    def _read(self, index: int) -> np.ndarray:
        index = self._checked(index)
        with self._reading() as source:
            return source.read(index)

    def _checked(self, index: int) -> int:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path} has {len(self)} frames, so none at index {index}.")
        return operator.index(index) % len(self)

    @contextmanager
    def _reading(self) -> Iterator[Source]:
        with self._lock, _read_errors(self.path):
            if self._source is None:
                self._source = self._opener(self._absolute_path)
            try:
                yield self._source
            except Exception:
                self._release()  # on Windows an open file cannot be replaced by a good one
                raise

    def _release(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()


@contextmanager
def _read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (TetrascopeError, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except Exception as error:  # a decoder fed a damaged file can raise anything
        raise InputError(
            f"Cannot read {path}: {error}. If it is damaged, copy it again; otherwise open it in Fiji and "
            "save it as a plain TIFF."
        ) from error
