"""The rows of blinking molecules, without fiducials: what a table's own quality is judged from."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from tetrascope.postprocess import MERGE_GAP_FRAMES
from tetrascope.postprocess.blinks import first_rows
from tetrascope.postprocess.sample_frame import group_numbers, sample_points_nm
from tetrascope.postprocess.uncertainties import stated_nm
from tetrascope.postprocess.usable_rows import is_merged, usable

_USUAL_UNCERTAINTY_NM = 20.0  # sideways, to recognize blinks in a table that states none
_PLACE_NM = 300.0  # holds a fiducial's scatter, and its drift within a period
_PERIODS, _LEAST_PERIOD_FRAMES = 20, 100  # a period is far longer than a blink
_LIT_SHARE, _LEAST_LIT_FRAMES = 0.4, 20  # of a period; a fiducial's rows are often flagged
_MOST_ROWS_A_FRAME = 1.1  # a place with more is a dense structure, not one emitter


@dataclass(frozen=True, eq=False)
class Molecules:
    """Sound rows, as arrays. A table without depth has two axes."""

    frames: np.ndarray
    points_nm: np.ndarray  # [row, axis], in the sample
    stated_nm: np.ndarray  # [row, axis], NaN where the table states no uncertainty
    groups: np.ndarray  # by channel and stage position
    focus_nm: np.ndarray  # how far the focus was stepped
    is_merged: bool

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Molecules":
        rows = molecule_rows(table)
        points_nm = sample_points_nm(rows)
        axes = 3 if len(rows) and np.ptp(points_nm[:, 2]) > 0 else 2
        return cls(
            rows["frame"].to_numpy(np.int64),
            points_nm[:, :axes],
            np.column_stack([stated_nm(rows, axis) for axis in "xyz"[:axes]]),
            group_numbers(rows),
            points_nm[:, 2] - rows["z_nm"].to_numpy(float),
            is_merged(table),
        )

    def blinks(self) -> np.ndarray:
        """For each row, the number of the first row of its blink."""
        blinks = np.arange(len(self.frames))
        if self.is_merged:
            return blinks
        axes = self.points_nm.shape[1] if np.isfinite(self.stated_nm).all() else 2
        variances_nm2 = np.nan_to_num(self.stated_nm[:, :axes], nan=_USUAL_UNCERTAINTY_NM) ** 2
        for group in np.unique(self.groups):
            own = np.flatnonzero(self.groups == group)
            rows = self.frames[own], self.points_nm[own, :axes], variances_nm2[own]
            blinks[own] = own[first_rows(*rows, np.ones(len(own), bool), MERGE_GAP_FRAMES)]
        return blinks


def molecule_rows(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[usable(table)]
    return rows[~_is_lasting(rows)]


def _is_lasting(rows: pd.DataFrame) -> np.ndarray:
    """Whether a row lies where one emitter shines for much of a period, or of the one before or after.

    Unlike the search for beads to follow, this links nothing, and also finds those that bleach.
    """
    lasting = np.zeros(len(rows), bool)
    if rows.empty:
        return lasting
    frames = rows["frame"].to_numpy(np.int64) - int(rows["frame"].min())
    frame_count = int(frames.max()) + 1
    periods = int(np.clip(frame_count // _LEAST_PERIOD_FRAMES, 1, _PERIODS))
    least_frames = max(_LIT_SHARE * frame_count / periods, _LEAST_LIT_FRAMES)
    groups, places = group_numbers(rows), rows[["x_nm", "y_nm"]].to_numpy(float) / _PLACE_NM
    for offset in product((0, 0.5), repeat=2):  # an emitter on one grid's border is inside another's cell
        x, y = np.floor(places + offset).T
        place = pd.DataFrame({"x": x, "y": y, "group": groups}).groupby(["x", "y", "group"]).ngroup()
        cells = place.to_numpy() * (periods + 1) + frames * periods // frame_count
        found = pd.Series(frames).groupby(cells).agg(["size", "nunique"])
        is_lit = (found["nunique"] >= least_frames) & (found["size"] <= _MOST_ROWS_A_FRAME * found["nunique"])
        lasting |= np.isin(cells, found.index[is_lit].to_numpy()[:, None] + [-1, 0, 1])
    return lasting
