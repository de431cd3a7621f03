"""Delimited text as spreadsheets save it: any usual encoding, separator and spelling of numbers."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import pandas as pd

from tetrascope.errors import InputError
from tetrascope.text import encoding_of

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 50  # searched for the header, before the file counts as no table
_NAN = ["nan", "NaN", "-nan", "nan(ind)", "-nan(ind)", "\ufffd"]  # as C, Windows and Java print it
_NO_NUMBER = ["", "NA", "N/A", "#N/A", *_NAN]
_GROUPING = "(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3})"
_LONGEST_LINE = 100_000  # a binary file may have no line end at all


@dataclass(frozen=True)
class Header:
    separator: str
    cells: list[str]
    names: list[str]  # ours, for each cell
    numeric: Collection[str]  # the names of those that must hold numbers
    footer: str | None = None  # a pattern for the start of what follows the rows


HeaderOf = Callable[[str], Header | None]


def read_columns(path: Path, header_of: HeaderOf) -> tuple[pd.DataFrame, Header, list[str]]:
    """The rows, the first line that `header_of` takes for their header, and the lines above it."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(64))
    try:
        return _read(path, encoding, header_of)
    except UnicodeDecodeError:
        return _read(path, "cp1252", header_of)


def split_header(line: str) -> Iterator[tuple[str, list[str]]]:
    """The line's cells, by each separator that it may have."""
    for text in dict.fromkeys([line, _unwrapped(line)]):
        for separator in _SEPARATORS:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
            yield separator, [cell.strip() for cell in cells]


def _unwrapped(line: str) -> str:
    """A spreadsheet that took a whole line for one cell saves it in quotes, and doubles those inside."""
    wrapped = re.fullmatch(r'"((?:[^"]|"")*+)"[,;\t]*\n?', line)
    return wrapped[1].replace('""', '"') + "\n" if wrapped else line


def _read(path: Path, encoding: str, header_of: HeaderOf) -> tuple[pd.DataFrame, Header, list[str]]:
    with path.open(encoding=encoding, errors="strict" if encoding != "cp1252" else "replace") as whole:
        header, titles = _header(whole, path, header_of)
        file, numeric = _body(whole, header), header.numeric
        separator = _separator(file, header)
        names = [name or f"unnamed_{at}" for at, name in enumerate(header.names, 1)]
        start, known = file.tell(), [name for name in names if name in numeric]
        others = [name for name in names if name not in known]
        rows = _rows(file, path, separator, names, known, as_text=others)
        if rows.empty:
            return rows.astype(float), header, titles
        if all(rows[name].dtype.kind in "iuf" for name in known):
            rows = rows.assign(**{name: _numbers_or_text(rows[name]) for name in others})
        else:
            file.seek(start)
            rows = _respelled(_rows(file, path, separator, names, known, as_text=names), known, path)
    unused = [name for name in names if name.startswith("unnamed_") and rows[name].isna().all()]
    return rows.drop(columns=unused).dropna(how="all").reset_index(drop=True), header, titles


def _header(file: TextIO, path: Path, header_of: HeaderOf) -> tuple[Header, list[str]]:
    titles: list[str] = []
    for _ in range(_MOST_TITLE_LINES):
        line = file.readline(_LONGEST_LINE).lstrip("\ufeff")
        if header := header_of(line):
            pairs = zip(header.cells, header.names, strict=True)
            if twice := [cell for cell, name in pairs if name and header.names.count(name) > 1]:
                raise InputError(f"{path} has two columns for {twice[0]!r}. Delete or rename one.")
            return header, titles
        titles.append(line)
    raise InputError(
        f"{path} has no header with 'x [nm]' and 'y [nm]'. Give a table with ThunderSTORM's headers, in nm, "
        "or one as Nanoimager, DECODE, rapidSTORM or Elyra wrote it."
    )


def _body(file: TextIO, header: Header) -> TextIO:
    """The rows alone. They go through memory only if they need mending."""
    start, first = file.tell(), file.readline(_LONGEST_LINE)
    file.seek(start)
    if not header.footer and _unwrapped(first) == first:
        return file
    text = re.split(header.footer, file.read(), maxsplit=1)[0] if header.footer else file.read()
    return io.StringIO("".join(map(_unwrapped, io.StringIO(text))))


def _separator(file: TextIO, header: Header) -> str:
    """A spreadsheet leaves a header that it took for one cell as it was, whatever it does to the rows."""
    start, first = file.tell(), file.readline(_LONGEST_LINE)
    file.seek(start)
    fitting = [mark for mark in ";\t" if first.count(mark) == len(header.cells) - 1]
    return fitting[0] if fitting and header.separator == "," else header.separator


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
        return text if _is_code(text) else pd.to_numeric(text.mask(text.isin(_NAN)))
    except ValueError:
        return text


def _respelled(cells: pd.DataFrame, known: list[str], path: Path) -> pd.DataFrame:
    """Numbers with decimal commas or grouped digits. One spelling must hold for the whole file."""
    cells = cells.apply(lambda column: column.str.strip(" \t\u00a0\x1a"))
    cells = cells.mask(cells == "")
    readings = [cells.apply(_numbers, args=marks) for marks in ((".", ","), (",", "."))]
    failures = [reading.isna() & cells.notna() & ~cells.isin(_NAN) for reading in readings]
    counts = [int(failed[known].to_numpy().sum()) for failed in failures]
    best = counts.index(min(counts))
    if counts[best]:
        _refuse(cells, failures[best][known], path, "is not a number. Correct or delete that row.")
    if not any(counts) and not readings[0][known].equals(readings[1][known]):
        differs = (readings[0] != readings[1]) & readings[0].notna()
        advice = "may have a decimal mark or a thousands separator. Save the table with decimal points only."
        _refuse(cells, differs[known], path, advice)
    numeric = [n for n in cells if n in known or not (failures[best][n].any() or _is_code(cells[n]))]
    return cells.assign(**{name: readings[best][name] for name in numeric})


def _numbers(text: pd.Series, point: str, thousands: str) -> pd.Series:
    """NaN where a cell is not a number in this spelling."""
    text = (
        text.fillna("")
        .str.replace("−", "-")
        .str.replace("Infinity|∞", "inf", regex=True)
        .str.replace(_GROUPING, "", regex=True)
    )
    whole = f"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+)"
    fits = text.str.fullmatch(f"[-+]?(?:inf|{whole}(?:[{point}][0-9]*)?(?:[eE][-+]?[0-9]+)?)")
    plain = text.str.replace(thousands, "").str.replace(point, ".").where(fits)
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _refuse(cells: pd.DataFrame, wrong: pd.DataFrame, path: Path, reason: str) -> None:
    row = wrong.any(axis=1).idxmax()
    name = wrong.loc[row].idxmax()
    raise InputError(f"In row {row + 1} of {path}, {cells.at[row, name]!r} for {name} {reason}")
