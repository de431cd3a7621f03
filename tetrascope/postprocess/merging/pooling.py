"""One row from the rows of a blink, column by column."""

import numpy as np
import pandas as pd

from tetrascope.postprocess import DETECTIONS, POSITION, TIME, Z_SAMPLE
from tetrascope.postprocess.uncertainties import stated_nm

_SUMMED = ("photons", "background_photons")
_OF_FIRST_ROW = ("frame", TIME, POSITION)


def pooled(rows: pd.DataFrame, first_rows: np.ndarray) -> pd.DataFrame:
    """`first_rows` has, for each row, the number of its blink's first row. A lone row is not changed."""
    firsts, blinks, counts = np.unique(first_rows, return_inverse=True, return_counts=True)
    merged = rows.iloc[firsts].reset_index(drop=True)
    with np.errstate(invalid="ignore"):  # a lone row may hold anything
        columns = _measurements(rows, blinks, counts) | _positions(rows, blinks)
    for name, values in columns.items():
        merged[name] = np.where(counts > 1, values, merged[name].to_numpy(float))
    if "flags" in rows:
        flags = np.zeros(len(merged), np.int64)
        np.bitwise_or.at(flags, blinks, rows["flags"].to_numpy(np.int64))
        merged["flags"] = flags
    merged[DETECTIONS] = counts
    return merged


def _measurements(rows: pd.DataFrame, blinks: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Light adds up, and other real numbers are averaged. Whole numbers and text are labels: left out."""
    columns = {}
    for name in rows:
        if name in _SUMMED:
            columns[name] = np.bincount(blinks, rows[name].to_numpy(float))
        elif name == "crlb_photons":
            columns[name] = np.sqrt(np.bincount(blinks, rows[name].to_numpy(float) ** 2))
        elif name not in _OF_FIRST_ROW and pd.api.types.is_float_dtype(rows[name]):
            columns[name] = np.bincount(blinks, rows[name].to_numpy(float)) / counts
    return columns


def _positions(rows: pd.DataFrame, blinks: np.ndarray) -> dict[str, np.ndarray]:
    """Inverse-variance means with their standard errors."""
    columns, lateral_weights = {}, stated_nm(rows, "x") ** -2
    for axis in "xyz":
        weights = stated_nm(rows, axis) ** -2
        totals = np.bincount(blinks, weights)
        if f"crlb_{axis}_nm" in rows:
            columns[f"crlb_{axis}_nm"] = totals**-0.5
        # Where z has no uncertainty of its own, it too is better in the brighter frames.
        weights = np.where(np.isfinite(totals)[blinks], weights, lateral_weights)
        for name in [f"{axis}_nm"] + [Z_SAMPLE] * (axis == "z" and Z_SAMPLE in rows):
            sums_nm = np.bincount(blinks, weights * rows[name].to_numpy(float))
            columns[name] = sums_nm / np.bincount(blinks, weights)
    return columns
