"""A file's frames sorted by its axes: stage position after stage position, and colours side by side."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from tetrascope.errors import InputError, warn
from tetrascope.io.movies.opening import Movie
from tetrascope.io.movies.source import FrameLabels
from tetrascope.io.movies.stack_checks import is_stale
from tetrascope.settings import SIDE_BY_SIDE, Settings, tile_count
from tetrascope.workflows.colours import colour_names, match_colours
from tetrascope.workflows.inputs import Frames, name_of
from tetrascope.workflows.movie_view import MovieView

# A file with more channels or positions than this, of one frame each, is a stack with a mislabelled axis.
_MOST_LONE_FRAMES = 4


@dataclass(frozen=True, eq=False)
class SortedMovie:
    """Readings are `[frame, colour]`, and NaN where the file has none."""

    frames: Frames
    positions: dict[Hashable, slice]  # the frames of each, under the file's label
    time_s: np.ndarray
    stage_um: np.ndarray
    commanded_um: np.ndarray
    colour_names: dict[str, str] = field(default_factory=dict)  # the file's, for each channel

    def by_position(self) -> list[Frames]:
        if not isinstance(self.frames, MovieView) or len(self.positions) == 1:
            return [self.frames]
        return [
            self.frames.part(own, f"position {number} of {self.frames.name}")
            for number, own in enumerate(self.positions.values(), 1)
        ]


def sort_movie(frames: Frames, settings: Settings, known_as: Mapping[str, str] | None = None) -> SortedMovie:
    """`known_as` holds the name that each channel had in the calibration's scan."""
    if not isinstance(frames, Movie):
        unknown = np.full((len(frames), 1), np.nan)
        return SortedMovie(frames, {0: slice(0, len(frames))}, unknown, unknown, unknown)
    groups, readings = _survey(frames)
    if _is_mislabelled(frames, groups, settings):
        if len(groups) > 1 or len(frames) <= _MOST_LONE_FRAMES:
            warn(
                "frame-labels",
                f"{name_of(frames)} calls each frame another channel or position. They are read as one.",
            )
        groups = {0: {None: list(range(len(frames)))}}
    colours = list(dict.fromkeys(colour for own in groups.values() for colour in own))
    if all(isinstance(colour, int) for colour in colours):
        colours.sort(key=lambda colour: cast(int, colour))
    metadata, names = dict(frames.metadata), {}
    if len(colours) > 1:
        found = colour_names(frames, colours)
        chosen = match_colours(frames, found, settings, known_as or {})
        colours = [colours[at] for at in chosen]
        names = {own: name for own, at in zip(settings.channels, chosen, strict=True) if (name := found[at])}
        metadata[SIDE_BY_SIDE] = list(settings.channels)
    if len(colours) > 1 or len(groups) > 1:
        metadata.pop("z_doubt", None)  # it was of the file as one stack
    sets = {label: _colour_sets(frames, [own.get(c, []) for c in colours]) for label, own in groups.items()}
    sets = {label: own for label, own in sets.items() if len(own)}
    if not sets:
        raise InputError(
            f"No stage position of {name_of(frames)} has all its channels. Check that it is whole."
        )
    indices, ends = np.concatenate(list(sets.values())), np.cumsum([len(own) for own in sets.values()])
    positions = {
        label: slice(end - len(sets[label]), end) for label, end in zip(sets, ends.tolist(), strict=True)
    }
    time_s, stage_um, commanded_um = readings[:, indices]
    view = MovieView(frames, indices, metadata, name_of(frames))
    return SortedMovie(view, positions, time_s, stage_um, commanded_um, names)


_Groups = dict[Hashable, dict[Hashable, list[int]]]  # the frames of each position and colour


def _survey(movie: Movie) -> tuple[_Groups, np.ndarray]:
    """Also each frame's time, measured and commanded stage position, as three rows."""
    groups: _Groups = {}
    readings = np.full((3, len(movie)), np.nan)
    if movie.labels(0) == movie.labels(-1) == FrameLabels():  # spares opening a folder's every file
        return {0: {None: list(range(len(movie)))}}, readings
    slices: dict[Hashable, dict[Hashable, FrameLabels]] = {}  # of each position and colour
    for index in range(len(movie)):
        labels = movie.labels(index)
        position, colour, info = labels.position or 0, labels.channel or 0, labels.info
        groups.setdefault(position, {}).setdefault(colour, []).append(index)
        slices.setdefault((position, colour), {})[labels.z_index] = labels
        readings[:, index] = np.array([info.time_s, info.stage_um, info.commanded_um], float)
    if any(is_stale(list(own.values())) for own in slices.values()):
        readings[1] = np.nan
    return groups, readings


def _is_mislabelled(movie: Movie, groups: _Groups, settings: Settings) -> bool:
    """Whether the file's only axis is called channels or positions, as libraries do by default."""
    if len(movie) == 1 or sum(map(len, groups.values())) < len(movie):
        return False
    if len(groups) == len(movie):
        return len(movie) > _MOST_LONE_FRAMES
    is_one_set_of_colours = tile_count(settings) > 1 or movie.metadata.get("channel_names")
    return len(groups) == 1 and (len(movie) > _MOST_LONE_FRAMES or not is_one_set_of_colours)


def _colour_sets(movie: Movie, colours: list[list[int]]) -> np.ndarray:
    """`[frame, colour]`. An acquisition may have been stopped within its last set."""
    counts = [len(own) for own in colours]
    if max(counts) - min(counts) > 1 and not movie.is_cut_short:
        raise InputError(
            f"The channels of {name_of(movie)} have {' and '.join(map(str, counts))} frames, so they were "
            "not taken in turn. Save each as a file of its own, for a calibration of one channel."
        )
    if max(counts) > min(counts):
        warn(
            "cut-short",
            f"{np.ptp(counts)} set(s) of colours in {name_of(movie)} are not whole, and are left out.",
        )
    return np.array([own[: min(counts)] for own in colours], int).T
