"""The sample's drift in 3D, from fiducial beads or from the structure that the localizations show.

Either way, two independent parts of the data must tell the same story, or no drift is returned.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess import POSITION, Z_SAMPLE
from tetrascope.postprocess.drift.beads import (
    bead_paths_nm,
    fixed_paths_nm,
    from_beads,
    named_paths_nm,
    steady_emitters,
)
from tetrascope.postprocess.drift.correlation import LEAST_SEGMENTS
from tetrascope.postprocess.drift.estimate import AXES, LEAST_FRAMES, Estimate, Unsupported
from tetrascope.postprocess.drift.fiducials import are_beads
from tetrascope.postprocess.drift.structure import from_structure
from tetrascope.postprocess.history import is_filtered_by_z, with_step
from tetrascope.postprocess.sample_frame import frame_span, in_sample, rows_by_position, sample_points_nm
from tetrascope.postprocess.usable_rows import is_merged, require_usable, usable

METHODS = ("auto", "beads", "correlation")
MAX_FRAMES = 10_000_000  # the drift has a row for each, so a wild frame number must not set its size
MAX_SEGMENTS = 200


def correct_drift(
    table: pd.DataFrame,
    method: str = "auto",
    *,
    beads_nm: Sequence[Sequence[float]] | None = None,
    segments: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measure the sample's drift in 3D, and move every row back to where the sample was in frame 1.

    Flagged rows are moved but not consulted. Each stage position has its own drift, from its first frame.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    method
        "beads" follows fiducials, "correlation" aligns stretches of the movie and then single blinks, and
        "auto" tries both in turn.
    beads_nm
        The (x, y) of each bead to follow, in nm, to within 1 µm. By default, all emitters that shine steadily
        from start to end, and move together.
    segments
        How many stretches to correlate, from 6 to 200. By default up to 32, by the number of rows.

    Returns
    -------
    corrected : pandas.DataFrame
        A copy of the table, with the drift taken off its positions.
    drift : pandas.DataFrame
        `frame`, `x_nm`, `y_nm` and `z_nm`, for every frame. Its `attrs` hold the `method` that was used and
        `error_nm`, the standard errors in x, y and z. Several stage positions add a column `position`.

    Raises
    ------
    InputError
        If an option is not usable, or the data cannot support a drift.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tetrascope
    >>> frames = np.arange(1, 41)
    >>> bead = pd.DataFrame({"frame": frames, "x_nm": 1000 + 2.0 * frames, "y_nm": 500.0, "z_nm": 0.0})
    >>> corrected, drift = tetrascope.correct_drift(bead, beads_nm=[(1000, 500)])
    >>> round(drift["x_nm"].iloc[-1]), round(corrected["x_nm"].std())
    (78, 0)
    """
    named_nm = _checked_options(method, beads_nm, segments)
    require_usable(table, include_flagged=None)
    measure = partial(_measured, table, method=method, named_nm=named_nm, segments=segments)
    if positions := rows_by_position(table):
        corrected, drift = _by_position(table, positions, measure)
    else:
        drift = measure(np.arange(len(table)))
        corrected = _applied(table, [(np.arange(len(table)), drift)])
    if "correlation" in drift.attrs["method"] and is_filtered_by_z(table):
        warn(
            "filtered-first",
            "Rows were removed by z before the drift was measured. The cut does not move with the sample, so "
            "the drift in z may come out too small. Correct drift first, then filter.",
        )
    found = {key: drift.attrs[key] for key in ("method", "error_nm")}
    return with_step(corrected, table, "drift", **found, beads_nm=named_nm, segments=segments), drift


