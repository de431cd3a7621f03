"""Keeping the rows whose values lie within ranges."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.postprocess.history import with_step

Limits = tuple[float | None, float | None]


def filter_rows(table: pd.DataFrame, ranges: Mapping[str, Limits]) -> pd.DataFrame:
    """Keep the rows that lie within every range.

    Filter last: rows that are missing can split a blink or a track, and hide a drift.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    ranges
        For each column of numbers, the lowest and the highest value to keep. None leaves an end open.
        A row that has no value in such a column is dropped.

    Returns
    -------
    pandas.DataFrame
        A new table, with the ranges noted in `attrs["steps"]`.

    Raises
    ------
    InputError
        If a column is missing or holds text, or a range ends below its start.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"photons": [300.0, 900.0, 2000.0], "crlb_z_nm": [30.0, 55.0, 20.0]})
    >>> tetrascope.filter_rows(rows, {"photons": (500, None), "crlb_z_nm": (None, 40)})["photons"].tolist()
    [2000.0]
    """
    kept = table[within(table, ranges)].reset_index(drop=True)
    stated = {
        name: [end if np.isfinite(end) else None for end in checked_ends(name, ranges[name])]
        for name in ranges
    }
    return with_step(kept, table, "filter", ranges=stated)


def within(table: pd.DataFrame, ranges: Mapping[str, Limits]) -> np.ndarray:
    """Which rows lie within every range."""
    kept = np.ones(len(table), bool)
    for name, limits in ranges.items():
        if name not in (known := number_columns(table)):
            raise InputError(f"The table has no column of numbers {name!r}. Choose from {', '.join(known)}.")
        (low, high), values = checked_ends(name, limits), numbers_in(table, name)
        kept &= values >= low
        kept &= values <= high
    return kept


def number_columns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, kind in table.dtypes.items() if pd.api.types.is_numeric_dtype(kind)]


def numbers_in(table: pd.DataFrame, name: str) -> np.ndarray:
    """Not copied, where the column is a plain array."""
    column = table[name]
    return (
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    )


def in_words(ranges: Mapping[str, Limits]) -> str:
    def one(name: str, low: float | None, high: float | None) -> str:
        ends = [f"{word} {end:.10g}" for word, end in (("from", low), ("up to", high)) if end is not None]
        return " ".join([name, *ends])

    return ", ".join(one(name, *limits) for name, limits in ranges.items())


def checked_ends(name: str, limits: Limits) -> tuple[float, float]:
    try:
        low, high = limits
        ends = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(f"The range of {name} is {limits!r}. Give its lowest and highest value.") from None
    if not ends[0] <= ends[1]:
        raise InputError(f"No {name} lies from {ends[0]:g} to {ends[1]:g}. Give the lower end first.")
    return ends
