"""Delimited text as spreadsheets save it: any usual encoding, separator and spelling of numbers."""

import csv
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TextIO

import pandas as pd

from tetrascope.errors import InputError
from tetrascope.text import encoding_of

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 50  # searched for the header, before the file counts as no table
_NO_NUMBER = ["", "nan", "NaN", "NA", "N/A", "#N/A"]
_GROUPING = "(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3})"
_LONGEST_LINE = 100_000  # a binary file may have no line end at all


def read_columns(path: Path, name_of: Callable[[str], str], numeric: Collection[str]) -> pd.DataFrame:
    """The rows below the header, which is the first line that `name_of` finds x_nm and y_nm in."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(64))
    try:
        return _read(path, encoding, name_of, numeric)
    except UnicodeDecodeError:
        return _read(path, "cp1252", name_of, numeric)


def _read(path: Path, encoding: str, name_of: Callable[[str], str], numeric: Collection[str]) -> pd.DataFrame:
    with path.open(encoding=encoding) as file:
        separator, names = _header(file, path, name_of)
        start, known = file.tell(), [name for name in names if name in numeric]
        others = [name for name in names if name not in known]
        rows = _rows(file, path, separator, names, known, as_text=others)
        if rows.empty:
            return rows.astype(float)
        if all(rows[name].dtype.kind in "iuf" for name in known):
            rows = rows.assign(**{name: _numbers_or_text(rows[name]) for name in others})
        else:
            file.seek(start)
            rows = _respelled(_rows(file, path, separator, names, known, as_text=names), known, path)
    unused = [name for name in names if name.startswith("unnamed_") and rows[name].isna().all()]
    return rows.drop(columns=unused).dropna(how="all").reset_index(drop=True)


def _header(file: TextIO, path: Path, name_of: Callable[[str], str]) -> tuple[str, list[str]]:
    for _ in range(_MOST_TITLE_LINES):
        line = file.readline(_LONGEST_LINE).lstrip("\ufeff")
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            names = [name_of(cell.strip()) or f"unnamed_{at}" for at, cell in enumerate(cells, 1)]
            if {"x_nm", "y_nm"} <= set(names):
                if twice := [cell for cell, name in zip(cells, names, strict=True) if names.count(name) > 1]:
                    raise InputError(f"{path} has two columns for {twice[0]!r}. Delete or rename one.")
                return separator, names
    raise InputError(
        f"{path} has no header with 'x [nm]' and 'y [nm]'. Give a table with ThunderSTORM's headers, in nm."
    )


def _rows(
    file: TextIO, path: Path, separator: str, names: list[str], known: list[str], as_text: list[str]
) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop the surplus cells
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            return pd.read_csv(
                file,
                sep=separator,
                names=names,
                dtype=dict.fromkeys(as_text, str),
                index_col=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values={name: _NO_NUMBER if name in known else [""] for name in names},
            )
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            raise InputError(
                f"The rows of {path} do not match its header of {len(names)} columns ({str(error).strip()}). "
                "Correct them, or save the table again as CSV."
            ) from None


def _is_code(text: pd.Series) -> bool:
    """Labels like 007 would lose their zeros as numbers."""
    return bool(text.dropna().astype(str).str.match("0[0-9]").any())


def _numbers_or_text(text: pd.Series) -> pd.Series:
    try:
        return text if _is_code(text) else pd.to_numeric(text)
    except ValueError:
        return text


def _respelled(cells: pd.DataFrame, known: list[str], path: Path) -> pd.DataFrame:
    """Numbers with decimal commas or grouped digits. One spelling must hold for the whole file."""
    cells = cells.apply(lambda column: column.str.strip(" \t\u00a0\x1a"))
    cells = cells.mask(cells == "")
    readings = [cells.apply(_numbers, args=marks) for marks in ((".", ","), (",", "."))]
    failures = [reading.isna() & cells.notna() for reading in readings]
    counts = [int(failed[known].to_numpy().sum()) for failed in failures]
    best = counts.index(min(counts))
    if counts[best]:
        _refuse(cells, failures[best][known], path, "is not a number. Correct or delete that row.")
    if not any(counts) and not readings[0][known].equals(readings[1][known]):
        differs = (readings[0] != readings[1]) & cells.notna()
        advice = "may have a decimal mark or a thousands separator. Save the table with decimal points only."
        _refuse(cells, differs[known], path, advice)
    numeric = [n for n in cells if n in known or not (failures[best][n].any() or _is_code(cells[n]))]
    return cells.assign(**{name: readings[best][name] for name in numeric})


def _numbers(text: pd.Series, point: str, thousands: str) -> pd.Series:
    """NaN where a cell is not a number in this spelling."""
    text = text.fillna("").str.replace("−", "-").str.replace(_GROUPING, "", regex=True)
    whole = f"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+)"
    fits = text.str.fullmatch(f"[-+]?(?:inf|{whole}(?:[{point}][0-9]*)?(?:[eE][-+]?[0-9]+)?)")
    plain = text.str.replace(thousands, "").str.replace(point, ".").where(fits)
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _refuse(cells: pd.DataFrame, wrong: pd.DataFrame, path: Path, reason: str) -> None:
    row = wrong.any(axis=1).idxmax()
    name = wrong.loc[row].idxmax()
    raise InputError(f"In row {row + 1} of {path}, {cells.at[row, name]!r} for {name} {reason}")
