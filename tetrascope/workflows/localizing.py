"""Localizing movies and cut-outs."""

import hashlib
import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tetrascope.calibration.localizer import LEAST_FRAME_PX, Localizer
from tetrascope.calibration.result import Calibration
from tetrascope.errors import InputError
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.localization.results import FIT
from tetrascope.localization.spots import fit_boxes
from tetrascope.parallel import cpu_count, serial_blas, stream_map
from tetrascope.progress import Progress, silent
from tetrascope.workflows.inputs import (
    CalibrationLike,
    Frames,
    MovieLike,
    as_frames,
    as_movies,
    trusted,
)
from tetrascope.workflows.suiting import suited
from tetrascope.workflows.table_file import GrowingTable

_CHUNK_PIXELS = 2**22  # in one task: enough to outweigh sending it and writing its rows
_BOXES_A_BATCH = 128
MAX_BOX_PX = 256


def localize(
    movie: MovieLike | Sequence[MovieLike],
    calibration: CalibrationLike,
    *,
    focus_depth_um: float | None = None,
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME,
    check: bool = True,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """One row for each emitter in each frame. Frames count from 1, and on through several movies.

    With `focus_depth_um`, the stage's travel into the sample from the middle of the calibration scan, z is
    true height above the coverslip. The work runs on `threads` (default: all cores) or on `executor`.
    With `check`, a calibration that does not fit the movie is refused, and a camera set otherwise is allowed
    for.
    """
    job = MovieJob.of(movie, calibration, focus_depth_um, false_alarms_per_frame, check)
    table = job.localizers[0].table([rows for _, rows in job.chunks(0, threads, executor, progress)])
    table.attrs = job.describe()
    return table


@dataclass(frozen=True, eq=False)
class MovieJob:
    movies: list[Frames]
    calibration: Calibration
    localizers: list[Localizer]  # one for each movie
    focus_depth_um: float | None

    @classmethod
    def of(
        cls,
        movie: MovieLike | Sequence[MovieLike],
        calibration: CalibrationLike,
        focus_depth_um: float | None = None,
        false_alarms: float = FALSE_ALARMS_PER_FRAME,
        check: bool = True,
    ) -> "MovieJob":
        calibration, movies = trusted(calibration), as_movies(movie)
        localizer = Localizer.of(calibration, focus_depth_um, false_alarms)
        with serial_blas():
            return cls(
                movies,
                calibration,
                [suited(localizer, calibration, m, check) for m in movies],
                focus_depth_um,
            )

    @property
    def frame_count(self) -> int:
        return sum(map(len, self.movies))

    def describe(self) -> dict[str, Any]:
        """What other programs' formats need to know besides the rows."""
        microscope = next(iter(self.calibration.channels.values())).pupil.microscope
        height_px, width_px = np.max([movie.shape[1:] for movie in self.movies], axis=0).tolist()
        return {
            "pixel_nm": microscope.pixel_nm,
            "width_px": width_px,
            "height_px": height_px,
            "frames": self.frame_count,
            "spot_sigma_nm": microscope.spot_sigma_nm,
            "channels": list(self.calibration.channels),
            "focus_depth_um": self.focus_depth_um,
        }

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
        threads = thread_count(threads)
        with ExitStack() as stack:
            stack.enter_context(serial_blas())
            tasks = self._tasks(done)
            executor = executor or stack.enter_context(ThreadPoolExecutor(threads))
            progress("Localizing", done, self.frame_count)
            for done, rows in stream_map(executor, _run_task, tasks, ahead=2 * threads):
                yield done, rows
                progress("Localizing", done, self.frame_count)

    def _tasks(self, done: int) -> Iterator["_Task"]:
        offsets = itertools.accumulate(map(len, self.movies), initial=0)
        for movie, localizer, offset in zip(self.movies, self.localizers, offsets, strict=False):
            # A short movie is cut finer, so that it still spreads over the workers.
            step = int(
                np.clip(min(_CHUNK_PIXELS // (movie.shape[1] * movie.shape[2]), len(movie) // 4), 1, 64)
            )
            key = uuid.uuid4().hex
            for start in range(max(done - offset, 0), len(movie), step):
                yield _Task(key, localizer, movie[start : start + step], offset + start)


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
        rows = [
            localizer.fit(frame, number) for number, frame in enumerate(task.frames, task.frames_before + 1)
        ]
    return task.frames_before + len(rows), np.concatenate(rows)


def fit_spots(
    boxes: np.ndarray, calibration: CalibrationLike, threads: int | None = None, *, channel: str | None = None
) -> pd.DataFrame:
    """Fit cut-outs `[box, y, x]` in ADU, one emitter each, anywhere in z, with no start given.

    One row a box, in order, with x and y from the box's corner. An empty box gives a flagged row.
    """
    calibration = trusted(calibration)
    own, frames = calibration.channels[calibration.settings.channel_name(channel)], as_frames(boxes)
    if not LEAST_FRAME_PX <= min(frames.shape[1:]) <= max(frames.shape[1:]) <= MAX_BOX_PX:
        raise InputError(
            f"Boxes must be {LEAST_FRAME_PX} to {MAX_BOX_PX} pixels on a side, not {frames.shape[1:]}. For "
            "frames use localize."
        )
    camera = own.camera.typical()

    def batch(start: int) -> np.ndarray:
        return fit_boxes(frames[start : start + _BOXES_A_BATCH], own.spline, camera, own.misfit)

    with serial_blas(), ThreadPoolExecutor(thread_count(threads)) as pool:
        fits = np.concatenate([np.zeros(0, FIT), *pool.map(batch, range(0, len(frames), _BOXES_A_BATCH))])
    return pd.DataFrame(own.bias.correct(fits))


def thread_count(threads: int | None) -> int:
    if threads is not None and threads < 1:
        raise InputError(f"Cannot work on {threads} threads. Give 1 or more.")
    return threads or cpu_count()
