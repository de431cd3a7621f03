"""Some of a movie's frames in another order, with colours that were taken in turn side by side."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tetrascope.io.movies.opening import Movie
from tetrascope.io.movies.source import FrameLabels


@dataclass(frozen=True, eq=False)
class MovieView:
    """Read like a Movie, by a frame's index or a slice."""

    movie: Movie
    indices: np.ndarray  # [frame, colour]: which of the movie's frames
    metadata: dict[str, Any]
    name: str

    @property
    def shape(self) -> tuple[int, int, int]:
        count, colours = self.indices.shape
        return count, self.movie.shape[1], colours * self.movie.shape[2]

    @property
    def is_cut_short(self) -> bool:
        return self.movie.is_cut_short

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, frames: int | slice) -> np.ndarray:
        return np.concatenate([self.movie[colour] for colour in self.indices[frames].T], axis=-1)

    def labels(self, index: int) -> FrameLabels:
        """Those of the first colour."""
        return replace(self.movie.labels(int(self.indices[index, 0])), channel=None, position=None)

    def part(self, frames: slice | np.ndarray, name: str | None = None) -> "MovieView":
        return replace(self, indices=self.indices[frames], name=name or self.name)
