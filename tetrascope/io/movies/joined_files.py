"""A movie that lies in several files, of which a few are open at a time."""

import bisect
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tetrascope.errors import InputError
from tetrascope.io.movies.file_sets import FileSet
from tetrascope.io.movies.formats import open_file
from tetrascope.io.movies.series import SeriesChoice
from tetrascope.io.movies.source import FrameLabels, Source, read_errors

_MOST_OPEN = 8  # channels with a file each are read in turn, and opening a TIFF walks through all its pages


class JoinedFiles:
    def __init__(self, files: FileSet, series: SeriesChoice) -> None:
        self._files, self._series = files, series
        first = open_file(self._path(0), series)
        self._open = {0: first}  # by number, the latest to be used last
        self.shape, self.dtype, self.is_cut_short = first.shape, first.dtype, False
        try:
            self.metadata = first.metadata
            self._starts = self._survey_frames() if files.is_one_per_frame else self._survey_parts()
        except BaseException:
            self.close()
            raise
        self.shape = (self._starts[-1], *first.shape[1:])

    def read(self, index: int) -> np.ndarray:
        number = bisect.bisect_right(self._starts, index) - 1
        with read_errors(self._path(number)):
            return self._file(number).read(index - self._starts[number])

    def labels(self, index: int) -> FrameLabels:
        number = bisect.bisect_right(self._starts, index) - 1
        with read_errors(self._path(number)):
            return self._file(number).labels(index - self._starts[number])

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _survey_parts(self) -> Sequence[int]:
        starts = [0]
        for number in range(self._readable_files()):
            part = self._file(number)
            starts.append(starts[-1] + part.shape[0])
            if part.is_cut_short:  # later frames would get the wrong numbers
                self.is_cut_short = True
                break
        return starts

    def _survey_frames(self) -> Sequence[int]:
        """Opening every file would be slow, and a stray is nearly always the smallest or the largest."""
        count = self._readable_files()
        sizes_bytes = np.fromiter((self._path(n).stat().st_size for n in range(count)), np.int64)
        for number in (0, count - 1, sizes_bytes.argmax(), sizes_bytes.argmin()):
            self._file(int(number))
        return range(count + 1)

    def _readable_files(self) -> int:
        """A crash leaves the last file without a whole frame."""
        count = len(self._files.names)
        try:
            open_file(self._path(count - 1), self._series).close()
        except InputError:
            self.is_cut_short = True
            return count - 1
        return count

    def _path(self, number: int) -> Path:
        return self._files.folder / self._files.names[number]

    def _file(self, number: int) -> Source:
        source = self._open.pop(number, None) or open_file(self._path(number), self._series)
        self._open[number] = source
        if len(self._open) > _MOST_OPEN:
            self._open.pop(next(iter(self._open))).close()
        self._check(source, self._files.names[number])
        return source

    def _check(self, source: Source, name: str) -> None:
        folder, first = self._files.folder, self._files.names[0]
        if self._files.is_one_per_frame and source.shape[0] > 1:
            raise InputError(
                f"{folder} holds several files, and {name} is a stack of {source.shape[0]} frames. "
                "Name the movie files themselves, or a folder with one file for each frame."
            )
        if (source.shape[1:], source.dtype) != (self.shape[1:], self.dtype):
            raise InputError(
                f"The images in {folder} are of mixed sizes or types: {first} is {_layout(self)} and {name} "
                f"is {_layout(source)}. Move the files that are not frames of this movie elsewhere."
            )


def _layout(source: Source) -> str:
    return f"{source.shape[2]} x {source.shape[1]} {source.dtype}"
