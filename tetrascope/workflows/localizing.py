"""Localizing movies."""

import hashlib
import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tetrascope.calibration.localizer import Localizer
from tetrascope.errors import warn
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.localization.results import Flag
from tetrascope.parallel import serial_blas, stream_map, thread_count
from tetrascope.progress import Progress, silent
from tetrascope.roi import Origin, OriginsLike
from tetrascope.settings import tile_count
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.colours import COLOUR_NAMES
from tetrascope.workflows.inputs import (
    CalibrationLike,
    Frames,
    MovieLike,
    as_calibration,
    as_movies,
)
from tetrascope.workflows.movie_axes import sort_movie
from tetrascope.workflows.preparation import FrameSource, prepare_localizers
from tetrascope.workflows.table_file import GrowingTable

# A movie is localized in runs of frames that know nothing of each other, so that any worker can take any.
_RUN_FRAMES = 64, 128  # longer runs waste less on learning the background; a short movie gets short ones
_LEAST_RUNS = 16  # before runs grow longer
_SHORTEST_RUN = 16
_RUN_PIXELS = 2**25  # several runs are in memory for each worker


def localize(
    movie: MovieLike | Sequence[MovieLike],
    calibration: CalibrationLike,
    *,
    focus_depth_um: float | None = None,
    origin_px: OriginsLike | None = None,
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME,
    check: bool = True,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Find the emitters in a movie and fit their positions in 3D.

    The fit maximizes the Poisson likelihood (Eq. 9) with the retrieved PSF, and the calibration's bias is
    taken out (sections 5.3 and 5.4).

    Parameters
    ----------
    movie
        A file, an `open_movie` or an array `[frame, y, x]` in ADU; or a list of them.
    calibration
        A Calibration, or its folder.
    focus_depth_um
        The stage's travel into the sample from the middle of the calibration scan, in µm. With it, z is
        true height above the coverslip; without, z is 0 in the middle of that scan.
    origin_px
        The sensor's column and row, (x, y), of the movie's first pixel, where its file does not say; or one
        for each movie. It is asked for if it matters.
    false_alarms_per_frame
        How many rows noise alone may give in a frame, from 1e-12 to 100.
    check
        Refuse a calibration that does not fit the movie, and allow for a camera that was set otherwise.
    threads
        How many to work on; by default one for each core.
    executor
        A `concurrent.futures.Executor` to work on instead, such as a cluster's.
    progress
        Called with the step's name, the units done and the units in all. If it raises, the job stops.

    Returns
    -------
    pandas.DataFrame
        One row for each emitter in each frame: `frame`, `x_nm`, `y_nm`, `z_nm`, `photons`,
        `background_photons`, the standard errors `crlb_*`, `chi2`, `flags` and `channel`. Frames count
        from 1, and on through several movies; x and y count from the image's corner.

    Raises
    ------
    InputError
        If a file or an argument cannot be used, or the calibration clearly does not fit the movie.

    Warns
    -----
    TetrascopeWarning
        If the calibration failed its checks or may not fit, or frames are too dense to solve.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     movie = scope.record(3)
    >>> tetrascope.localize(movie, demo.calibration())["frame"].tolist()
    [1, 2, 3]
    """
    job = MovieJob.of(movie, calibration, focus_depth_um, false_alarms_per_frame, check, origin_px)
    table = job.localizers[0].table([rows for _, rows in job.chunks(0, threads, executor, progress)])
    table.attrs = job.describe()
    return table


@dataclass(frozen=True, eq=False)
class MovieJob:
    movies: list[Frames]
    calibration: Calibration
    localizers: list[Localizer]  # one for each movie
    focus_depth_um: float | None
    origins_px: list[Origin | None]

    @classmethod
    def of(
        cls,
        movie: MovieLike | Sequence[MovieLike],
        calibration: CalibrationLike,
        focus_depth_um: float | None = None,
        false_alarms: float = FALSE_ALARMS_PER_FRAME,
        check: bool = True,
        origin_px: OriginsLike | None = None,
    ) -> "MovieJob":
        calibration, movies = as_calibration(calibration), as_movies(movie)
        known_as = calibration.acquisition.get(COLOUR_NAMES)
        movies = [sort_movie(one, calibration.settings, known_as).frames for one in movies]
        sources = FrameSource.of_movies(movies, origin_px)
        localizers = prepare_localizers(calibration, sources, focus_depth_um, false_alarms, check)
        return cls(movies, calibration, localizers, focus_depth_um, [one.roi.origin_px for one in sources])

    @property
    def frame_count(self) -> int:
        return sum(map(len, self.movies))

    def describe(self) -> dict[str, Any]:
        """What other programs' formats need to know besides the rows."""
        microscope = next(iter(self.calibration.channels.values())).pupil.microscope
        height_px, width_px = np.max([movie.shape[1:] for movie in self.movies], axis=0).tolist()
        origins = [one and list(one) for one in self.origins_px]
        described = {
            "pixel_nm": microscope.pixel_nm,
            "width_px": width_px // tile_count(self.calibration.settings),
            "height_px": height_px,
            "frames": self.frame_count,
            "spot_sigma_nm": microscope.spot_sigma_nm,
            "channels": list(self.calibration.channels),
            "focus_depth_um": self.focus_depth_um,
        }
        if any(origins):
            described["origin_px"] = origins[0] if len(set(self.origins_px)) == 1 else origins
        return described

    def identity(self) -> str:
        """A digest of everything that decides the rows, with each movie known by its size and its ends."""
        digest = hashlib.sha256(repr(self.describe()).encode())
        for movie, localizer in zip(self.movies, self.localizers, strict=True):
            digest.update(repr(movie.shape).encode() + movie[:1].tobytes() + movie[-1:].tobytes())
            for channel in localizer.channels.values():
                digest.update(
                    repr(
                        (
                            channel.fitter.false_alarms_per_frame,
                            channel.flags,
                            channel.fitter.camera.typical(),
                        )
                    ).encode()
                )
        for own in self.calibration.channels.values():
            digest.update(own.spline.knots.tobytes() + own.registration.tobytes())
        return digest.hexdigest()

    def to_file(
        self,
        path: Path,
        overwrite: bool,
        resume: bool,
        threads: int | None,
        executor: Executor | None,
        progress: Progress,
        on_rows: Callable[[pd.DataFrame], None] | None = None,
    ) -> GrowingTable:
        """Write the rows as they come; memory does not grow with the movie."""
        thread_count(threads)
        table = GrowingTable(path, self.describe(), self.identity())
        table.begin(overwrite, resume)
        for done, rows in self.chunks(table.frames_done, threads, executor, progress):
            table.add(new := self.localizers[0].table([rows]), done)
            if on_rows:
                on_rows(new)
        table.finish()
        return table

    def chunks(
        self, done: int, threads: int | None, executor: Executor | None, progress: Progress
    ) -> Iterator[tuple[int, np.ndarray]]:
        """From frame `done` + 1 on, in order: how many frames are now done, and the new ROW records."""
        threads, dense = thread_count(threads), 0
        with ExitStack() as stack:
            stack.enter_context(serial_blas())
            tasks = self._tasks(done)
            executor = executor or stack.enter_context(ThreadPoolExecutor(threads))
            progress("Localizing", done, self.frame_count)
            for now_done, rows in stream_map(executor, _run_task, tasks, ahead=2 * threads):
                dense += len(np.unique(rows["frame"][rows["flags"] & Flag.TOO_DENSE > 0]))
                yield now_done, rows[rows["frame"] > done]
                progress("Localizing", now_done, self.frame_count)
        if dense:
            warn(
                f"{dense} of {self.frame_count} frames are in places too dense to solve. Their rows there "
                "are flagged TOO_DENSE. Lower the activation, or let the sample bleach before recording."
            )

    def _tasks(self, done: int) -> Iterator["_Task"]:
        offsets = itertools.accumulate(map(len, self.movies), initial=0)
        for movie, localizer, offset in zip(self.movies, self.localizers, offsets, strict=False):
            key = uuid.uuid4().hex
            for start, stop in itertools.pairwise(run_bounds(movie.shape)):
                if offset + stop > done:
                    yield _Task(key, localizer, movie[start:stop], offset + start)


def run_bounds(shape: tuple[int, ...]) -> list[int]:
    """Where a movie's runs begin and end. Only its shape decides, so that its table is always the same."""
    frames, height, width = shape
    count = 1
    if frames >= 2 * _SHORTEST_RUN:  # an even number, as processors have
        count = 2 * math.ceil(frames / np.clip(frames / _LEAST_RUNS, *_RUN_FRAMES) / 2)
    count = min(max(count, math.ceil(frames / max(_RUN_PIXELS // (height * width), 1))), frames)
    return [frames * run // max(count, 1) for run in range(count + 1)]


@dataclass(frozen=True, eq=False)
class _Task:
    key: str
    localizer: Localizer
    frames: np.ndarray = field(repr=False)
    frames_before: int


_resident: dict[str, Localizer] = {}


def _run_task(task: _Task) -> tuple[int, np.ndarray]:
    # Another process gets a fresh copy with each task. It keeps the first, whose filters are already built.
    localizer = _resident.setdefault(task.key, task.localizer)
    for stale in list(_resident)[:-2]:
        _resident.pop(stale, None)
    with serial_blas():
        return task.frames_before + len(task.frames), localizer.fit(task.frames, task.frames_before + 1)
