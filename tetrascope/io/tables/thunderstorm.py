"""Tables as CSV with ThunderSTORM's headers, whose units and origins are ours. Metadata goes beside it."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.io.tables import columns
from tetrascope.io.tables.columns import Attrs
from tetrascope.text import read_text

HEADERS = {
    "id": "id",
    "frame": "frame",
    "x_nm": "x [nm]",
    "y_nm": "y [nm]",
    "z_nm": "z [nm]",
    "sigma_x_nm": "sigma1 [nm]",
    "sigma_y_nm": "sigma2 [nm]",
    "photons": "intensity [photon]",
    "background_photons": "offset [photon]",
    "crlb_xy_nm": "uncertainty_xy [nm]",
    "crlb_z_nm": "uncertainty_z [nm]",
    "crlb_x_nm": "uncertainty_x [nm]",
    "crlb_y_nm": "uncertainty_y [nm]",
    "crlb_photons": "uncertainty_intensity [photon]",
    "chi2": "chi2",
    "flags": "flags",
    "channel": "channel",
    "particle": "particle",
    "position": "position",
    "time_s": "time [s]",
    "z_sample_nm": "z_sample [nm]",
}
NAMES = {header: name for name, header in HEADERS.items()} | {
    "uncertainty [nm]": "crlb_xy_nm"  # older and 2D files
}
_COMMA = "，"  # ThunderSTORM splits a header at a true one, quoted or not, and then skips every row
_FORMULA_STARTS = ("=", "+", "-", "@")
_DECIMALS = dict.fromkeys(HEADERS, 3) | {"time_s": 6}  # a picometre and a microsecond
_ROWS_A_CHUNK = 20_000  # bounds the memory that the text takes


def files(path: Path) -> list[Path]:
    return [path.with_name(f"{path.name}.json"), path]


def write(targets: list[Path], chunks: Iterable[pd.DataFrame], attrs: Attrs) -> None:
    write_metadata(targets[0], attrs)
    with targets[1].open("wb") as file:
        count = 0
        for rows in chunks:
            file.write(encode(rows, attrs, count + 1, header=not file.tell()))
            count += len(rows)


def write_metadata(path: Path, attrs: Attrs) -> None:
    path.write_bytes(json.dumps(columns.versioned(attrs), indent=1).encode() + b"\n")


def encode(rows: pd.DataFrame, attrs: Attrs, first_id: int, header: bool) -> bytes:
    rows = columns.with_stand_ins(rows, attrs).round(_DECIMALS)
    if "id" not in rows:
        rows["id"] = np.arange(first_id, first_id + len(rows))
    rows = columns.renamed(rows, HEADERS).rename(columns=_safe_header)
    # ThunderSTORM takes neither an empty field nor "inf", but Java's own words for them.
    body = rows.to_csv(header=False, index=False, lineterminator="\n", na_rep="NaN").replace(
        "inf", "Infinity"
    )
    return ((rows[:0].to_csv(index=False, lineterminator="\n") if header else "") + body).encode()


def _safe_header(name: str) -> str:
    return (f"'{name}" if name.startswith(_FORMULA_STARTS) else name).replace(",", _COMMA)


def own_name(header: str) -> str:
    """Of a column that is the user's."""
    is_guarded = header.startswith("'") and header[1:].startswith(_FORMULA_STARTS)
    return (header[1:] if is_guarded else header).replace(_COMMA, ",")


def read_own_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """A file exactly as `encode` wrote it, a piece at a time."""
    types = {
        header: int if name in (*columns.WHOLE_COLUMNS, "channel", "position") else float
        for name, header in HEADERS.items()
    }
    with pd.read_csv(path, chunksize=_ROWS_A_CHUNK, dtype=types) as reader:
        for rows in reader:
            yield rows.rename(columns=NAMES).drop(columns=["id", *columns.WIDTHS])


def read_metadata(table: Path) -> Attrs:
    path = files(table)[0]
    if not path.exists():
        return {}
    try:
        return columns.unversioned(json.loads(read_text(path)), path)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Move it away; the table reads without it.") from None
