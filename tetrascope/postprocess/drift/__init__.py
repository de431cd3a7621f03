"""The sample's drift in 3D, from fiducial beads or by redundant cross-correlation of the localizations.

Either way, two independent parts of the data must tell the same story, or no drift is returned.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess.drift.beads import bead_paths_nm, from_beads, steady_emitters
from tetrascope.postprocess.drift.correlation import LEAST_SEGMENTS, from_structure
from tetrascope.postprocess.drift.estimate import AXES, LEAST_FRAMES, Estimate, Unsupported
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

    Flagged rows are moved but not consulted.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    method
        "beads" follows fiducials, "correlation" compares stretches of the movie, and "auto" tries both in
        turn.
    beads_nm
        The (x, y) of each bead to follow, in nm, to within 1 µm. By default, all emitters that are there in
        most frames and move together.
    segments
        How many stretches to correlate, from 6 to 200. By default up to 32, by the number of rows.

    Returns
    -------
    corrected : pandas.DataFrame
        A copy of the table, with the drift taken off its positions.
    drift : pandas.DataFrame
        `frame`, `x_nm`, `y_nm` and `z_nm`, for every frame. Its `attrs` hold the `method` that was used and
        `error_nm`, the standard errors in x, y and z.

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
    rows, frame_count = table[usable(table)].reset_index(drop=True), _frame_count(table)
    beads_rows = steady_emitters(rows, frame_count)
    estimate, reasons = None, []
    for way in ("beads",) if named_nm is not None else METHODS[1:] if method == "auto" else (method,):
        try:
            if way == "beads":
                estimate = from_beads(bead_paths_nm(rows, beads_rows, frame_count), named_nm)
            else:  # an emitter that is always on would outvote the structure, fixed or not
                estimate = from_structure(rows.drop(itertools.chain(*beads_rows)), frame_count, segments)
            break
        except Unsupported as reason:
            reasons.append(str(reason))
    if estimate is None:
        if is_merged(table):
            reasons.append("The table is merged; the unmerged one has more rows, so try drift before merge.")
        raise InputError(" ".join(["The drift cannot be measured from this table.", *reasons]))
    return _applied(table, estimate)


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


def _frame_count(table: pd.DataFrame) -> int:
    frames = table["frame"].to_numpy()
    count = max(int(frames.max(initial=0)), table.attrs.get("frames") or 0)
    if frames.min(initial=1) < 1 or not LEAST_FRAMES <= count <= MAX_FRAMES:
        raise InputError(
            f"Drift needs a movie of {LEAST_FRAMES} to {MAX_FRAMES} frames, numbered from 1, and this "
            f"table's run from {frames.min(initial=1)} to {count}."
        )
    return count


def _applied(table: pd.DataFrame, estimate: Estimate) -> tuple[pd.DataFrame, pd.DataFrame]:
    drift_nm = estimate.drift_nm - estimate.drift_nm[0]
    corrected = table.copy()
    corrected[AXES] = positions_nm(table) - drift_nm[table["frame"].to_numpy(int) - 1]
    drift = pd.DataFrame(drift_nm, columns=AXES)
    drift.insert(0, "frame", np.arange(1, len(drift) + 1))
    drift.attrs = estimate.details | {"error_nm": estimate.error_nm.tolist()}
    return corrected, drift
