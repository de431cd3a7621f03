"""The calibration folder: calibration.json describes the objects, and calibration.npz holds their arrays."""

import dataclasses
import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.result import Calibration
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.findings import Finding
from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.errors import InputError
from tetrascope.io.outputs import replacing, write_text
from tetrascope.optics.masks import PhaseMask
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline
from tetrascope.settings import Settings, stored_settings, validate_settings

FORMAT, VERSION = "tetrascope-calibration", 1
INDEX, ARRAYS, SUMMARY, REPORT, SCAN = (
    "calibration.json",
    "calibration.npz",
    "summary.json",
    "report.html",
    "scan.tif",
)
MAX_ARRAY_BYTES = 2_000_000_000
# The only classes that a file can name. These names and their fields are the format: a field may be added
# with a default, and any other change needs a new VERSION and a migration.
_RECORDS: dict[str, Any] = {
    "calibration": Calibration,
    "channel": ChannelCalibration,
    "microscope": Microscope,
    "mask": PhaseMask,
    "pupil": Pupil,
    "spline": PsfSpline,
    "bias": Bias,
    "camera": CameraModel,
    "finding": Finding,
    "gallery": Gallery,
    "staircase": Staircase,
}
_NAMES = {record: name for name, record in _RECORDS.items()}


def write_calibration(calibration: Calibration, folder: Path) -> None:
    """The index goes last and names its arrays by checksum, so that a half-written
    folder cannot be loaded.
    """
    arrays: dict[str, Any] = {}
    content = _encode(calibration, arrays)
    with replacing(folder / ARRAYS) as temporary:
        np.savez(temporary, **arrays)
    index = {
        "format": FORMAT,
        "version": VERSION,
        "arrays_sha256": _checksum(folder / ARRAYS),
        "content": content,
    }
    write_text(folder / INDEX, json.dumps(index, indent=1))


def read_calibration(folder: Path) -> Calibration:
    folder = folder.parent if folder.is_file() else folder
    if not (folder / INDEX).is_file():
        state = "holds no finished calibration" if folder.is_dir() else "does not exist"
        raise InputError(f"{folder} {state}. Give the folder that `tetrascope calibrate --out` wrote.")
    try:
        index = json.loads((folder / INDEX).read_bytes())
        if index["format"] == FORMAT and index["version"] > VERSION:
            raise InputError(
                f"{folder} is of format version {index['version']}, newer than this Tetrascope. Upgrade it."
            )
        if _checksum(folder / ARRAYS) != index["arrays_sha256"]:
            raise ValueError(f"{ARRAYS} is not the one that {INDEX} was written with")
        with np.load(folder / ARRAYS, allow_pickle=False) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError("its arrays are larger than any calibration's")
            return _decode(index["content"], arrays)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The calibration in {folder} is damaged ({error}). Copy it again, or calibrate anew."
        ) from error


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Whatever JSON has no word for becomes an object of one key, which says what it is."""
    if type(value) in _NAMES:
        fields = (field.name for field in dataclasses.fields(value) if field.init)
        return {_NAMES[type(value)]: {name: _encode(getattr(value, name), arrays) for name in fields}}
    if isinstance(value, np.ndarray):
        arrays[key := f"array_{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, Settings):
        return {"settings": stored_settings(value)}
    if isinstance(value, Chebyshev):
        return {"chebyshev": {"coef": value.coef.tolist(), "domain": value.domain.tolist()}}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if kind == "settings":
        return validate_settings(content, "the calibration")
    if kind == "chebyshev":
        return Chebyshev(content["coef"], content["domain"])
    if kind == "tuple":
        return tuple(_decode(content, arrays))
    fields = {key: _decode(item, arrays) for key, item in content.items()}
    return fields if kind == "dict" else _RECORDS[kind](**fields)
