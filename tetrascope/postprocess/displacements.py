"""How far linked rows move in one frame and in several, with standard errors from the scatter of blocks."""

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.postprocess import TIME
from tetrascope.postprocess.sample_frame import group_numbers, sample_points_nm
from tetrascope.postprocess.uncertainties import stated_nm
from tetrascope.postprocess.usable_rows import is_merged, usable

MOST_LAG_FRAMES = 10
_LEAST_BLOCKS, _MOST_BLOCKS = 8, 64  # of rows, whose scatter gives the errors; with fewer those are a guess
_BLOCK_LAGS = 4  # a block is this many times as long as the lag, so that it shares little with the next
_LONGEST_PAUSE = 10  # times the mean time between frames; more is no jitter of the clock
_VARIANCE_DOUBT = 0.5  # of a stated variance: real rows scatter up to 1.3 times as much as they say
_GIVE_FRAME_TIME = "Give the time from one frame to the next with --frame-ms (frame_ms in Python)."


def check_frame_time(frame_ms: float | None) -> None:
    if frame_ms is not None and not 0 < frame_ms < np.inf:
        raise InputError(f"A frame time of {frame_ms} ms is not usable. Give a positive one.")


class Displacements:
    """Linked rows by track and frame. `later[lag]` has each one's successor so many frames on, or -1."""

    def __init__(self, table: pd.DataFrame, frame_ms: float | None) -> None:
        check_frame_time(frame_ms)
        if "particle" not in table:
            raise InputError("The table has no tracks. Link it first.")
        if is_merged(table):
            raise InputError("The table is merged, which hides motion. Link the unmerged one.")
        rows = table[usable(table, include_flagged=True) & (table["particle"] >= 0).to_numpy()]
        rows = rows.sort_values(["particle", "frame"])
        self.numbers, frames = pd.factorize(rows["particle"])[0], rows["frame"].to_numpy(np.int64)
        if frame_ms is None and TIME not in rows:
            raise InputError(f"The table does not say when its frames were taken. {_GIVE_FRAME_TIME}")
        times_s = pd.to_numeric(rows[TIME], errors="coerce") if frame_ms is None else frames * frame_ms / 1e3
        self.times_s = np.asarray(times_s, float)
        if len(rows) < _LEAST_BLOCKS:
            raise too_few_steps()
        keys = self.numbers * (np.ptp(frames) + MOST_LAG_FRAMES + 1) + frames
        if (np.diff(keys) == 0).any():
            raise InputError("A track has two rows in one frame, as in tables that were joined. Link again.")
        self.frames, self.groups = frames, group_numbers(rows)
        self.later = {lag: _index_of(keys + lag, keys) for lag in range(1, MOST_LAG_FRAMES + 1)}
        points_um = sample_points_nm(rows) / 1e3
        self.points_um = points_um if np.ptp(points_um[:, 2]) > 0 else points_um[:, :2]
        axes = "xyz"[: self.points_um.shape[1]]
        self.variances_um2 = np.column_stack([stated_nm(rows, axis) / 1e3 for axis in axes]) ** 2
        self.track_count = len(np.unique(self.numbers[self.later[1] >= 0]))  # of those with a step
        self._check_times()

    def _check_times(self) -> None:
        """Across a track's gaps too, since the longer lags span them."""
        if not self.track_count:
            raise too_few_steps()
        gaps = np.diff(self.frames)
        is_spanned = (np.diff(self.numbers) == 0) & (gaps <= MOST_LAG_FRAMES)
        frame_s = np.diff(self.times_s)[is_spanned] / gaps[is_spanned]
        if not (frame_s.min() >= 0 and frame_s.max() < _LONGEST_PAUSE * frame_s.mean()):
            raise InputError(f"The table's times are missing, stand still or jump. {_GIVE_FRAME_TIME}")

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """`moved`, for all steps of one frame."""
        return self.moved(np.flatnonzero(self.later[1] >= 0), 1)

    def moved(self, starts: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """From these rows on: the squared displacements `[row, axis]`, and the times that they took."""
        ends = self.later[lag][starts]
        return (self.points_um[ends] - self.points_um[starts]) ** 2, self.times_s[ends] - self.times_s[starts]

    def growth(self, lags: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Along each axis: D, D without each block in turn, and the doubt that the uncertainties leave in it.

        Each lag is compared with the first from the same rows, since fast tracks may end early. A track's
        last row is often its dimmest, so the growth of the stated variance is taken off. None if too few.
        """
        gains_um2, spans_s = np.zeros(self.points_um.shape), np.zeros(len(self.points_um))
        is_used, noise_um2 = np.zeros(len(spans_s), bool), np.zeros(self.points_um.shape[1])
        for lag in range(2, lags + 1):
            starts = np.flatnonzero((self.later[1] >= 0) & (self.later[lag] >= 0))
            (first_um2, first_s), (later_um2, later_s) = self.moved(starts, 1), self.moved(starts, lag)
            first_ends, later_ends = self.later[1][starts], self.later[lag][starts]
            noisier_um2 = np.nan_to_num(self.variances_um2[later_ends] - self.variances_um2[first_ends])
            gains_um2[starts] += later_um2 - first_um2 - noisier_um2
            spans_s[starts] += later_s - first_s
            noise_um2 += noisier_um2.sum(axis=0)
            is_used[starts] = True
        found = _ratio(gains_um2[is_used], 2 * spans_s[is_used], lags)
        return found and (*found, _VARIANCE_DOUBT * noise_um2 / (2 * spans_s.sum()))

    def msd(self) -> pd.DataFrame:
        lines = []
        for lag, ends in self.later.items():
            squares_um2, times_s = self.moved(np.flatnonzero(ends >= 0), lag)
            if found := _ratio(squares_um2.sum(axis=1, keepdims=True), np.ones(len(times_s)), lag):
                lines.append((lag, times_s.mean(), found[0][0], standard_error(found[1])[0], len(times_s)))
        return pd.DataFrame(lines, columns=["lag_frames", "lag_s", "msd_um2", "error_um2", "pairs"])


def _index_of(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)


def _ratio(values: np.ndarray, weights: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The sum of `values[row, axis]` over that of the weights: of all, and without each block of rows."""
    blocks = min(len(weights) // (_BLOCK_LAGS * lag), _MOST_BLOCKS)
    if blocks < _LEAST_BLOCKS:
        return None
    starts = np.arange(blocks) * len(weights) // blocks
    sums, totals = np.add.reduceat(values, starts), np.add.reduceat(weights, starts)[:, None]
    return sums.sum(axis=0) / totals.sum(), (sums.sum(axis=0) - sums) / (totals.sum() - totals)


def standard_error(jackknifed: np.ndarray) -> np.ndarray:
    return np.sqrt((len(jackknifed) - 1) * jackknifed.var(axis=0))


def too_few_steps() -> InputError:
    return InputError(
        f"D needs about {2 * _BLOCK_LAGS * _LEAST_BLOCKS} steps in tracks of three frames or more, and the "
        "table has fewer. Record for longer, or check the largest step."
    )
