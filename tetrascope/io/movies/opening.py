"""Movies on disk, read a frame at a time."""

import operator
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from tetrascope.errors import warn
from tetrascope.frames import FrameInfo
from tetrascope.io.movies import stack_checks
from tetrascope.io.movies.file_sets import find_files
from tetrascope.io.movies.formats import open_file
from tetrascope.io.movies.joined_files import JoinedFiles
from tetrascope.io.movies.series import SeriesChoice
from tetrascope.io.movies.source import FrameLabels, Source, read_errors
from tetrascope.io.movies.tiff_stack import TiffStack


def open_movie(path: str | Path, series: int | str | None = None) -> "Movie":
    """Open a movie, to read its frames on demand.

    Parameters
    ----------
    path
        A TIFF of any kind; a .stk, .sif, .nd2, .czi, .lif, .spe, HDF5, .mat or .npy file; or a folder of
        images, Andor spool files or OME-Zarr. Of a movie in parts, the first file or the folder.
    series
        Which of several unrelated movies in one file: its number, from 1, or its name.

    Returns
    -------
    Movie
        Indexed like an array `[frame, y, x]`, in ADU as stored. It has `shape`, `dtype`, `metadata` and
        `info(index)`, and closes at the end of a `with` block.

    Raises
    ------
    InputError
        If it is missing, damaged, or not a movie of grey frames. If it holds several series and none was
        chosen, the error lists them.

    Warns
    -----
    TetrascopeWarning
        If it was cut short.

    Examples
    --------
    >>> import numpy as np, tetrascope
    >>> np.save("frames.npy", np.zeros((5, 32, 48), np.uint16))
    >>> with tetrascope.open_movie("frames.npy") as movie:
    ...     len(movie), movie[0].shape
    (5, (32, 48))
    """
    return Movie(Path(path), series)


class Movie:
    """Frames [frame, y, x], indexed like an array. Safe to read from several threads, and after `close`.

    Channels and stage positions come in the order stored, and `labels` tells them apart. Where another
    program's file states them, `metadata` holds "pixel_nm" (in the sample), "origin_px" (the sensor's column
    and row of the first pixel, in binned pixels), "em_gain", "exposure_ms" and "channel_names". "z_doubt" is
    a sentence on why the file does not give the z of its frames.
    """

    ndim = 3

    def __init__(self, path: Path, series: SeriesChoice = None) -> None:
        self.path, self.series = path, series
        self._source: Source | None = None
        self._lock = threading.Lock()
        with read_errors(path):
            self._files = find_files(path.absolute())  # the working folder may change before a reopening
        with self._reading() as source:
            self.shape, self.dtype, self.is_cut_short = source.shape, source.dtype, source.is_cut_short
            self.metadata = dict(source.metadata)
            source.read(0)  # an unsupported compression should show now, not in the middle of a job
            is_recording = isinstance(source, TiffStack) and source.is_recording
            sample = [] if is_recording else stack_checks.sample_labels(source)
        if doubt := stack_checks.z_doubt(sample, self.metadata.pop("z_doubt", None)):
            self.metadata["z_doubt"] = doubt
        self._is_z_stale = stack_checks.is_stale(sample)
        self._warn_of_gaps()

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
        info = self.labels(index).info
        return replace(info, stage_um=None) if self._is_z_stale else info

    def labels(self, index: int) -> FrameLabels:
        """The frame's channel, stage position and slice, as its file states them."""
        index = self._checked(index)
        with self._reading() as source:
            return source.labels(index)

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

    def _warn_of_gaps(self) -> None:
        if self._files.warning:
            warn("file-set", self._files.warning)
        if self.is_cut_short:
            warn("cut-short", f"{self.path} was cut short; using its {len(self)} whole frames.")

    def _open(self) -> Source:
        files = self._files
        if len(files.names) > 1:
            return JoinedFiles(files, self.series)
        return open_file(files.folder / files.names[0], self.series)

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
        with self._lock, read_errors(self.path):
            if self._source is None:
                self._source = self._open()
            try:
                yield self._source
            except Exception:
                self._release()  # on Windows an open file cannot be replaced by a good one
                raise

    def _release(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()
