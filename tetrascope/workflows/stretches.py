"""A job's frames in stretches of one movie, one stage position and one PSF, which no run may cross."""

import itertools
import uuid
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from tetrascope.calibration.localizer import Localizer
from tetrascope.errors import InputError
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import Frames
from tetrascope.workflows.movie_view import MovieView
from tetrascope.workflows.preparation import FrameSource, prepare_localizers, refocused
from tetrascope.workflows.timeline import Timeline

_MOST_TABLE_BYTES = 3e9


@dataclass(frozen=True, eq=False)
class Stretch:
    movie: Frames
    start: int
    stop: int
    frames_before: int  # in earlier movies
    localizer: Localizer
    key: str  # names the localizer to other processes


def plan_stretches(
    calibration: Calibration,
    sources: list[FrameSource],
    timeline: Timeline,
    focus_depth_um: float | None,
    false_alarms: float,
    check: bool,
) -> tuple[list[Localizer], list[Stretch]]:
    """Also each movie's localizer at the depth of its first frame."""
    movies = [cast(Frames, source.movie) for source in sources]
    ends = np.cumsum([len(movie) for movie in movies])
    if (depths_um := timeline.depths_um(focus_depth_um)) is None:
        depths_um = np.zeros(ends[-1])
        prepared = prepare_localizers(calibration, sources, focus_depth_um, false_alarms, check)
        by_depth = [{0.0: localizer} for localizer in prepared]
    else:
        by_depth = [
            _at_depths(calibration, source, own_um, false_alarms, check)
            for source, own_um in zip(sources, np.split(depths_um, ends[:-1]), strict=True)
        ]
    stretches = []
    for movie, end, localizers in zip(movies, ends.tolist(), by_depth, strict=True):
        before, key = end - len(movie), uuid.uuid4().hex
        own_um = depths_um[before:end]
        changes = (np.diff(timeline.position[before:end]) != 0) | (np.diff(own_um) != 0)
        bounds = sorted({0, *(np.flatnonzero(changes) + 1).tolist(), len(movie)})
        stretches += [
            Stretch(movie, start, stop, before, localizers[own_um[start]], f"{key} {own_um[start]}")
            for start, stop in itertools.pairwise(bounds)
        ]
    return [next(iter(localizers.values())) for localizers in by_depth], stretches


def _at_depths(
    calibration: Calibration, source: FrameSource, depths_um: np.ndarray, false_alarms: float, check: bool
) -> dict[float, Localizer]:
    """The checks see only the frames at the first depth, whose PSF they have."""
    first_um, *others_um = dict.fromkeys(depths_um.tolist())
    if isinstance(source.movie, MovieView):
        source = replace(source, movie=source.movie.part(depths_um == first_um))
    [first] = prepare_localizers(calibration, [source], first_um, false_alarms, check)
    grids = (channel.fitter.grid for channel in first.channels.values())
    if (1 + len(others_um)) * sum(grid.nodes.table.nbytes for grid in grids if grid) > _MOST_TABLE_BYTES:
        raise InputError(
            f"A PSF that changes over the field does not fit in memory at {1 + len(others_um)} focus depths. "
            "Localize fewer depths or a smaller crop at a time, or leave the focus depth out."
        )
    return {first_um: first} | {
        um: refocused(first, calibration, source, um, false_alarms) for um in others_um
    }
