"""Which program wrote a table of text, by its header, and what its columns mean."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.io.tables import decode, thunderstorm
from tetrascope.io.tables.columns import LATERAL_CRLB, Attrs
from tetrascope.io.tables.headers import folded, is_in_microns, our_names
from tetrascope.io.tables.text import Header, read_columns, split_header
from tetrascope.postprocess import DETECTIONS

ENDINGS = (".csv", ".txt", ".tsv")
_TEXT_COLUMNS = {"channel", "position"}


@dataclass(frozen=True)
class _Program:
    names: dict[str, str]  # ours, for each of its headers
    first_frame: int = 1
    footer: str | None = None  # a pattern for the start of what follows the rows


_THUNDERSTORM = _Program(thunderstorm.NAMES)
_DECODE = _Program(decode.NAMES)
_NANOIMAGER = _Program(
    {"Channel": "channel", "Frame": "frame", "Photons": "photons", "Background": "background_photons"}
    | {f"{axis.upper()} (nm)": f"{axis}_nm" for axis in "xyz"}
    | {f"{axis.upper()} precision (nm)": f"crlb_{axis}_nm" for axis in "xyz"},
    first_frame=0,
)
_ELYRA = _Program(
    {"Index": "id", "First Frame": "frame", "Number Frames": DETECTIONS, "Channel": "channel"}
    | {"Number Photons": "photons", "Precision [nm]": LATERAL_CRLB, "Chi square": "chi2"}
    | {f"Position {axis.upper()} [nm]": f"{axis}_nm" for axis in "xyz"}
    | {f"Precision {axis.upper()} [nm]": f"crlb_{axis}_nm" for axis in "xyz"},
    footer=r'(?im)\x00|^[\s"]*VoxelSizeX',
)
_RAPIDSTORM = _Program(
    {"ImageNumber-0-0": "frame", "Fluorophore-0-0": "channel"}
    | {"Amplitude-0-0": "amplitude_adu", "LocalBackground-0-0": "background_adu"}  # counts, not photons
    | {f"Position-{at}-0 [nm]": f"{axis}_nm" for at, axis in enumerate("xyz")}
    | {f"Position-{at}-0-uncertainty [nm]": f"crlb_{axis}_nm" for at, axis in enumerate("xyz")},
    first_frame=0,
)
_RAPIDSTORM_UNITS = {"nanometer": " [nm]", "micrometer": " [um]"}


def read(path: Path) -> tuple[pd.DataFrame, Attrs]:
    rows, header, titles = read_columns(path, lambda line: _header(line, path))
    program = _program_of(header.cells)
    for cell, name in zip(header.cells, header.names, strict=True):
        if name in header.numeric and is_in_microns(cell):
            rows[name] *= 1e3
    if program is _DECODE:
        return decode.from_csv(rows, titles, path)
    if program and "frame" in rows:
        rows["frame"] += 1 - program.first_frame
    if "id" in rows and np.array_equal(rows["id"], np.arange(1, len(rows) + 1)):  # it only counts the rows
        rows = rows.drop(columns="id")
    return rows, thunderstorm.read_metadata(path)


def _header(line: str, path: Path) -> Header | None:
    readings = (
        [(r"\s+", _rapidstorm_cells(line, path))] if "<localizations" in line.lower() else split_header(line)
    )
    for separator, cells in readings:
        if program := _program_of(cells):
            # Unless the whole header was respelled, a "Position" is the user's own column.
            known = {
                key: name for key, name in program.names.items() if name != "position" or "frame" not in cells
            }
            names = [thunderstorm.own_name(name) for name in our_names(cells, known)]
            return Header(
                separator, cells, names, set(program.names.values()) - _TEXT_COLUMNS, program.footer
            )
    return None


def _program_of(cells: list[str]) -> _Program | None:
    # The Nanoimager's x and y differ from ThunderSTORM's only in their brackets, but its frames count from 0.
    has_round_brackets = any(folded(cell) == "x[nm]" and "[" not in cell for cell in cells)
    keys = set(map(folded, cells))
    is_nanoimager = has_round_brackets and keys & {"channel", "photons"} and "intensity[photon]" not in keys
    for program in [_NANOIMAGER] if is_nanoimager else [_THUNDERSTORM, _ELYRA, _RAPIDSTORM, _DECODE]:
        is_marked = program is not _DECODE or "frameix" in keys  # anyone's table may have an x and a y
        if is_marked and {"x_nm", "y_nm"} <= set(our_names(cells, program.names)):
            return program
    return None


def _rapidstorm_cells(line: str, path: Path) -> list[str]:
    """Its header is a line of XML, with a field for each column."""
    if line.lower().count("<localizations") > 1:
        raise InputError(f"{path} holds rapidSTORM's tracks. Give its table of single localizations.")
    cells = []
    for field in re.findall("(?i)<field[^>]*>", line):
        stated = {key.lower(): value for key, value in re.findall(r"""(\w+)=["']+([^"']*)""", field)}
        cells.append(stated.get("identifier", "") + _RAPIDSTORM_UNITS.get(stated.get("unit", "").lower(), ""))
    return cells
