"""tetrascope record"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from tetrascope.cli.localize import conclude
from tetrascope.cli.options import (
    FalseAlarms,
    FieldAberration,
    FocusDepth,
    Overwrite,
    Playback,
    RateHz,
    Realtime,
    RigFile,
    SampleAberration,
    SampleName,
    Seed,
    Simulate,
    TwoColour,
    View,
    check_simulated,
    open_controller,
    watched,
)
from tetrascope.cli.progress_display import progress_bars
from tetrascope.errors import CalibrationMismatch, InputError
from tetrascope.localization import FALSE_ALARMS_PER_FRAME

if TYPE_CHECKING:
    from tetrascope.io.movies.opening import Movie


def record(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for movie.tif and locs.csv.")],
    frames: Annotated[
        int | None, Option(metavar="N", min=1, help="How many frames. Needed, except to play a whole movie.")
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    calibration: Annotated[Path | None, Option(metavar="DIR", help="Localize while recording.")] = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    two_colour: TwoColour = False,
    sample: SampleName = None,
    field_aberration_rad: FieldAberration = None,
    sample_aberration_rad: SampleAberration = None,
    playback: Playback = None,
    rate_hz: RateHz = None,
    loop: Annotated[
        bool | None, Option("--loop", help="Repeat the --playback movie until there are --frames.")
    ] = None,
    hold_focus: Annotated[
        bool, Option("--hold-focus", help="Keep the brightest bead at its z; needs --calibration.")
    ] = False,
    focus_depth_um: FocusDepth = None,
    false_alarms_per_frame: FalseAlarms = FALSE_ALARMS_PER_FRAME,
    view: View = False,
    overwrite: Overwrite = False,
) -> None:
    """Record a movie, and localize it if a calibration is given."""
    from tetrascope.outputs import claim
    from tetrascope.workflows.calibration import Calibration
    from tetrascope.workflows.localizing import MovieJob
    from tetrascope.workflows.table_jobs import focus_notes

    aberrations = {
        "field_aberration_rad": field_aberration_rad,
        "sample_aberration_rad": sample_aberration_rad,
    }
    check_simulated(simulate, playback=playback, rate_hz=rate_hz, loop=loop, **aberrations)
    source = None if playback is None else _movie_to_play(playback, out / "movie.tif", hold_focus)
    if frames is None:
        if source is None or loop:
            raise InputError("Say how many frames to record, with --frames N.")
        frames = len(source)
    loaded = None if calibration is None else Calibration.load(calibration)
    claim([out / "movie.tif", *([out / "locs.csv"] if loaded else [])], overwrite)
    for note in focus_notes(loaded) if loaded and focus_depth_um is not None else ():
        typer.echo(f"Note: {note}", err=True)
    simulated = {
        "sample": sample,
        "playback": source,
        "rate_hz": rate_hz,
        "loop": loop,
        "calibration": loaded,
        **{name: value or 0 for name, value in aberrations.items()},
    }
    with _referring_to_localize(playback or out / "movie.tif"), progress_bars() as progress:
        with open_controller(rig, simulate, seed, realtime, two_colour, **simulated) as scope:
            scope.calibration = scope.calibration or loaded
            scope.focus_depth_um, scope.false_alarms_per_frame = focus_depth_um, false_alarms_per_frame
            if hold_focus:
                scope.hold_focus()
            movie = watched(
                scope,
                partial(scope.record, frames, out / "movie.tif", overwrite=overwrite, progress=progress),
                view,
            )
        typer.echo(f"{len(movie)} frames: {movie.path}")
        if loaded:
            job = MovieJob.of(movie, loaded, focus_depth_um, false_alarms_per_frame)
            conclude(job.to_file(out / "locs.csv", overwrite, False, None, None, progress))


@contextmanager
def _referring_to_localize(movie: Path) -> Iterator[None]:
    """A mismatch advises an option that this command lacks."""
    try:
        yield
    except CalibrationMismatch as error:
        error.add_note(f"The movie is kept. Give that option to `tetrascope localize {movie}`.")
        raise


def _movie_to_play(path: Path, recording: Path, hold_focus: bool) -> "Movie":
    from tetrascope.io.movies.opening import open_movie

    if hold_focus:
        raise InputError("A movie that is played cannot be held in focus. Leave out --hold-focus.")
    movie = open_movie(path)
    if recording.exists() and any(map(path.samefile, (recording, recording.parent))):
        raise InputError(
            f"Recording to {recording} would destroy the movie being played. Give another --out."
        )
    return movie
