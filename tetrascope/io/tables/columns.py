"""What the table formats share: our columns and metadata, and the all-numbers form that files hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tetrascope.errors import InputError
from tetrascope.localization.results import FIT
from tetrascope.postprocess import DETECTIONS

FORMAT = "tetrascope-table"
VERSION = 1
COLUMNS = ("frame", *(FIT.names or ()), "channel")
WHOLE_COLUMNS = ("frame", "flags", "particle")
WIDTHS = ("sigma_x_nm", "sigma_y_nm")
LATERAL_CRLB = "crlb_xy_nm"
_USUAL_SIGMA_NM = 100.0  # a stand-in for programs that want a width, where the optics are unknown
_MOST_NUMBERED_CHANNELS = 16  # higher numbers are taken as names, not as a count

Attrs = dict[str, Any]


class _Described(BaseModel):
    """The keys of `table.attrs` that we rely on. Others pass through."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    pixel_nm: float | None = Field(None, gt=0)
    width_px: int | None = Field(None, ge=0)
    height_px: int | None = Field(None, ge=0)
    frames: int | None = Field(None, ge=0)
    first_frame: int | None = Field(None, ge=1)
    spot_sigma_nm: float | None = Field(None, gt=0)
    channels: list[str] = []
    labels: dict[str, list[str]] = {}  # for each other column of text, what its numbers stand for


def checked(attrs: Mapping[str, Any], whose: object) -> Attrs:
    """The metadata as plain JSON values."""
    plain = {key: v.tolist() if isinstance(v, np.generic | np.ndarray) else v for key, v in attrs.items()}
    try:
        return _Described.model_validate(plain).model_dump(mode="json", exclude_unset=True)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{first['loc'][0]}: {first['msg']}"
    except ValueError as error:
        problem = str(error)
    raise InputError(f"The metadata of {whose} cannot be used ({problem}). Correct or remove that entry.")


def versioned(attrs: Attrs) -> Attrs:
    return {"format": FORMAT, "version": VERSION, "attrs": attrs}


def unversioned(stored: Any, path: Path) -> Attrs:
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} does not hold a Tetrascope table's metadata. Move it away.")
    if stored.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {stored.get('version')}, and this Tetrascope reads version "
            f"{VERSION}. Upgrade Tetrascope."
        )
    return checked(stored.get("attrs", {}), path)


def pixel_nm(attrs: Attrs, path: Path) -> float:
    if not attrs.get("pixel_nm"):
        raise InputError(
            f"{path} needs the size of the camera's pixel in the sample, which the table does not state. "
            "Give it with `tetrascope export --pixel-nm` (table.attrs['pixel_nm'] in Python)."
        )
    return float(attrs["pixel_nm"])


def to_numbers(table: pd.DataFrame) -> tuple[pd.DataFrame, Attrs]:
    """Numbers only, as other programs need. Text is numbered from 1, and its labels join the metadata."""
    _require_position(table, "The table")
    attrs, rows = checked(table.attrs, "the table"), table.rename(columns=str).reset_index(drop=True)
    labels = {}
    for name in rows:
        if name == "channel" or not pd.api.types.is_numeric_dtype(rows[name]):
            if name in COLUMNS[:-1]:
                rows[name] = _numeric(rows[name], "the table")
                continue
            text = pd.Categorical(rows[name])
            rows[name], labels[name] = text.codes.astype(int) + 1, list(map(str, text.categories))
        elif rows[name].dtype == bool or not isinstance(rows[name].dtype, np.dtype):
            rows[name] = rows[name].astype(
                float if rows[name].hasnans or rows[name].dtype.kind == "f" else int
            )
    if "channel" in labels:
        attrs["channels"] = labels.pop("channel")
    _make_whole(rows, "the table")
    if len(rows) and rows["frame"].min() < 1:
        raise InputError("Frames count from 1, but the table has earlier ones. Add to its frame column.")
    return rows, attrs | ({"labels": labels} if labels else {})


def with_stand_ins(rows: pd.DataFrame, attrs: Attrs) -> pd.DataFrame:
    """Add what other programs expect: one lateral uncertainty, and widths, which a tetrapod does not have."""
    sigma_nm = attrs.get("spot_sigma_nm") or _USUAL_SIGMA_NM
    return with_lateral_crlb(rows.assign(**{name: sigma_nm for name in WIDTHS if name not in rows}))


