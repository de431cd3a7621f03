"""Mean squared displacement (MSD) and the diffusion coefficient, from linked tracks.

For free diffusion along one axis, MSD(t) = 2 D t + a constant from one frame on. Localization error raises
the constant and motion blur lowers it (Berglund, Phys. Rev. E 82, 011917), so D is taken from the slope.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.postprocess.displacements import MOST_LAG_FRAMES, Displacements, standard_error, too_few_steps
from tetrascope.postprocess.link_checks import warn_of_false_steps, warn_of_slight_motion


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
        If long steps were lost, to the largest step of `link` or to a filter in z, if strangers were linked,
        or if the motion is too slight for such short tracks.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tetrascope
    >>> steps_nm = np.random.default_rng(0).normal(0, 100, (2000, 3))  # 0.5 µm²/s, at 10 ms a frame
    >>> walk = pd.DataFrame(steps_nm.cumsum(axis=0), columns=["x_nm", "y_nm", "z_nm"])
    >>> found = tetrascope.diffusion(walk.assign(frame=range(1, 2001), particle=0), frame_ms=10)
    >>> round(found.d_um2_per_s, 1), round(found.error_um2_per_s, 2)
    (0.5, 0.02)
    """
    rows = Displacements(tracks, frame_ms)
    lags = _lags_to_fit(rows)
    fitted = rows.growth(lags)
    if fitted is None:
        raise too_few_steps()
    (by_axis, jackknifed, doubt), msd = fitted, rows.msd()
    errors = np.hypot(standard_error(jackknifed), doubt)
    error_um2_per_s = float(np.hypot(standard_error(jackknifed.mean(axis=1)), doubt.mean()))
    warn_of_false_steps(tracks, rows, error_um2_per_s)
    warn_of_slight_motion(rows, float(by_axis.mean()), error_um2_per_s)
    return Diffusion(
        float(by_axis.mean()),
        error_um2_per_s,
        {axis: (float(d), float(error)) for axis, d, error in zip("xyz", by_axis, errors, strict=False)},
        msd,
        float(msd["msd_um2"].iloc[0] - 2 * by_axis.sum() * msd["lag_s"].iloc[0]),
        lags,
        rows.track_count,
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


def _lags_to_fit(rows: Displacements) -> int:
    """More where noise hides the steps, by Michalet's rule (Phys. Rev. E 82, 041914), as the rows allow."""
    for most in range(MOST_LAG_FRAMES, 1, -1):
        if rough := rows.growth(most):
            squares_um2, frame_s = rows.steps()
            diffused_um2 = max(2 * rough[0].mean() * frame_s.mean(), np.finfo(float).eps)
            noise = max(squares_um2.mean() / diffused_um2 - 1, 0)
            fewest = int(min(2 + 1.35 * noise**0.6, most))
            return next(lags for lags in range(fewest, most + 1) if rows.growth(lags))
    return 2


def _with_error(value: float, error: float) -> str:
    """To two digits of the error."""
    decimals = int(np.clip(1 - np.floor(np.log10(error)), 0, 9)) if error > 0 else 3
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
