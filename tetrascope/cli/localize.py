"""tetrascope localize"""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import Origins, Overwrite, parse_origins
from tetrascope.cli.progress_display import progress_bars
from tetrascope.cli.tables import FORMATS
from tetrascope.localization import FALSE_ALARMS_PER_FRAME

if TYPE_CHECKING:
    from tetrascope.workflows.table_file import GrowingTable


def localize(
    movies: Annotated[
        list[Path], Argument(metavar="MOVIE...", help="Frames are numbered on through them all.")
    ],
    calibration: Annotated[Path, Option(metavar="DIR", help="A calibration folder.")],
    out: Annotated[Path, Option(metavar="FILE", help=FORMATS)],
    focus_depth_um: Annotated[
        float | None,
        Option(
            metavar="D", help="Stage travel into the sample from the scan's middle; z becomes true height."
        ),
    ] = None,
    origin_px: Origins = None,
    false_alarms_per_frame: Annotated[
        float, Option(help="The detection threshold.")
    ] = FALSE_ALARMS_PER_FRAME,
    threads: Annotated[int | None, Option(help="Default: all cores.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
    ] = None,
    no_check: Annotated[
        bool, Option("--no-check", help="Do not check that the calibration fits the movies.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Go on with an interrupted run.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Localize every emitter in movies."""
    from tetrascope.workflows.localizing import MovieJob
    from tetrascope.workflows.table_jobs import check_output, cluster, focus_notes

    check_output(out, movies)
    job = MovieJob.of(
        movies, calibration, focus_depth_um, false_alarms_per_frame, not no_check, parse_origins(origin_px)
    )
    if focus_depth_um is not None:
        for note in focus_notes(job.calibration):
            typer.echo(f"Note: {note}", err=True)
    workers = nullcontext((None, None)) if scheduler is None else cluster(scheduler)
    with workers as (executor, their_threads), progress_bars() as progress:
        threads = their_threads if threads is None else threads
        table = job.to_file(out, overwrite, resume, threads, executor, progress)
    conclude(table)


def conclude(table: "GrowingTable") -> None:
    """Sum up a finished table. One with no sound row is kept, and has warned why, but is no success."""
    typer.echo(
        f"{table.rows} localizations in {table.frames_done} frames, "
        f"{table.flagged} of them flagged as doubtful: {table.path}"
    )
    if table.flagged == table.rows:
        raise typer.Exit(1)
