"""Merging the rows of each blink into one."""

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.postprocess import DETECTIONS, MERGE_GAP_FRAMES, POSITION
from tetrascope.postprocess.blinks import first_rows
from tetrascope.postprocess.drift.beads import steady_emitters
from tetrascope.postprocess.drift.estimate import AXES
from tetrascope.postprocess.history import filtered_columns, with_step
from tetrascope.postprocess.merging.pooling import pooled
from tetrascope.postprocess.sample_frame import frame_span, group_numbers, in_sample, sample_points_nm
from tetrascope.postprocess.tracking import check_gap
from tetrascope.postprocess.uncertainties import gate_variances_nm2, with_uncertainties
from tetrascope.postprocess.usable_rows import is_merged, require_usable, usable

_LONGEST_BLINK_FRAMES = 20  # in a short movie an ordinary blink, too, is there in most frames


def merge(
    table: pd.DataFrame,
    *,
    gap_frames: int = MERGE_GAP_FRAMES,
    uncertainty_xy_nm: float | None = None,
    uncertainty_z_nm: float | None = None,
    include_flagged: bool = False,
    include_steady: bool = False,
) -> pd.DataFrame:
    """Make one row of the rows of each blink.

    A row joins a blink of its channel and stage position if it agrees with the blink's mean so far, within
    the uncertainties of both. A row that joins nothing is kept as it is.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    gap_frames
        Frames in a row that a blink may miss.
    uncertainty_xy_nm, uncertainty_z_nm
        Standard errors in nm, for the rows that state none.
    include_flagged
        Merge flagged rows too; a blink then carries the flags of all its rows.
    include_steady
        Merge emitters that are there in most frames too. By default they keep a row in every frame, so that
        `correct_drift` can follow them.

    Returns
    -------
    pandas.DataFrame
        A new table in the order of `frame`, which is a blink's first. Positions are inverse-variance
        means, photons are summed, and `detections` counts the frames that went into each row.

    Raises
    ------
    InputError
        If the table is merged already, has no usable row, or states no uncertainties.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"frame": [1, 2], "x_nm": [100.0, 110.0], "y_nm": 0.0, "z_nm": 0.0})
    >>> merged = tetrascope.merge(rows.assign(photons=900.0), uncertainty_xy_nm=10)
    >>> merged[["x_nm", "photons", "detections"]].to_numpy().tolist()
    [[105.0, 1800.0, 2.0]]
    """
    check_gap(gap_frames)
    require_usable(table, include_flagged)
    if is_merged(table):
        raise InputError(f"The table is merged already, by its {DETECTIONS} column. Give the unmerged one.")
    rows = table.sort_values("frame", kind="stable", ignore_index=True)
    rows = with_uncertainties(rows, uncertainty_xy_nm, uncertainty_z_nm)
    merged = pooled(rows, _blinks(rows, int(gap_frames), include_flagged, include_steady))
    if cut := [name for name in filtered_columns(table) if name not in ("frame", "x_nm", "y_nm", POSITION)]:
        warn(
            "filtered-first",
            f"Rows were removed by {', '.join(cut)} before merging, which can split a blink so that it "
            "counts twice. Merge first, then filter.",
        )
    return with_step(
        merged,
        table,
        "merge",
        gap_frames=gap_frames,
        uncertainty_xy_nm=uncertainty_xy_nm,
        uncertainty_z_nm=uncertainty_z_nm,
        include_flagged=include_flagged,
        include_steady=include_steady,
    )


def _blinks(rows: pd.DataFrame, gap_frames: int, include_flagged: bool, include_steady: bool) -> np.ndarray:
    """For each row, the number of the first row of its blink."""
    may_join = usable(rows, include_flagged)
    variances = gate_variances_nm2(rows, may_join)
    comparable = usable(rows, include_flagged=True) & np.isfinite(variances).all(axis=1)
    frames, points_nm = rows["frame"].to_numpy(np.int64), sample_points_nm(rows)[:, : variances.shape[1]]
    blinks, groups = np.arange(len(rows)), group_numbers(rows)
    for group in np.unique(groups):
        wanted = comparable & (groups == group)
        if not include_steady:
            wanted[_steady_rows(rows, wanted & may_join)] = False
        own = np.flatnonzero(wanted)
        blinks[own] = own[first_rows(frames[own], points_nm[own], variances[own], may_join[own], gap_frames)]
    return blinks


def _steady_rows(rows: pd.DataFrame, wanted: np.ndarray) -> np.ndarray:
    """The numbers of those wanted rows that drift correction might take for a bead's."""
    if not len(own := np.flatnonzero(wanted)):
        return own
    first, last = frame_span(rows, own)
    if (frame_count := last - first + 1) <= _LONGEST_BLINK_FRAMES or len(own) <= frame_count / 2:
        return own[:0]
    emitters = steady_emitters(in_sample(rows.iloc[own], first)[["frame", *AXES]], frame_count)
    return np.concatenate([own[:0], *(own[at] for at in emitters if len(at) > _LONGEST_BLINK_FRAMES)])
