"""tetrascope record"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import Overwrite, Realtime, RigFile, Seed, Simulate, open_controller
from tetrascope.cli.terminal import progress_bars


def record(
    frames: Annotated[int, Option(metavar="N", min=1, help="How many frames.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for movie.tif and locs.csv.")],
    rig: RigFile = None,
    simulate: Simulate = False,
    calibration: Annotated[Path | None, Option(metavar="DIR", help="Localize while recording.")] = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    overwrite: Overwrite = False,
) -> None:
    """Record a movie, and localize it if a calibration is given."""
    from tetrascope.workflows.localizing import MovieJob

    with open_controller(rig, simulate, seed, realtime) as scope, progress_bars() as progress:
        movie = scope.record(frames, out / "movie.tif", overwrite=overwrite, progress=progress)
        if calibration:
            MovieJob.of(movie, calibration, None, 0.01).to_file(
                out / "locs.csv", overwrite, False, None, None, progress
            )
    typer.echo(f"{len(movie)} frames: {movie.path}")
