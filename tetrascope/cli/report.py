"""tetrascope report"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import Overwrite
from tetrascope.cli.tables import Table
from tetrascope.cli.terminal import show_pairs, show_warning


def report(
    table: Table,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for merged.csv, picture.png and report.html.")
    ],
    calibration: Annotated[
        Path | None, Option(metavar="DIR", help="The table's calibration, for the report to describe.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct drift, merge blinks, and report a table's picture, resolution and precision."""
    from tetrascope.io.calibration_folder import REPORT
    from tetrascope.postprocess.usable_rows import usable
    from tetrascope.workflows.finishing import write_report

    finished = write_report(table, out, calibration=calibration, overwrite=overwrite)
    for note in finished.notes:
        show_warning(note)
    show_pairs(finished.figures())
    typer.echo(f"Report: {out / REPORT}")
    if not usable(finished.merged).any():
        raise typer.Exit(1)
