"""Calibrate an engineered PSF at the microscope and localize molecules in 3D.

The names below are the public interface; everything else is private. Each is imported on first use,
so that `tetrascope --help` starts at once and analysis never loads Micro-Manager or Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tetrascope.errors import (
    CalibrationError,
    InputError,
    RigError,
    Stopped,
    TetrascopeError,
    TetrascopeWarning,
)

if TYPE_CHECKING:
    from tetrascope.controller import Controller
    from tetrascope.gui.launch import view
    from tetrascope.io.movies.opening import open_movie
    from tetrascope.io.tables.files import read_table, write_table
    from tetrascope.localization.results import Flag
    from tetrascope.postprocess.diffusing import diffusion
    from tetrascope.postprocess.drift import correct_drift
    from tetrascope.postprocess.filtering import filter_rows
    from tetrascope.postprocess.merging import merge
    from tetrascope.postprocess.rendering import render
    from tetrascope.postprocess.resolution import resolution
    from tetrascope.postprocess.tracking import link
    from tetrascope.settings import Settings
    from tetrascope.workflows.calibrating import calibrate
    from tetrascope.workflows.calibration import Calibration
    from tetrascope.workflows.comparing import compare
    from tetrascope.workflows.designing import design, expected_precision
    from tetrascope.workflows.finishing import write_report
    from tetrascope.workflows.localizing import localize
    from tetrascope.workflows.refining import refine
    from tetrascope.workflows.spots import fit_spots

__version__ = "0.1.0"
_HOMES = {
    "Calibration": "workflows.calibration",
    "Controller": "controller",
    "Flag": "localization.results",
    "Settings": "settings",
    "calibrate": "workflows.calibrating",
    "compare": "workflows.comparing",
    "correct_drift": "postprocess.drift",
    "design": "workflows.designing",
    "diffusion": "postprocess.diffusing",
    "expected_precision": "workflows.designing",
    "filter_rows": "postprocess.filtering",
    "fit_spots": "workflows.spots",
    "link": "postprocess.tracking",
    "localize": "workflows.localizing",
    "merge": "postprocess.merging",
    "open_movie": "io.movies.opening",
    "view": "gui.launch",
    "read_table": "io.tables.files",
    "refine": "workflows.refining",
    "render": "postprocess.rendering",
    "resolution": "postprocess.resolution",
    "write_report": "workflows.finishing",
    "write_table": "io.tables.files",
}
__all__ = [
    "Calibration",
    "CalibrationError",
    "Controller",
    "Flag",
    "InputError",
    "RigError",
    "Settings",
    "Stopped",
    "TetrascopeError",
    "TetrascopeWarning",
    "calibrate",
    "compare",
    "correct_drift",
    "design",
    "diffusion",
    "expected_precision",
    "filter_rows",
    "fit_spots",
    "link",
    "localize",
    "merge",
    "open_movie",
    "read_table",
    "refine",
    "render",
    "resolution",
    "view",
    "write_report",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tetrascope' has no attribute {name!r}")
    return getattr(import_module(f"tetrascope.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