def with_lateral_crlb(rows: pd.DataFrame) -> pd.DataFrame:
    if "crlb_x_nm" not in rows or "crlb_y_nm" not in rows:
        return rows
    return rows.assign(**{LATERAL_CRLB: np.sqrt((rows["crlb_x_nm"] ** 2 + rows["crlb_y_nm"] ** 2) / 2)})


def renamed(rows: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Under a format's names and in its order, with any other columns last."""
    order = [name for name in names if name in rows] + [name for name in rows if name not in names]
    rows = rows[order].rename(columns=names)
    if rows.columns.has_duplicates:
        clash = rows.columns[rows.columns.duplicated()][0]
        raise InputError(f"Two columns would both be called {clash!r}. Rename or drop one.")
    return rows


def from_numbers(rows: pd.DataFrame, attrs: Attrs, path: Path) -> pd.DataFrame:
    """A file's rows, already under our names and in our units, as a table."""
    _require_position(rows, path)
    attrs = dict(attrs)
    rows = _without_stand_ins(rows, attrs)
    rows = rows.assign(**{k: v for k, v in {"z_nm": 0.0, "flags": 0, "channel": 1}.items() if k not in rows})
    rows = rows.astype({name: float for name in COLUMNS[1:-2] if name in rows})
    _make_whole(rows, path)
    for name in (DETECTIONS, "position"):  # SMAP's files hold only floats
        if name in rows and rows[name].dtype.kind == "f" and (rows[name] % 1 == 0).all():
            rows[name] = rows[name].astype(np.int64)
    for name, labels in attrs.pop("labels", {}).items():
        if name in rows and rows[name].isin(range(len(labels) + 1)).all():
            rows[name] = pd.Categorical.from_codes(rows[name].astype(int) - 1, labels)
    rows["channel"] = _channels(rows["channel"], attrs.get("channels", []))
    table = renamed(rows, {name: name for name in COLUMNS}).reset_index(drop=True)
    table.attrs = attrs | {"channels": list(table["channel"].cat.categories)}
    return table


def _without_stand_ins(rows: pd.DataFrame, attrs: Attrs) -> pd.DataFrame:
    if LATERAL_CRLB in rows:
        lacking = [name for name in ("crlb_x_nm", "crlb_y_nm") if name not in rows]
        rows = rows.assign(**dict.fromkeys(lacking, rows[LATERAL_CRLB])).drop(columns=LATERAL_CRLB)
    widths = [name for name in WIDTHS if name in rows]
    widths_nm = np.unique(rows[widths].to_numpy(float))
    if len(widths_nm) > 1:  # measured by another program
        return rows
    if len(widths_nm) and 0 < widths_nm[0] < np.inf:
        attrs.setdefault("spot_sigma_nm", float(widths_nm[0]))
    return rows.drop(columns=widths)


def _channels(numbers: pd.Series, names: list[str]) -> pd.Categorical:
    """By name where the names are known, and otherwise by the file's own numbers."""
    if not pd.api.types.is_numeric_dtype(numbers):
        return pd.Categorical(numbers)
    if not names and numbers.isin(range(1, _MOST_NUMBERED_CHANNELS + 1)).all():
        names = [str(number + 1) for number in range(int(numbers.to_numpy().max(initial=1)))]
    if numbers.isin(range(1, len(names) + 1)).all():
        return pd.Categorical.from_codes(numbers.astype(int) - 1, names)
    return pd.Categorical(numbers).rename_categories(lambda number: f"{number:g}")


def _require_position(rows: pd.DataFrame, whose: object) -> None:
    if missing := [name for name in ("frame", "x_nm", "y_nm") if name not in rows]:
        raise InputError(f"{whose} has no column for {', '.join(missing)}. Give a table of localizations.")


def _numeric(column: pd.Series, whose: object) -> pd.Series:
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Column {column.name} of {whose} must hold numbers ({error}). Correct it."
        ) from None


def _make_whole(rows: pd.DataFrame, whose: object) -> None:
    for name in (name for name in WHOLE_COLUMNS if name in rows):
        values = _numeric(rows[name], whose).to_numpy()
        wrong = ~((abs(values) < 2**31) & (values == np.rint(values)))
        if wrong.any():
            found = "no value" if np.isnan(values[wrong][0]) else values[wrong][0]
            raise InputError(
                f"Row {wrong.argmax() + 1} of {whose} has {found} for {name}, which must be a whole number. "
                "Correct or delete that row."
            )
        rows[name] = values.astype(np.int64)
