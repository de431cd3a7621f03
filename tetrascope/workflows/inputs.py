"""The forms in which users hand over movies and calibrations."""

import itertools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from tetrascope.errors import InputError, warn
from tetrascope.io.movies.opening import Movie, open_movie
from tetrascope.io.movies.patterns import expand_patterns
from tetrascope.io.movies.series import SeriesChoice
from tetrascope.roi import OriginsLike, Roi, checked_origins
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.movie_view import MovieView

Frames = Movie | MovieView | np.ndarray
MovieLike = str | os.PathLike | Movie | np.ndarray
CalibrationLike = Calibration | str | os.PathLike


def as_frames(movie: Any, series: SeriesChoice = None) -> Movie | np.ndarray:
    """A path, a Movie, or an array `[frame, y, x]` or `[y, x]`."""
    if isinstance(movie, str | os.PathLike):
        return open_movie(os.fspath(movie), series)
    if isinstance(movie, Movie):
        return movie
    frames = np.asarray(movie)
    if frames.ndim not in (2, 3) or frames.dtype.kind not in "uif":
        raise InputError(
            f"Images must be numbers, [frame, y, x], not {frames.dtype} of shape {frames.shape}."
        )
    return frames if frames.ndim == 3 else frames[None]


def as_movies(
    movies: MovieLike | Sequence[MovieLike], series: SeriesChoice = None, is_ordered: bool = True
) -> list[Frames]:
    """One movie or several, with patterns expanded. A list of single images is one movie.

    `is_ordered` says that they follow each other in time, so that a list which looks missorted is warned of.
    """
    is_one = not isinstance(movies, list | tuple) or (
        movies and all(isinstance(m, np.ndarray) and m.ndim == 2 for m in movies)
    )
    given: Any = [movies] if is_one else movies
    if not given:
        raise InputError("No movie was given. Give at least one.")
    found: list[Frames] = []
    for are_paths, some in itertools.groupby(given, lambda one: isinstance(one, str | os.PathLike)):
        found += [
            as_frames(one, series) for one in (expand_patterns(some, is_ordered) if are_paths else some)
        ]
    return found


def as_calibration(calibration: CalibrationLike) -> Calibration:
    return calibration if isinstance(calibration, Calibration) else Calibration.load(os.fspath(calibration))


def warn_if_failed(calibration: Calibration) -> None:
    if calibration.verdict == "fail":
        warn(
            "failed-calibration",
            f"This calibration failed its checks, so do not trust the positions. {calibration.reasons[0]}",
        )


def checked_calibration(calibration: CalibrationLike) -> Calibration:
    """The calibration, with a warning if it failed its own checks."""
    warn_if_failed(calibration := as_calibration(calibration))
    return calibration


def name_of(frames: Frames) -> str:
    if isinstance(frames, MovieView):
        return frames.name
    return str(frames.path) if isinstance(frames, Movie) else "the array"


def rois_of(movies: list[Frames], origin_px: OriginsLike | None = None) -> list[Roi]:
    """With the origins that the user gave, or else those that the files recorded."""
    if origin_px is None:
        recorded = [metadata_of(movie).get("origin_px") for movie in movies]
        origins = [None if one is None else checked_origins(one, 1, "file")[0] for one in recorded]
    else:
        origins = list(checked_origins(origin_px, len(movies), "file(s)"))
    return [Roi(movie.shape[1:], origin) for movie, origin in zip(movies, origins, strict=True)]


def metadata_of(frames: Frames) -> dict[str, Any]:
    return {} if isinstance(frames, np.ndarray) else frames.metadata
