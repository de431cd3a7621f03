"""The calibration folder: calibration.json describes the objects, and calibration.npz holds their arrays."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.errors import InputError
from tetrascope.io.calibration_mapping import from_records, to_records
from tetrascope.io.calibration_schema import FORMAT, VERSION, decode, encode, migrated
from tetrascope.outputs import replacing, write_text

INDEX, ARRAYS, SUMMARY, REPORT, SCAN = (
    "calibration.json",
    "calibration.npz",
    "summary.json",
    "report.html",
    "scan.tif",
)
MAX_ARRAY_BYTES = 2_000_000_000  # a damaged file must not exhaust the memory


def write_calibration(calibration: CalibrationRecord, folder: Path) -> None:
    """The index goes last and holds the arrays' checksum, so that a half-written folder does not load."""
    arrays: dict[str, Any] = {}
    content = encode(to_records(calibration), arrays)
    with replacing(folder / ARRAYS) as temporary:
        np.savez(temporary, **arrays)
    index = {
        "format": FORMAT,
        "version": VERSION,
        "arrays_sha256": _checksum(folder / ARRAYS),
        "content": content,
    }
    write_text(folder / INDEX, json.dumps(index, indent=1))


def read_calibration(folder: Path) -> CalibrationRecord:
    folder = folder.parent if folder.is_file() else folder
    if not (folder / INDEX).is_file():
        state = "holds no finished calibration" if folder.is_dir() else "does not exist"
        raise InputError(f"{folder} {state}. Give the folder that a calibration was saved in.")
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
            return from_records(migrated(decode(index["content"], arrays), index["version"]))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The calibration in {folder} is damaged ({error}). Copy it again, or calibrate anew."
        ) from error


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
