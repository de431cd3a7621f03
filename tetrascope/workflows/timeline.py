"""Where, when and at what focus each frame of a job was taken, and the columns that a table gains by it."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.postprocess import POSITION, TIME, Z_SAMPLE
from tetrascope.settings import Settings
from tetrascope.workflows.focus_steps import stepped_focus_um
from tetrascope.workflows.inputs import metadata_of
from tetrascope.workflows.movie_axes import SortedMovie

MAX_DEPTHS = 40  # each needs a PSF of its own, which takes seconds and tens of MB
_SAME_DEPTH_UM = 0.015  # a stage returns to a plane no better than this


@dataclass(frozen=True, eq=False)
class Timeline:
    """One value for each frame of the table."""

    position: np.ndarray  # from 1
    time_s: np.ndarray | None  # [frame, channel]; None unless every frame has one
    travel_um: np.ndarray | None  # into the sample, from the position's first frame; None unless stepped

    @classmethod
    def of(cls, movies: list[SortedMovie], settings: Settings) -> "Timeline":
        numbers: dict[Hashable, int] = {}
        position = np.concatenate(
            [
                np.full(own.stop - own.start, numbers.setdefault(label, len(numbers) + 1))
                for movie in movies
                for label, own in movie.positions.items()
            ]
        )
        count = len(settings.channels)
        time_s = np.concatenate([np.broadcast_to(one.time_s, (len(one.time_s), count)) for one in movies])
        has_time = len(time_s) and np.isfinite(time_s).all() and (len(time_s) == 1 or np.ptp(time_s) > 0)
        travel_um = _stage_travel_um(movies, position)
        return cls(
            position,
            time_s if has_time else None,
            None if travel_um is None else -settings.stage.z_per_stage * travel_um,
        )

    def depths_um(self, focus_depth_um: float | None) -> np.ndarray | None:
        """How deep the focus was in each frame, if it was stepped from a known depth."""
        if focus_depth_um is None or self.travel_um is None:
            return None
        depths_um, left = np.zeros(len(self.travel_um)), np.ones(len(self.travel_um), bool)
        for _ in range(MAX_DEPTHS):
            travel_um = self.travel_um[left.argmax()]
            alike = left & (abs(self.travel_um - travel_um) < _SAME_DEPTH_UM)
            depths_um[alike], left = focus_depth_um + travel_um, left & ~alike
            if not left.any():
                return depths_um
        raise InputError(
            f"The focus was stepped to more than {MAX_DEPTHS} depths, and with a focus depth each needs a "
            "PSF of its own. Leave --focus-depth-um out; z_sample_nm is then in units of the stage's travel."
        )

    def with_columns(self, table: pd.DataFrame, is_height: bool) -> pd.DataFrame:
        """`is_height` says that z already counts from the coverslip, whatever the focus."""
        frames, added = table["frame"].to_numpy() - 1, {}
        if self.position.max(initial=1) > 1:
            added[POSITION] = self.position[frames]
        if self.time_s is not None:
            added[TIME] = self.time_s[frames, table["channel"].cat.codes.to_numpy()]
        if self.travel_um is not None:
            added[Z_SAMPLE] = table["z_nm"].to_numpy() + (0 if is_height else 1e3 * self.travel_um[frames])
        return table.assign(**added)


def _stage_travel_um(movies: list[SortedMovie], position: np.ndarray) -> np.ndarray | None:
    """Only steps within a movie show a purpose: between two, the user may have made up for drift."""
    levels, is_stepped = [], False
    for movie in movies:
        for own in movie.positions.values():
            commanded_um, stage_um = movie.commanded_um[own, 0], movie.stage_um[own, 0]
            stage_um = commanded_um if np.isfinite(commanded_um).all() else stage_um
            steps_um = None if metadata_of(movie.frames).get("focus_hold") else stepped_focus_um(stage_um)
            is_stepped |= steps_um is not None
            levels.append(np.repeat(stage_um[:1], len(stage_um)) if steps_um is None else steps_um)
    if not is_stepped:
        return None
    levels_um = pd.Series(np.concatenate(levels))
    return (levels_um - levels_um.groupby(position).transform("first")).fillna(0).to_numpy()
