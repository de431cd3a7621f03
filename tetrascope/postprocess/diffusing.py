"""Mean squared displacement (MSD) and the diffusion coefficient, from linked tracks.

For free diffusion along one axis, MSD(t) = 2 D t + a constant from one frame on. Localization error raises
the constant and motion blur lowers it (Berglund, Phys. Rev. E 82, 011917), so D is taken from the slope.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.postprocess import TIME, Z_SAMPLE
from tetrascope.postprocess.history import filtered_columns, steps_of
from tetrascope.postprocess.sample_frame import sample_points_nm
from tetrascope.postprocess.uncertainties import stated_nm
from tetrascope.postprocess.usable_rows import is_merged, usable

MOST_LAG_FRAMES = 10
_LEAST_BLOCKS, _MOST_BLOCKS = 8, 64  # of rows, whose scatter gives the errors; with fewer those are a guess
_BLOCK_LAGS = 4  # a block is this many times as long as the lag, so that it shares little with the next
_LONGEST_PAUSE = 10  # times the mean time between frames; more is no jitter of the clock
_MOST_STEP_SQUARE = 0.22  # of the largest step's square, on average: D is then 2% too low for the steps lost
_VARIANCE_DOUBT = 0.5  # of a stated variance: real rows scatter up to 1.3 times as much as they say
_GIVE_FRAME_TIME = "Give the time from one frame to the next with --frame-ms (frame_ms in Python)."


@dataclass(frozen=True, eq=False)
class Diffusion:
    """`msd` is summed over the axes, and its line is `offset_um2 + 2 * len(axes) * d_um2_per_s * lag_s`."""

    d_um2_per_s: float
    error_um2_per_s: float
    axes: dict[str, tuple[float, float]]  # D along each, and its error
    msd: pd.DataFrame
    offset_um2: float
    fitted_lags: int
    tracks: int

    def __str__(self) -> str:
        along = ", ".join(f"{axis} {_with_error(*found)}" for axis, found in self.axes.items())
        return (
            f"D = {_with_error(self.d_um2_per_s, self.error_um2_per_s)} µm²/s in {len(self.axes)}D, from "
            f"{self.tracks} track(s) at {1e3 * self.msd['lag_s'].iloc[0]:.4g} ms a frame ({along})"
        )

    def __repr__(self) -> str:
        return f"<Diffusion: {self}>"


def diffusion(tracks: pd.DataFrame, frame_ms: float | None = None) -> Diffusion:
    """Measure the mean squared displacement (MSD) of all tracks together, and their diffusion coefficient.

    D comes from how the MSD grows after its first frame, which neither localization error nor motion blur
    changes. It presumes free diffusion: see that the MSD is a straight line. Drift adds to it.

    Parameters
    ----------
    tracks
        A table from `link`. Its tracks may have gaps.
    frame_ms
        The time from one frame to the next, in ms, which may be longer than the exposure. By default the
        table's `time_s` is used.

    Returns
    -------
    Diffusion
        With `d_um2_per_s` and its standard error `error_um2_per_s`; `axes`, the same pair for "x", "y"
        and, if z varies, "z"; and `msd`, a table of `lag_frames`, `lag_s`, `msd_um2`, `error_um2`, `pairs`.

    Raises
    ------
    InputError
        If the table is not linked, is merged, states no times and none is given, or has too few steps.

    Warns
    -----
    TetrascopeWarning
        If long steps were lost, to the largest step of `link` or to a filter in z.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tetrascope
    >>> steps_nm = np.random.default_rng(0).normal(0, 100, (2000, 3))  # 0.5 µm²/s, at 10 ms a frame
    >>> walk = pd.DataFrame(steps_nm.cumsum(axis=0), columns=["x_nm", "y_nm", "z_nm"])
    >>> found = tetrascope.diffusion(walk.assign(frame=range(1, 2001), particle=0), frame_ms=10)
    >>> round(found.d_um2_per_s, 1), round(found.error_um2_per_s, 2)
    (0.5, 0.02)
    """
    rows = _Tracks(tracks, frame_ms)
    _warn_of_lost_steps(tracks, rows)
    lags = _lags_to_fit(rows)
    fitted = rows.growth(lags)
    if fitted is None:
        raise _too_few_steps()
    (by_axis, jackknifed, doubt), msd = fitted, rows.msd()
    errors = np.hypot(_error(jackknifed), doubt)
    return Diffusion(
        float(by_axis.mean()),
        float(np.hypot(_error(jackknifed.mean(axis=1)), doubt.mean())),
        {axis: (float(d), float(error)) for axis, d, error in zip("xyz", by_axis, errors, strict=False)},
        msd,
        float(msd["msd_um2"].iloc[0] - 2 * by_axis.sum() * msd["lag_s"].iloc[0]),
        lags,
        len(np.unique(rows.numbers[rows.later[1] >= 0])),
    )


def diffusion_by_channel(tracks: pd.DataFrame, frame_ms: float | None) -> dict[str, Diffusion | InputError]:
    """Channels hold different things, so each has its own D, or the reason why it has none."""
    found: dict[str, Diffusion | InputError] = {}
    parts = list(tracks.groupby("channel", observed=True)) if "channel" in tracks else []
    for name, rows in parts or [("", tracks)]:
        rows.attrs = tracks.attrs
        try:
            found[str(name)] = diffusion(rows, frame_ms)
        except InputError as error:
            found[str(name)] = error
    return found


def check_frame_time(frame_ms: float | None) -> None:
    if frame_ms is not None and not 0 < frame_ms < np.inf:
        raise InputError(f"A frame time of {frame_ms} ms is not usable. Give a positive one.")


class _Tracks:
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
        self.times_s = rows[TIME].to_numpy(float) if frame_ms is None else frames * frame_ms / 1e3
        if len(rows) < _LEAST_BLOCKS:
            raise _too_few_steps()
        keys = self.numbers * (np.ptp(frames) + MOST_LAG_FRAMES + 1) + frames
        if (np.diff(keys) == 0).any():
            raise InputError("A track has two rows in one frame, as in tables that were joined. Link again.")
        self.later = {lag: _index_of(keys + lag, keys) for lag in range(1, MOST_LAG_FRAMES + 1)}
        points_um = sample_points_nm(rows) / 1e3
        self.points_um = points_um if np.ptp(points_um[:, 2]) > 0 else points_um[:, :2]
        axes = "xyz"[: self.points_um.shape[1]]
        self.variances_um2 = np.column_stack([stated_nm(rows, axis) / 1e3 for axis in axes]) ** 2
        self._check_times()

    def _check_times(self) -> None:
        if not len(starts := np.flatnonzero(self.later[1] >= 0)):
            raise _too_few_steps()
        _, frame_s = self.moved(starts, 1)
        if not (frame_s.min() >= 0 and frame_s.max() < _LONGEST_PAUSE * frame_s.mean()):
            raise InputError(f"The table's times are missing, stand still or jump. {_GIVE_FRAME_TIME}")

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
                lines.append((lag, times_s.mean(), found[0][0], _error(found[1])[0], len(times_s)))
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


def _error(jackknifed: np.ndarray) -> np.ndarray:
    return np.sqrt((len(jackknifed) - 1) * jackknifed.var(axis=0))


def _lags_to_fit(rows: _Tracks) -> int:
    """More where noise hides the steps, by Michalet's rule (Phys. Rev. E 82, 041914), as the rows allow."""
    for most in range(MOST_LAG_FRAMES, 1, -1):
        if rough := rows.growth(most):
            squares_um2, frame_s = rows.moved(np.flatnonzero(rows.later[1] >= 0), 1)
            diffused_um2 = max(2 * rough[0].mean() * frame_s.mean(), np.finfo(float).eps)
            noise = max(squares_um2.mean() / diffused_um2 - 1, 0)
            fewest = int(min(2 + 1.35 * noise**0.6, most))
            return next(lags for lags in range(fewest, most + 1) if rows.growth(lags))
    return 2


