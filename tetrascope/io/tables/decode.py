"""DECODE's tables, in HDF5 or CSV: frames from 0, x and y from the first pixel's centre."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.io.tables import columns
from tetrascope.io.tables.columns import Attrs

NAMES = {
    "frame_ix": "frame",
    "x": "x_nm",
    "y": "y_nm",
    "z": "z_nm",
    "phot": "photons",
    "bg": "background_photons",
}
_UNCERTAINTIES = {"x": "crlb_x_nm", "y": "crlb_y_nm", "z": "crlb_z_nm", "phot": "crlb_photons"}


def is_its_hdf5(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return "data/xyz" in file and "data/frame_ix" in file


def read_hdf5(path: Path) -> tuple[pd.DataFrame, Attrs]:
    fields: dict[str, np.ndarray] = {}
    with h5py.File(path, "r") as file:
        for key, stored in file["data"].items():
            if stored.shape and key.startswith("xyz"):
                fields |= {
                    key.replace("xyz", axis): values
                    for axis, values in zip("xyz", stored[()].T, strict=False)
                }
            elif stored.shape:
                fields[key] = stored[()]
        units = dict(file["meta"].attrs) if "meta" in file else {}
    return _converted(pd.DataFrame(fields).rename(columns=NAMES), units, path)


def from_csv(rows: pd.DataFrame, titles: list[str], path: Path) -> tuple[pd.DataFrame, Attrs]:
    """The units are a line of JSON above the header."""
    stated = [line[line.index("{") : line.rindex("}") + 1] for line in titles if "xy_unit" in line]
    return _converted(rows, json.loads(stated[0].replace('""', '"')) if stated else {}, path)


def _converted(rows: pd.DataFrame, units: Mapping[str, Any], path: Path) -> tuple[pd.DataFrame, Attrs]:
    pixel_nm = np.broadcast_to(np.array(units.get("px_size"), float), 2)  # NaN if it states none
    unit, has_pixel = units.get("xy_unit"), bool((pixel_nm > 0).all())
    if unit != "nm" and not (unit == "px" and has_pixel):
        raise InputError(
            f"{path} does not give x and y in nm, nor the size of a pixel. Save it from DECODE with xy_unit "
            "and px_size set."
        )
    rows = rows.drop(
        columns=[name for name in rows if name not in NAMES.values() and rows[name].isna().all()]
    )
    for theirs, ours in _UNCERTAINTIES.items():
        if f"{theirs}_sig" in rows:  # the network's own estimate
            rows[ours] = rows.pop(f"{theirs}_sig").astype(float)
        elif f"{theirs}_cr" in rows:  # the Cramér-Rao bound, a variance
            rows[ours] = np.sqrt(rows.pop(f"{theirs}_cr").astype(float))
    for axis, size_nm in zip("xy", pixel_nm, strict=True):
        lengths = [name for name in (f"{axis}_nm", f"crlb_{axis}_nm") if name in rows]
        rows[lengths] = rows[lengths].astype(float) * (size_nm if unit == "px" else 1)
        rows[f"{axis}_nm"] += size_nm / 2 if has_pixel else 0
    if "id" in rows and (rows["id"] == -1).all():
        rows = rows.drop(columns="id")
    attrs = {"pixel_nm": pixel_nm[0]} if has_pixel and pixel_nm[0] == pixel_nm[1] else {}
    return rows.assign(frame=rows["frame"] + 1), columns.checked(attrs, path)