def _by_position(
    table: pd.DataFrame, positions: dict[object, np.ndarray], measure: Callable[[np.ndarray], pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each has its own drift, since a stage never returns to quite the same place."""
    drifts, problems = {}, []
    for position, own in positions.items():
        try:
            drifts[position] = measure(own)
        except InputError as error:
            problems.append((position, error))
    if not drifts:
        raise InputError(" ".join(f"Position {position}: {error}" for position, error in problems))
    for position, reason in problems:
        warn("drift-uncorrected", f"Position {position} is left uncorrected. {reason}")
    drift = pd.concat([own.assign(**{POSITION: at}) for at, own in drifts.items()], ignore_index=True)
    drift.attrs = {
        "method": " and ".join(sorted({own.attrs["method"] for own in drifts.values()})),
        "error_nm": np.max([own.attrs["error_nm"] for own in drifts.values()], axis=0).tolist(),
        "positions": {str(position): own.attrs for position, own in drifts.items()},
    }
    return _applied(table, [(positions[position], own) for position, own in drifts.items()]), drift


def _measured(
    table: pd.DataFrame, own: np.ndarray, method: str, named_nm: np.ndarray | None, segments: int | None
) -> pd.DataFrame:
    """The drift in each frame, from the rows of one stage position."""
    first, last = frame_span(table, own)
    _check_frames(min(first, int(table["frame"].iloc[own].min())), last)
    rows, frame_count = in_sample(table.iloc[own[usable(table)[own]]], first), last - first + 1
    steady, reasons = steady_emitters(rows, frame_count), []

    def by_beads() -> Estimate:
        paths_nm = bead_paths_nm(rows, steady, frame_count)
        if named_nm is None:
            return from_beads(fixed_paths_nm(paths_nm, are_beads(rows, steady, frame_count)))
        return from_beads(named_paths_nm(paths_nm, named_nm, needs_all=len(own) == len(table)))

    def by_correlation() -> Estimate:
        # An emitter that is always on would outvote the structure, fixed or not.
        return from_structure(rows.drop(itertools.chain(*steady)), frame_count, segments, Z_SAMPLE in table)

    for way in ("beads",) if named_nm is not None else METHODS[1:] if method == "auto" else (method,):
        try:
            return _as_table(by_beads() if way == "beads" else by_correlation(), first)
        except Unsupported as reason:
            reasons.append(str(reason))
    if is_merged(table):
        reasons.append("The table is merged; the unmerged one has more rows, so try drift before merge.")
    raise InputError(" ".join(["The drift cannot be measured from this table.", *reasons]))


def _checked_options(method: str, beads_nm: object, segments: int | None) -> np.ndarray | None:
    if method not in METHODS:
        raise InputError(f"There is no drift method {method!r}. Choose from {', '.join(METHODS)}.")
    if segments is not None and not LEAST_SEGMENTS <= segments <= MAX_SEGMENTS:
        raise InputError(f"{segments} segments are not usable. Give {LEAST_SEGMENTS} to {MAX_SEGMENTS}.")
    if beads_nm is None:
        return None
    if method == "correlation":
        raise InputError("Correlation uses no beads. Name beads or choose correlation, not both.")
    try:
        named_nm = np.array(beads_nm, float, ndmin=2)
    except (TypeError, ValueError):
        named_nm = np.zeros(0)
    if named_nm.shape[1:] != (2,) or not np.isfinite(named_nm).all():
        raise InputError(f"Beads are named by pairs of (x, y) in nm, not {beads_nm!r}.")
    return named_nm


def _check_frames(first: int, last: int) -> None:
    if first < 1 or not LEAST_FRAMES <= last - first + 1 <= MAX_FRAMES:
        raise InputError(
            f"Drift needs a movie of {LEAST_FRAMES} to {MAX_FRAMES} frames, numbered from 1, and this "
            f"table's run from {first} to {last}."
        )


def _as_table(estimate: Estimate, first_frame: int) -> pd.DataFrame:
    drift = pd.DataFrame(estimate.drift_nm - estimate.drift_nm[0], columns=AXES)
    drift.insert(0, "frame", first_frame + np.arange(len(drift)))
    drift.attrs = estimate.details | {"error_nm": estimate.error_nm.tolist()}
    return drift


def _applied(table: pd.DataFrame, drifts: list[tuple[np.ndarray, pd.DataFrame]]) -> pd.DataFrame:
    """Each drift comes with the numbers of its rows."""
    frames, shifts_nm = table["frame"].to_numpy(int), np.zeros((len(table), 3))
    for own, drift in drifts:
        shifts_nm[own] = positions_nm(drift)[frames[own] - drift["frame"].iloc[0]]
    corrected = table.copy()
    corrected[AXES] = positions_nm(table) - shifts_nm
    if Z_SAMPLE in table:
        corrected[Z_SAMPLE] = sample_points_nm(table)[:, 2] - shifts_nm[:, 2]
    return corrected
