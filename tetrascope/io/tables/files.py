"""Reading and writing tables of localizations, in the format that a file's ending names."""

import math
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, TetrascopeError
from tetrascope.io.tables import columns, decode, delimited, picasso, smap, thunderstorm
from tetrascope.io.tables.columns import Attrs
from tetrascope.outputs import claim, replacing

_ROWS_A_CHUNK = 100_000  # bounds the memory that converting takes


@dataclass(frozen=True)
class TableFormat:
    endings: tuple[str, ...]
    files: Callable[[Path], list[Path]]  # all that a table takes up, itself last
    write: Callable[[list[Path], Iterable[pd.DataFrame], Attrs], None]


CSV = TableFormat((".csv",), thunderstorm.files, thunderstorm.write)
_FORMATS = (
    CSV,
    TableFormat((".hdf5", ".h5"), picasso.files, picasso.write),
    TableFormat(("_sml.mat",), smap.files, smap.write),
)


def format_of(path: Path) -> TableFormat:
    for candidate in _FORMATS:
        if path.name.lower().endswith(candidate.endings):
            return candidate
    raise InputError(
        f"The ending of {path} names no table format. Use .csv (ThunderSTORM), .hdf5 or .h5 (Picasso), "
        "or _sml.mat (SMAP)."
    )


def table_files(path: Path) -> list[Path]:
    return format_of(path).files(path)


def claim_table(path: Path, overwrite: bool) -> None:
    claim(reversed(table_files(path)), overwrite)  # so that a refusal names the table before its metadata


def read_table(path: str | os.PathLike) -> pd.DataFrame:
    """Read a table of localizations into the columns and units of `localize`.

    Parameters
    ----------
    path
        Text in .csv, .txt or .tsv (ThunderSTORM, Nanoimager, DECODE, rapidSTORM, Elyra), .hdf5 or .h5
        (Picasso, DECODE), or _sml.mat (SMAP).

    Returns
    -------
    pandas.DataFrame
        With lengths in nm and frames from 1. Its `attrs` hold what the file says of the movie, such as
        `pixel_nm`.

    Raises
    ------
    InputError
        If the file is missing or damaged, or its ending names no format.

    Examples
    --------
    >>> import pathlib, tetrascope
    >>> _ = pathlib.Path("theirs.csv").write_text("frame,x [nm],y [nm],z [nm]\\n1,1200,800,-50\\n")
    >>> tetrascope.read_table("theirs.csv")["z_nm"].tolist()
    [-50.0]
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        return columns.from_numbers(*_read(path), path)
    except (TetrascopeError, MemoryError):
        raise
    except Exception as error:  # a decoder fed a damaged file can raise anything
        raise InputError(
            f"Cannot read {path}: {error}. Check that its ending fits its content; "
            "if it is damaged, copy it again."
        ) from error


def _read(path: Path) -> tuple[pd.DataFrame, Attrs]:
    if path.name.lower().endswith(delimited.ENDINGS):
        return delimited.read(path)
    if format_of(path).write is smap.write:
        return smap.read(path)
    return decode.read_hdf5(path) if decode.is_its_hdf5(path) else picasso.read(path)


def write_table(table: pd.DataFrame, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a table of localizations for Tetrascope or another program to read.

    Parameters
    ----------
    table
        As `localize` or `read_table` gives it. Its `attrs` and any columns of your own are kept.
    path
        Its ending names the format: .csv (ThunderSTORM), .hdf5 or .h5 (Picasso), or _sml.mat (SMAP). The
        last two need `table.attrs["pixel_nm"]`. Metadata may go into a second file beside it.
    overwrite
        Replace files that exist.

    Raises
    ------
    InputError
        If the file exists, its ending names no format, or the table lacks what the format needs.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> table = pd.DataFrame({"frame": [1], "x_nm": [1200.0], "y_nm": [800.0], "z_nm": [-50.0]})
    >>> tetrascope.write_table(table, "locs.csv")
    >>> tetrascope.read_table("locs.csv")["x_nm"].tolist()
    [1200.0]
    """
    path = Path(path)
    chosen, targets = format_of(path), table_files(path)
    claim_table(path, overwrite)
    rows, attrs = columns.to_numbers(table)
    if chosen is not CSV:
        attrs = _with_extent(attrs, rows, columns.pixel_nm(attrs, path))
    chunks = (rows.iloc[start : start + _ROWS_A_CHUNK] for start in range(0, len(rows) or 1, _ROWS_A_CHUNK))
    with ExitStack() as stack:
        chosen.write([stack.enter_context(replacing(target)) for target in targets], chunks, attrs)


def _with_extent(attrs: Attrs, rows: pd.DataFrame, pixel_nm: float) -> Attrs:
    """Where the movie's size is unknown, the least that holds the rows."""

    def largest(name: str) -> float:
        values = rows[name].to_numpy(float)
        return float(values[np.isfinite(values)].max(initial=1))

    return attrs | {
        "width_px": attrs.get("width_px") or math.ceil(largest("x_nm") / pixel_nm),
        "height_px": attrs.get("height_px") or math.ceil(largest("y_nm") / pixel_nm),
        "frames": max(attrs.get("frames") or 0, int(largest("frame"))),
    }
