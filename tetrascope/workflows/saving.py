"""Everything that goes into a calibration folder."""

import json
import math
from pathlib import Path
from typing import Any

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.errors import CalibrationError
from tetrascope.io.calibration_folder import ARRAYS, INDEX, REPORT, SUMMARY, write_calibration
from tetrascope.outputs import claim, remove_file, write_errors, write_text
from tetrascope.report.page import failure_page, report_page


def claim_folder(folder: Path, overwrite: bool) -> None:
    claim((folder / name for name in (INDEX, ARRAYS, SUMMARY, REPORT)), overwrite)


def save_calibration(calibration: CalibrationRecord, folder: Path, overwrite: bool) -> None:
    claim_folder(folder, overwrite)
    page = report_page(calibration)
    write_calibration(calibration, folder)
    write_text(folder / REPORT, page)
    _write_summary(folder, calibration.summary())


def save_failure(error: CalibrationError, folder: Path) -> None:
    """The verdict on a scan that gave no model. An older calibration must not stay loadable beside it."""
    with write_errors(folder):
        for name in (INDEX, ARRAYS):
            remove_file(folder / name)
    write_text(folder / REPORT, failure_page(str(error)))
    _write_summary(folder, {"verdict": "fail", "reasons": [str(error)], "channels": {}})


def _write_summary(folder: Path, summary: dict) -> None:
    write_text(folder / SUMMARY, json.dumps(_finite(summary), indent=2, allow_nan=False) + "\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
