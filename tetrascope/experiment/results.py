"""From an experiment's folder to its tables, pictures and reports. It needs no rig, and can be resumed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tetrascope.errors import CalibrationMismatch, InputError, TetrascopeError, coded
from tetrascope.experiment import journal
from tetrascope.experiment.journal import Journal, RunEntry, read_log
from tetrascope.experiment.steering import BLEACHING
from tetrascope.io.movies.opening import Movie, open_movie
from tetrascope.io.tables.files import read_table
from tetrascope.progress import Progress
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.finishing import REPORT, finish
from tetrascope.workflows.localizing import MovieJob
from tetrascope.workflows.table_file import is_finished

_FIDUCIAL_SHARE = (
    0.5  # of the imaging frames that were analysed: a fiducial seen in fewer cannot give the drift
)


@dataclass(frozen=True, eq=False)
class RunResult:
    """Of one run."""

    folder: Path
    ending: str
    is_complete: bool  # it ended as planned, and gave sound rows
    frames: int = 0
    sound_rows: int = 0
    resolution_nm: float = float("nan")  # sideways
    notes: tuple[str, ...] = ()

    @property
    def figures(self) -> str:
        resolved = "" if math.isnan(self.resolution_nm) else f", resolution {self.resolution_nm:.0f} nm"
        return f"{self.frames} frames, {self.sound_rows} sound rows{resolved}"


def is_unfinished(folder: Path) -> bool:
    """Whether it holds an experiment with a run that has begun, and has no report."""
    try:
        return not all((folder / entry.folder / REPORT).exists() for entry in Journal.load(folder).runs)
    except InputError:
        return False


def finish_experiment(folder: Path, progress: Progress, overwrite: bool = False) -> list[RunResult]:
    """Tables that are whole are kept. Finished reports are made again only with `overwrite`."""
    record = Journal.load(folder)
    if not (overwrite or is_unfinished(folder)):
        raise InputError(f"The analysis in {folder} is finished. Pass --overwrite to make its reports again.")
    calibration = Calibration.load(folder / journal.CALIBRATION)
    return [_finish_run(folder, entry, record, calibration, progress) for entry in record.runs]


@contextmanager
def saying_how_to_finish(folder: Path) -> Iterator[None]:
    try:
        yield
    except (TetrascopeError, KeyboardInterrupt) as error:
        if not isinstance(error, InputError) and (folder / journal.JOURNAL).exists():
            error.add_note(f'To analyse what was taken: tetrascope experiment --finish --out "{folder}"')
        raise


def _finish_run(
    root: Path, entry: RunEntry, record: Journal, calibration: Calibration, progress: Progress
) -> RunResult:
    folder = root / entry.folder
    path, log = folder / journal.TABLE, read_log(folder / journal.LOG)
    if not (folder / journal.MOVIE).exists() and not is_finished(path):
        return RunResult(folder, entry.ending, False, notes=(coded("no-frames", "It has no frames."),))
    if not is_finished(path):
        with open_movie(folder / journal.MOVIE) as movie:
            job = _job(movie, calibration, entry, record.false_alarms_per_frame)
            record.save(root)
            job.to_file(path, True, True, None, None, progress)
    progress("Making the picture", 0, 1)
    table = _imaged_rows(read_table(path), entry, log)
    finished = finish(
        table,
        folder,
        calibration=calibration,
        log=log,
        plan=record.plan,
        ending=" ".join([entry.ending, *entry.doubts]),
        fiducial_nm=_fiducial_nm(log),
        overwrite=True,
    )
    progress("Making the picture", 1, 1)
    sound_rows = int((table["flags"] == 0).sum())
    return RunResult(
        folder,
        entry.ending,
        entry.is_planned and sound_rows > 0 and not entry.doubts,
        table.attrs["frames"],
        sound_rows,
        finished.resolution.lateral_nm,
        (*entry.doubts, *finished.notes),
    )


def _job(movie: Movie, calibration: Calibration, entry: RunEntry, false_alarms: float) -> MovieJob:
    """The sample is spent by now, so a calibration that seems not to fit is a doubt, and no refusal."""
    try:
        return MovieJob.of(movie, calibration, entry.focus_depth_um, false_alarms)
    except CalibrationMismatch as error:
        job = MovieJob.of(movie, calibration, entry.focus_depth_um, false_alarms, check=False)
        entry.doubts = [coded("other-psf", f"These results may be wrong. {error}")]
        return job


def _imaged_rows(table: pd.DataFrame, entry: RunEntry, log: pd.DataFrame | None) -> pd.DataFrame:
    """Of the run's own colour, and without the crowded frames of bleaching, unless there are no others."""
    if entry.channel is not None:
        table = table[table["channel"] == entry.channel]
    bleaching = 0 if log is None else int((log["phase"] == BLEACHING).sum())
    if log is not None and bleaching < len(log):
        table = table[table["frame"] > bleaching]
        table.attrs = table.attrs | {"first_frame": bleaching + 1}
    return table


def _fiducial_nm(log: pd.DataFrame | None) -> tuple[float, float] | None:
    if log is None:
        return None
    log = log[log["phase"] != BLEACHING]
    seen = log[journal.FIDUCIAL].dropna()
    if len(seen) <= _FIDUCIAL_SHARE * log["sound_rows"].count():
        return None
    x_nm, y_nm, _ = seen.iloc[len(seen) // 2]
    return float(x_nm), float(y_nm)
