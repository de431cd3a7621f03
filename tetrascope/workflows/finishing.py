"""From a table to a folder with the merged table, the picture and the report."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.errors import InputError
from tetrascope.io.calibration_folder import INDEX, REPORT
from tetrascope.io.tables.drift_trace import write_drift
from tetrascope.io.tables.files import read_table, table_files, write_table
from tetrascope.io.tables.picture import write_picture
from tetrascope.outputs import claim, remove_file, write_errors, write_text
from tetrascope.postprocess.finished import Finished, analysed
from tetrascope.postprocess.rendering import PIXEL_NM, Canvas, usual_z_range_nm
from tetrascope.postprocess.sample_frame import rows_by_position, sample_points_nm
from tetrascope.postprocess.usable_rows import usable
from tetrascope.report.table_page import table_page
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import as_calibration

MERGED, DRIFT, PICTURE = "merged.csv", "drift.csv", "picture.png"
_NARROWEST_PX, _WIDEST_PX = 500, 2500  # of a field, as far as the pixel is chosen to suit it
_PIXELS_A_RESOLUTION = 2  # finer pixels only make a sparse picture dimmer
_FULL_PERCENTILE = 80  # of the occupied pixels: brighter than `render`, to be read at a glance


def write_report(
    table: pd.DataFrame | str | os.PathLike,
    folder: str | os.PathLike,
    *,
    calibration: Calibration | str | os.PathLike | None = None,
    overwrite: bool = False,
) -> Finished:
    """Correct a table for drift, merge its blinks, and write the result with its picture and report.

    A step that the rows cannot support is left out, and the report says why.

    Parameters
    ----------
    table
        Localizations, or a file that `read_table` reads.
    folder
        Gets merged.csv, picture.png, report.html and, if the drift could be measured, drift.csv.
    calibration
        The one that the table was made with, or its folder, for the report to describe.
    overwrite
        Replace files that exist.

    Returns
    -------
    Finished
        With the `merged` table, the `drift` or None, the `resolution`, the `precision` from successive frames
        (`measured_nm` and `reported_nm` in x, y and z), and `notes` on what could not be done.

    Raises
    ------
    InputError
        If the table or the calibration cannot be read, or a file exists.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"frame": [1, 2], "x_nm": [100.0, 110.0], "y_nm": 50.0, "z_nm": 0.0})
    >>> finished = tetrascope.write_report(rows.assign(crlb_x_nm=10.0, crlb_y_nm=10.0), "result")
    >>> finished.merged["x_nm"].tolist(), finished.notes
    ([105.0], ["Drift is not corrected. ..."])
    """
    folder = Path(folder)
    if (folder / INDEX).exists():
        raise InputError(f"{folder} holds a calibration, with a report of its own. Choose another folder.")
    if not isinstance(table, pd.DataFrame):
        source = Path(table)
        if source.exists() and any(path.exists() and path.samefile(source) for path in result_files(folder)):
            raise InputError(f"{source} would be replaced by its own result. Choose another folder.")
        claim(result_files(folder), overwrite)
        table = read_table(source)
    loaded = None if calibration is None else as_calibration(calibration)
    return finish(table, folder, calibration=loaded, overwrite=overwrite)


def result_files(folder: Path) -> list[Path]:
    return [folder / REPORT, folder / PICTURE, *reversed(table_files(folder / MERGED)), folder / DRIFT]


def finish(
    table: pd.DataFrame,
    folder: str | os.PathLike,
    *,
    calibration: CalibrationRecord | None = None,
    log: pd.DataFrame | None = None,
    plan: Mapping | None = None,
    ending: str | None = None,
    fiducial_nm: Sequence[float] | None = None,
    overwrite: bool = False,
) -> Finished:
    """Write the results of a table, however poor or empty.

    `log` has a row a frame, with any of frame, time_s, phase, sound_rows, target_rows, activation_power and
    stage_um. `ending` says why the run ended, and `fiducial_nm` is the (x, y) of a bead to follow.
    """
    folder = Path(folder)
    claim(result_files(folder), overwrite)
    finished = analysed(table, fiducial_nm)
    write_table(finished.merged, folder / MERGED, overwrite)
    if finished.drift is None:
        with write_errors(folder / DRIFT):
            remove_file(folder / DRIFT)  # an earlier one would pass for this table's
    else:
        write_drift(finished.drift, folder / DRIFT)
    canvas = _canvas(finished.merged, finished.resolution.lateral_nm)
    write_picture(canvas, folder / PICTURE)
    write_text(folder / REPORT, table_page(finished, canvas, calibration, log, plan, ending))
    return finished


def _canvas(merged: pd.DataFrame, resolution_nm: float) -> Canvas:
    """On pixels that suit the field, whatever its size and wherever another program put its origin."""
    rows, attrs = merged[usable(merged)], merged.attrs
    field_nm = max(attrs.get("width_px") or 0, attrs.get("height_px") or 0) * (attrs.get("pixel_nm") or 0)
    if not field_nm and len(rows):
        rows = rows.assign(**{name: rows[name] - min(rows[name].min(), 0) for name in ("x_nm", "y_nm")})
        field_nm = rows[["x_nm", "y_nm"]].to_numpy().max()
    z_range_nm = usual_z_range_nm(sample_points_nm(rows)[:, 2])
    extent_nm = max(field_nm, np.ptp(z_range_nm)) * np.sqrt(len(rows_by_position(rows)) or 1)
    wanted_nm = np.fmin(resolution_nm / _PIXELS_A_RESOLUTION, field_nm / _NARROWEST_PX)
    canvas = Canvas.of(rows, float(np.ceil(max(PIXEL_NM, wanted_nm, extent_nm / _WIDEST_PX))), z_range_nm)
    canvas.full_percentile = _FULL_PERCENTILE
    return canvas