def _too_few_steps() -> InputError:
    return InputError(
        f"D needs about {2 * _BLOCK_LAGS * _LEAST_BLOCKS} steps in tracks of three frames or more, and the "
        "table has fewer. Record for longer, or check the largest step."
    )


def _warn_of_lost_steps(table: pd.DataFrame, rows: _Tracks) -> None:
    if {"z_nm", Z_SAMPLE} & set(filtered_columns(table)):
        warn(
            "filtered-first", "Rows were removed by z, and with them the longer steps in z: D may be too low."
        )
    linked = (steps_of(table, "link") or [{}])[-1]
    if "max_step_nm" in linked and "max_step_z_nm" in linked:
        reach_um = np.array([linked["max_step_nm"]] * 2 + [linked["max_step_z_nm"]]) / 1e3
        squares_um2 = rows.moved(np.flatnonzero(rows.later[1] >= 0), 1)[0].mean(axis=0)
        if (squares_um2 / reach_um[: len(squares_um2)] ** 2).sum() > _MOST_STEP_SQUARE:
            warn(
                "steps-cut-short",
                f"The steps are {1e3 * np.sqrt(squares_um2.sum()):.0f} nm RMS, so near the largest allowed "
                "that longer ones were lost, or strangers were linked. Do not trust D until a larger step "
                "gives the same.",
            )


def _with_error(value: float, error: float) -> str:
    """To two digits of the error."""
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 9)) if error > 0 else 3
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
