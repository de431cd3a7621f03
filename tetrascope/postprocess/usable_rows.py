"""Which rows of a table can be used, and what to tell the user when none can."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, NoUsableRows
from tetrascope.localization.results import Flag, positions_nm
from tetrascope.postprocess import DETECTIONS

_FLAGS_NAMED = 3  # rarer ones seldom point to the cause
_REMEDIES = {  # by name, as the counts are; a flag without one is still named
    "NOT_CONVERGED": "Check that the calibration is of this microscope and mask.",
    "POOR_FIT": "Check that the calibration is of this microscope, and that the counts are raw.",
    "OUT_OF_RANGE": "Focus on the emitters, or calibrate over a longer range.",
    "AT_EDGE": "Record a larger region around the emitters.",
    "CROWDED": "Record with fewer emitters on at a time.",
    "AMBIGUOUS_Z": "Record more photons a frame, or fewer emitters at a time.",
    "SATURATED": "Lower the exposure or the gain.",
    "FAINT": "Record more photons a frame, or less background.",
    "OTHER_PSF": "Calibrate with the optics and the camera's settings that took the movie.",
    "TOO_DENSE": "Record with fewer emitters on at a time.",
    "OUTSIDE_FIELD": "Calibrate on beads in that part of the field, and check the movie's origin.",
}


def usable(table: pd.DataFrame, include_flagged: bool = False) -> np.ndarray:
    """Which rows have a position and, unless `include_flagged`, no flag."""
    if missing := [name for name in ("frame", "x_nm", "y_nm", "z_nm") if name not in table]:
        raise InputError(f"The table has no {', '.join(missing)}. Give one from localize or read_table.")
    placed = np.isfinite(positions_nm(table).astype(float)).all(axis=1)
    return placed if include_flagged or "flags" not in table else placed & (table["flags"].to_numpy() == 0)


def is_merged(table: pd.DataFrame) -> bool:
    return DETECTIONS in table and bool((pd.to_numeric(table[DETECTIONS], errors="coerce") > 1).any())


def require_usable(table: pd.DataFrame, include_flagged: bool | None) -> None:
    """Raise NoUsableRows if there is none to use. None is for work that never takes flagged rows."""
    if reason := why_unusable(table, include_flagged):
        raise NoUsableRows(reason)


def why_unusable(table: pd.DataFrame, include_flagged: bool | None) -> str | None:
    """The cause and the fix if there is no row to use. None is for work that never takes flagged rows."""
    if usable(table, bool(include_flagged)).any():
        return None
    if table.empty:
        return "The table has no rows. Check that the movie shows emitters, and any filter applied since."
    placed = usable(table, include_flagged=True)
    if not placed.any():
        return f"None of the table's {len(table)} rows has a number for each of x, y and z. Fill them in."
    count = int(placed.sum())
    reason = why_flagged(count, count, count_flags(table["flags"].to_numpy()[placed]))
    if not placed.all():
        reason += f" Another {np.sum(~placed)} rows lack a position."
    if include_flagged is not None:
        reason += " To use doubtful rows anyway, pass --include-flagged (include_flagged=True in Python)."
    return reason


def count_flags(flags: np.ndarray) -> dict[str, int]:
    """How many rows carry each flag, by its name."""
    bits = flags.astype(np.int64)
    return {flag.name: count for flag in Flag if (count := int(np.count_nonzero(bits & flag)))}


def why_flagged(flagged_count: int, row_count: int, flag_counts: Mapping[str, int]) -> str:
    """How many rows are flagged, the commonest flags, and the remedy for the first of them."""
    commonest = sorted(flag_counts, key=lambda name: -flag_counts[name])[:_FLAGS_NAMED]
    share = "All" if flagged_count == row_count else f"{flagged_count} of"
    opening = (
        f"{share} {row_count} rows are flagged as doubtful" if row_count > 1 else "The only row is flagged"
    )
    if not commonest:  # another program's bits
        return f"{opening}."
    tally = ", ".join(f"{flag_counts[name]} {name}" for name in commonest)
    return f"{opening}: {tally}. {_REMEDIES.get(commonest[0], '')}".rstrip()
