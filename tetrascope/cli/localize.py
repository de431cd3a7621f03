"""tetrascope localize"""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import FalseAlarms, FocusDepth, Origins, Overwrite, Series, parse_origins
from tetrascope.cli.progress_display import progress_bars
from tetrascope.cli.tables import FORMATS
from tetrascope.errors import InputError, TetrascopeError
from tetrascope.localization import FALSE_ALARMS_PER_FRAME

if TYPE_CHECKING:
    from tetrascope.roi import OriginsLike
    from tetrascope.workflows.table_file import GrowingTable


def localize(
    movies: Annotated[list[Path], Argument(metavar="MOVIE", help="Files, folders, or patterns in quotes.")],
    calibration: Annotated[Path, Option(metavar="DIR", help="The folder that calibrate wrote.")],
    out: Annotated[
        str,
        Option(
            metavar="FILE|DIR",
            help=f"{FORMATS} Frames are numbered on through all movies. A folder, or a name with {{name}} in "
            "it, gives each movie its own table.",
        ),
    ],
    focus_depth_um: FocusDepth = None,
    origin_px: Origins = None,
    series: Series = None,
    false_alarms_per_frame: FalseAlarms = FALSE_ALARMS_PER_FRAME,
    threads: Annotated[int | None, Option(help="How many cores to work on. Default: all.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
    ] = None,
    no_check: Annotated[
        bool, Option("--no-check", help="Do not check that the calibration fits the movies.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Go on with an interrupted run.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Localize every emitter in movies.

    The table has a row for each emitter in each frame: x, y and z in nm, photons, uncertainties, and flags
    that mark a doubtful fit.
    """
    from tetrascope.io.movies.patterns import expand_patterns
    from tetrascope.workflows.batches import table_paths, table_pattern
    from tetrascope.workflows.inputs import as_calibration, as_frames
    from tetrascope.workflows.localizing import MovieJob
    from tetrascope.workflows.table_jobs import check_outputs, cluster, focus_notes

    paths, origins = expand_patterns(movies), parse_origins(origin_px)
    pattern = table_pattern(str(out), is_many=len(paths) > 1 or paths != movies)
    tables = table_paths(paths, pattern) if pattern else [Path(out)]
    check_outputs(tables, paths)
    loaded = as_calibration(calibration)
    for note in focus_notes(loaded) if focus_depth_um is not None else ():
        typer.echo(f"Note: {note}", err=True)
    with nullcontext((None, None)) if scheduler is None else cluster(scheduler) as (executor, their_threads):

        def write(own: list[Path], origins: "OriginsLike | None", table: Path) -> "GrowingTable":
            opened = [as_frames(path, series) for path in own]
            job = MovieJob.of(opened, loaded, focus_depth_um, false_alarms_per_frame, not no_check, origins)
            with progress_bars() as progress:
                count = their_threads if threads is None else threads
                return job.to_file(table, overwrite, resume, count, executor, progress)

        if pattern:
            _each(paths, origins, tables, resume, write)
        else:
            conclude(write(paths, origins, tables[0]))


def _each(
    movies: list[Path],
    origins: "OriginsLike | None",
    tables: list[Path],
    resume: bool,
    write: Callable[[list[Path], "OriginsLike | None", Path], "GrowingTable"],
) -> None:
    """Go on past a movie that fails, and exit with the worst status that any would have alone."""
    from tetrascope.roi import checked_origins
    from tetrascope.workflows.table_file import is_finished

    placed = [None] * len(movies) if origins is None else checked_origins(origins, len(movies), "file(s)")
    problems, status = [], 0
    for number, (movie, origin, table) in enumerate(zip(movies, placed, tables, strict=True), 1):
        typer.echo(f"Movie {number} of {len(movies)}: {movie}", err=True)
        try:
            if resume and is_finished(table):
                typer.echo(f"Done before: {table}")
            elif not _sum_up(write([movie], origin, table)):
                problems.append(f"  {movie}: {table} has no sound row.")
                status = max(status, 1)
        except TetrascopeError as error:
            typer.echo(f"Error: {error}", err=True)
            problems.append(f"  {error}" if movie.name in str(error) else f"  {movie}: {error}")
            status = max(status, 2 if isinstance(error, InputError) else 1)
    typer.echo(f"{len(movies) - len(problems)} of {len(movies)} movies were localized.")
    if problems:
        typer.echo("\n".join([f"{len(problems)} failed:", *problems]), err=True)
        raise typer.Exit(status)


def conclude(table: "GrowingTable") -> None:
    """Sum up a finished table. One with no sound row is kept, and has warned why, but is no success."""
    if not _sum_up(table):
        raise typer.Exit(1)


def _sum_up(table: "GrowingTable") -> bool:
    """Whether it has a sound row."""
    typer.echo(
        f"{table.rows} localizations in {table.frames_done} frames, "
        f"{table.flagged} of them flagged as doubtful: {table.path}"
    )
    return table.flagged < table.rows
