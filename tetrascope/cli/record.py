"""tetrascope record"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.localize import conclude
from tetrascope.cli.options import (
    Overwrite,
    Realtime,
    RigFile,
    Seed,
    Simulate,
    TwoColour,
    View,
    open_controller,
    watched,
)
from tetrascope.cli.progress_display import progress_bars


def record(
    frames: Annotated[int, Option(metavar="N", min=1, help="How many frames.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for movie.tif and locs.csv.")],
    rig: RigFile = None,
    simulate: Simulate = False,
    calibration: Annotated[Path | None, Option(metavar="DIR", help="Localize while recording.")] = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    two_colour: TwoColour = False,
    sample: Annotated[
        str, Option(metavar="beads|blinking|diffusing", help="What the simulated rig looks at.")
    ] = "beads",
    hold_focus: Annotated[
        bool, Option("--hold-focus", help="Keep the brightest bead at its z; needs --calibration.")
    ] = False,
    view: View = False,
    overwrite: Overwrite = False,
) -> None:
    """Record a movie, and localize it if a calibration is given."""
    from tetrascope.calibration.result import Calibration
    from tetrascope.io.outputs import claim
    from tetrascope.workflows.localizing import MovieJob

    loaded = None if calibration is None else Calibration.load(calibration)
    claim([out / "movie.tif", *([out / "locs.csv"] if loaded else [])], overwrite)
    with progress_bars() as progress:
        with open_controller(rig, simulate, seed, realtime, two_colour) as scope:
            scope.calibration = loaded
            if scope.simulation:
                scope.simulation.show(sample)
            if hold_focus:
                scope.hold_focus()
            movie = watched(
                scope,
                partial(scope.record, frames, out / "movie.tif", overwrite=overwrite, progress=progress),
                view,
            )
        typer.echo(f"{len(movie)} frames: {movie.path}")
        if loaded:
            table = MovieJob.of(movie, loaded).to_file(
                out / "locs.csv", overwrite, False, None, None, progress
            )
            conclude(table)
