"""Tables as SMAP's _sml.mat: nm, with the first pixel's centre at one whole pixel, as MATLAB counts.

We write MAT version 7.3, which is HDF5 behind a header, because locan reads no other. Writing it with h5py
lets the columns grow a piece at a time and leaves out the date, so equal tables give equal files.
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import scipy.io

from tetrascope.errors import InputError, warn
from tetrascope.io.tables import columns
from tetrascope.io.tables.columns import Attrs

_FIELDS = {
    "frame": "frame",
    "x_nm": "xnm",
    "y_nm": "ynm",
    "z_nm": "znm",
    "photons": "phot",
    "background_photons": "bg",
    "crlb_xy_nm": "locprecnm",
    "crlb_z_nm": "locprecznm",
    "crlb_x_nm": "xnmerr",
    "crlb_y_nm": "ynmerr",
    "crlb_photons": "photerr",
    "sigma_x_nm": "PSFxnm",
    "sigma_y_nm": "PSFynm",
}
_HEADER = b"MATLAB 7.3 MAT-file, written by Tetrascope. HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
_OUR_KEY = "tetrascope"


def files(path: Path) -> list[Path]:
    return [path]


def write(targets: list[Path], chunks: Iterable[pd.DataFrame], attrs: Attrs) -> None:
    with h5py.File(targets[0], "w", userblock_size=512) as file:
        _put(file, "fileformat", {"name": "sml"})
        _put(file, "saveloc", {"loc": {}, "file": _file_entry(attrs)})
        _put(file, _OUR_KEY, json.dumps(columns.versioned(attrs)))
        for rows in chunks:
            for field, values in _to_loc(rows, attrs).items():
                _append(file["saveloc/loc"], str(field), values.to_numpy(float))
    with targets[0].open("r+b") as raw:
        raw.write(_HEADER)


def _file_entry(attrs: Attrs) -> dict[str, Any]:
    width_px, height_px = attrs["width_px"], attrs["height_px"]
    info = {
        "Width": width_px,
        "Height": height_px,
        "roi": [0, 0, width_px, height_px],
        "cam_pixelsize_um": [attrs["pixel_nm"] / 1e3] * 2,
        "numberOfFrames": attrs["frames"],
    }
    return {"name": "Tetrascope", "number": 1, "numberOfTif": 0, "info": info}


def _to_loc(rows: pd.DataFrame, attrs: Attrs) -> pd.DataFrame:
    rows = columns.with_stand_ins(rows, attrs)
    rows[["x_nm", "y_nm"]] += attrs["pixel_nm"] / 2
    if columns.LATERAL_CRLB not in rows:  # SMAP cannot load a file without it
        rows[columns.LATERAL_CRLB] = 0.0
    return columns.renamed(rows, {name: _identifier(name) for name in rows} | _FIELDS)


def _identifier(name: str) -> str:
    name = re.sub("[^A-Za-z0-9_]+", "_", name).strip("_")
    return (name if name[:1].isalpha() else f"column_{name}")[:63]


def _put(group: h5py.Group, name: str, value: Any) -> None:
    """A struct, text, or a row of numbers. MATLAB's axes run opposite to HDF5's."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, inner in value.items():
            _put(node, key, inner)
    elif isinstance(value, str):
        node, kind = (
            group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]),
            "char",
        )
        node.attrs["MATLAB_int_decode"] = np.int32(2)
    else:
        node, kind = group.create_dataset(name, data=np.array(value, float).reshape(-1, 1)), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)


def _append(loc: h5py.Group, field: str, values: np.ndarray) -> None:
    if field not in loc:
        if len(values):
            loc.create_dataset(field, (1, 0), float, maxshape=(1, None), chunks=(1, 1024))
        else:  # MATLAB's own mark for an empty array reads as two rows in Python's SMAP readers
            loc.create_dataset(field, (0,), float)
        loc[field].attrs["MATLAB_class"] = np.bytes_("double")
    if len(values):
        count = loc[field].shape[1]
        loc[field].resize(count + len(values), axis=1)
        loc[field][0, count:] = values


def read(path: Path) -> tuple[pd.DataFrame, Attrs]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _from_variables(file, path)
    return _from_variables(scipy.io.loadmat(path, appendmat=False, simplify_cells=True), path)


def _from_variables(variables: Any, path: Path) -> tuple[pd.DataFrame, Attrs]:
    loc = _find(variables, "saveloc", "loc")
    if _find(loc, "xnm") is None:
        raise InputError(f"{path} holds no saveloc.loc.xnm. Give a file that SMAP saved in one part.")
    fields = {field: _flat(loc[field]) for field in loc}
    count = len(fields["xnm"])
    rows = pd.DataFrame({f: v for f, v in fields.items() if len(v) == count and v.dtype.kind in "iufb"})
    rows = rows.rename(columns={field: name for name, field in _FIELDS.items()})
    attrs = _read_metadata(variables, path)
    if not attrs.get("pixel_nm"):
        message = f"{path} states no pixel size, so x and y keep SMAP's origin, half a pixel from ours."
        warn("smap-origin", message)
    for name in (name for name in ("x_nm", "y_nm") if name in rows):
        rows[name] = rows[name].astype(float) - (attrs.get("pixel_nm") or 0) / 2
    return rows, attrs


def _read_metadata(variables: Any, path: Path) -> Attrs:
    if isinstance(ours := _find(variables, _OUR_KEY), h5py.Dataset):
        return columns.unversioned(json.loads(ours[()].tobytes().decode("utf-16-le")), path)
    for keys in (("file", "info"), ("info",)):
        if (size_um := _find(variables, "saveloc", *keys, "cam_pixelsize_um")) is not None:
            return columns.checked({"pixel_nm": 1e3 * _flat(size_um)[0]}, path)
    return {}


def _find(node: Any, *keys: str) -> Any:
    for key in keys:
        node = node.get(key) if isinstance(node, dict | h5py.Group) else None
    return node


def _flat(value: Any) -> np.ndarray:
    is_empty = isinstance(value, h5py.Dataset) and value.attrs.get("MATLAB_empty")
    return np.zeros(0) if is_empty else np.ravel(value)
