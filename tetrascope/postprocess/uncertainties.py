"""The uncertainties that merging rests on, from tables that may state only some of them."""

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn


def stated_nm(rows: pd.DataFrame, axis: str) -> np.ndarray:
    """NaN where a row states none. Formats that require the column hold 0 there."""
    if f"crlb_{axis}_nm" not in rows:
        return np.full(len(rows), np.nan)
    sigma_nm = rows[f"crlb_{axis}_nm"].to_numpy(float)
    return np.where((sigma_nm > 0) & (sigma_nm < np.inf), sigma_nm, np.nan)


def with_uncertainties(rows: pd.DataFrame, xy_nm: float | None, z_nm: float | None) -> pd.DataFrame:
    """The user's figures, in the rows that have none of their own."""
    filled = {}
    for axis, given_nm in zip("xyz", (xy_nm, xy_nm, z_nm), strict=True):
        if given_nm is None:
            continue
        if not 0 < given_nm < np.inf:
            raise InputError(f"An uncertainty of {given_nm} nm is not usable. Give a positive one.")
        filled[f"crlb_{axis}_nm"] = np.nan_to_num(stated_nm(rows, axis), nan=given_nm)
    return rows.assign(**filled)


def gate_variances_nm2(rows: pd.DataFrame, wanted: np.ndarray) -> np.ndarray:
    """`[row, axis]`, NaN where unknown: in x and y, and in z if the wanted rows can be compared in z."""
    sigma_nm = np.column_stack([stated_nm(rows, axis) for axis in "xyz"])
    known = np.isfinite(sigma_nm[wanted])
    if not known[:, :2].all(axis=1).any():
        raise InputError(
            "Merging needs each row's lateral uncertainty, and the table states none. Add a column "
            "'uncertainty_xy [nm]', or give one figure for all rows with --uncertainty-xy-nm "
            "(uncertainty_xy_nm in Python)."
        )
    has_depth = np.ptp(rows["z_nm"].to_numpy()[wanted]) > 0
    if has_depth and not known[:, 2].any():
        warn(
            "no-uncertainty",
            "The table states no uncertainty in z, so only x and y tell molecules apart. "
            "Give --uncertainty-z-nm (uncertainty_z_nm in Python).",
        )
    axes = 3 if has_depth and known[:, 2].any() else 2
    if lacking := np.count_nonzero(~known[:, :axes].all(axis=1)):
        warn(
            "no-uncertainty",
            f"{lacking} rows lack an uncertainty and stay unmerged. "
            "Give --uncertainty-xy-nm or --uncertainty-z-nm (uncertainty_xy_nm, uncertainty_z_nm in Python).",
        )
    return sigma_nm[:, :axes] ** 2
