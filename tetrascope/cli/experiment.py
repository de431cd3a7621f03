"""tetrascope experiment"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import (
    Overwrite,
    Realtime,
    RigFile,
    Seed,
    Simulate,
    View,
    open_controller,
    watched,
)
from tetrascope.cli.progress_display import progress_bars
from tetrascope.errors import InputError

if TYPE_CHECKING:
    from tetrascope.experiment.results import RunResult


def experiment(
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for movie.tif, locs.csv, picture.png and report.html.")
    ],
    plan: Annotated[
        Path | None, Argument(metavar="PLAN.TOML", help="What to image, and for how long. Default: dSTORM.")
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    calibration: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder that calibrate wrote. Without it, beads are scanned first."),
    ] = None,
    finish: Annotated[
        bool, Option("--finish", help="Only finish the analysis of a run that was cut off.")
    ] = False,
    seed: Seed = 0,
    realtime: Realtime = False,
    view: View = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a whole experiment, from the sample to a 3D picture."""
    from tetrascope.experiment.plan import as_plan
    from tetrascope.experiment.results import finish_experiment
    from tetrascope.workflows.calibration import Calibration

    if finish:
        if any((plan, rig, simulate, calibration, seed, realtime, view)):
            raise InputError("--finish finds all that it needs in the folder. Give it only --out.")
        with progress_bars() as progress:
            results = finish_experiment(out, progress, overwrite)
        _show(results)
        raise typer.Exit(0 if any(result.sound_rows for result in results) else 1)
    as_plan(plan)  # a wrong one shows before the hardware is loaded
    loaded = None if calibration is None else Calibration.load(calibration)
    if simulate and rig is None:
        from tetrascope.simulation.presets import shipped_path

        rig = shipped_path("experiment.toml")
    with (
        progress_bars() as progress,
        open_controller(rig, simulate, seed, realtime, False, automated=True, sample="dstorm") as scope,
    ):
        scope.calibration = loaded
        results = watched(
            scope, partial(scope.experiment, plan, out=out, overwrite=overwrite, progress=progress), view
        )
    _show(results)
    if not all(result.is_complete for result in results):
        raise typer.Exit(1)


def _show(results: "list[RunResult]") -> None:
    for result in results:
        typer.echo(f"{result.folder}: {result.figures}")
        for line in (result.ending, *result.notes):
            typer.echo(f"  {line}")
        if result.frames:
            typer.echo(f"  {result.folder / 'report.html'}")
