"""tetrascope localize"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import Overwrite
from tetrascope.cli.terminal import progress_bars


def localize(
    movies: Annotated[
        list[Path], Argument(metavar="MOVIE...", help="Frames are numbered on through them all.")
    ],
    calibration: Annotated[Path, Option(metavar="DIR", help="A calibration folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="The table to write.")],
    focus_depth_um: Annotated[
        float | None,
        Option(
            metavar="D", help="Stage travel into the sample from the scan's middle; z becomes true height."
        ),
    ] = None,
    false_alarms_per_frame: Annotated[float, Option(help="The detection threshold.")] = 0.01,
    threads: Annotated[int | None, Option(help="Default: all cores.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with an interrupted run.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Localize every emitter in movies."""
    from tetrascope.workflows.localizing import MovieJob

    job = MovieJob.of(movies, calibration, focus_depth_um, false_alarms_per_frame)
    with progress_bars() as progress:
        table = job.to_file(out, overwrite, resume, threads, None, progress)
    typer.echo(
        f"{table.rows} localizations in {table.frames_done} frames, {table.flagged} of them flagged as doubtful: {out}"
    )
