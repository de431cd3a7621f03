"""Localizing movies."""

import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tetrascope.calibration.localizer import Localizer
from tetrascope.calibration.provenance import CALIBRATION, THRESHOLD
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
    metadata_of,
    name_of,
)
from tetrascope.workflows.movie_axes import sort_movie
from tetrascope.workflows.preparation import FrameSource
from tetrascope.workflows.provenance import label_of
from tetrascope.workflows.refining import advise_on_refining
from tetrascope.workflows.runs import Run, localize_run, run_bounds
from tetrascope.workflows.stretches import Stretch, plan_stretches
from tetrascope.workflows.table_file import GrowingTable
from tetrascope.workflows.timeline import Timeline


def localize(
    movie: MovieLike | Sequence[MovieLike],
    calibration: CalibrationLike,
    *,
    focus_depth_um: float | None = None,
    origin_px: OriginsLike | None = None,
    series: int | str | None = None,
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
        A file, a pattern, an `open_movie` or an array `[frame, y, x]` in ADU; or a list of them.
    calibration
        A Calibration, or its folder.
    focus_depth_um
        The stage's travel into the sample from the middle of the calibration scan, in µm. With it, z is
        true height above the coverslip; without, z is 0 in the middle of that scan.
    origin_px
        The sensor's column and row, (x, y), of the movie's first pixel, where its file does not say; or one
        for each movie. It is asked for if it matters.
    series
        Which series to read of a file that holds several: its number from 1, or its name.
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
        from 1, and on through several movies; x and y count from the image's corner. Where the file has
        them, it gains `position`, `time_s`, and `z_sample_nm` for a focus that was stepped. Its `attrs` say
        which `calibration` made it, with that one's verdict, and at how many `false_alarms_per_frame`.

    Raises
    ------
    InputError
        If a file or an argument cannot be used, or the calibration clearly does not fit the movie.

    Warns
    -----
    TetrascopeWarning
        If the calibration failed its checks or may not fit, the movie's counts were processed, or frames are
        too dense to solve.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     movie = scope.record(3)
    >>> tetrascope.localize(movie, demo.calibration())["frame"].tolist()
    [1, 2, 3]
    """
    job = MovieJob.of(movie, calibration, focus_depth_um, false_alarms_per_frame, check, origin_px, series)
    table = job.table([rows for _, rows in job.chunks(0, threads, executor, progress)])
    table.attrs = job.describe()
    return table


def _warn_of_recorded_depth(movies: list[Frames]) -> None:
    """It is not applied unasked, since it counts from the scan of the calibration that was loaded then."""
    for movie in movies:
        if (depth_um := metadata_of(movie).get("focus_depth_um")) is not None:
            warn(
                "focus-depth",
                f"{name_of(movie)} was recorded at a focus depth of {depth_um} µm. Without it z is not the "
                "true height that was shown then. Give --focus-depth-um.",
            )


def describe_table(
    calibration: Calibration,
    frame_shape: Sequence[int],
    frames: int,
    focus_depth_um: float | None = None,
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME,
    origins_px: Sequence[Origin | None] = (),
) -> dict[str, Any]:
    """The `attrs` of a table: what other programs' formats need besides the rows, and how these were made."""
    microscope = next(iter(calibration.channels.values())).pupil.microscope
    origins = [one and list(one) for one in origins_px]
    described: dict[str, Any] = {
        "pixel_nm": microscope.pixel_nm,
        "width_px": int(frame_shape[1]) // tile_count(calibration.settings),
        "height_px": int(frame_shape[0]),
        "frames": frames,
        "spot_sigma_nm": microscope.spot_sigma_nm,
        "channels": list(calibration.channels),
        "focus_depth_um": focus_depth_um,
    }
    if any(origins):
        described["origin_px"] = origins[0] if len(set(origins_px)) == 1 else origins
    return described | {THRESHOLD: float(false_alarms_per_frame), CALIBRATION: label_of(calibration)}


@dataclass(frozen=True, eq=False)
class MovieJob:
    movies: list[Frames]
    calibration: Calibration
    localizers: list[Localizer]  # one for each movie
    focus_depth_um: float | None
    origins_px: list[Origin | None]
    timeline: Timeline
    stretches: list[Stretch]
    false_alarms: float  # in a frame

    @classmethod
    def of(
        cls,
        movie: MovieLike | Sequence[MovieLike],
        calibration: CalibrationLike,
        focus_depth_um: float | None = None,
        false_alarms: float = FALSE_ALARMS_PER_FRAME,
        check: bool = True,
        origin_px: OriginsLike | None = None,
        series: int | str | None = None,
    ) -> "MovieJob":
        calibration, files = as_calibration(calibration), as_movies(movie, series)
        if focus_depth_um is None:
            _warn_of_recorded_depth(files)
        known_as = calibration.acquisition.get(COLOUR_NAMES)
        in_order = [sort_movie(file, calibration.settings, known_as) for file in files]
        timeline, movies = Timeline.of(in_order, calibration.settings), [one.frames for one in in_order]
        sources = FrameSource.of_movies(movies, origin_px)
        localizers, stretches = plan_stretches(
            calibration, sources, timeline, focus_depth_um, false_alarms, check
        )
        if check and timeline.depths_um(focus_depth_um) is None:
            advise_on_refining(calibration, movies[0], localizers[0], focus_depth_um)
        origins_px = [one.roi.origin_px for one in sources]
        return cls(
            movies, calibration, localizers, focus_depth_um, origins_px, timeline, stretches, false_alarms
        )

    @property
    def frame_count(self) -> int:
        return sum(map(len, self.movies))

    def table(self, rows: Sequence[np.ndarray]) -> pd.DataFrame:
        """From ROW records."""
        return self.timeline.with_columns(self.localizers[0].table(rows), self.focus_depth_um is not None)

    def describe(self) -> dict[str, Any]:
        """The table's metadata."""
        shape = np.max([movie.shape[1:] for movie in self.movies], axis=0).tolist()
        return describe_table(
            self.calibration, shape, self.frame_count, self.focus_depth_um, self.false_alarms, self.origins_px
        )

    def identity(self) -> str:
        """A digest of everything that decides the rows, with each movie known by its size and its ends."""
        # The calibration and the threshold count by their values below, so that a moved folder is the same.
        geometry = {key: v for key, v in self.describe().items() if key not in (CALIBRATION, THRESHOLD)}
        digest = hashlib.sha256(repr(geometry).encode())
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
            for polynomials in own.field.coefficients.values() if own.field else ():
                digest.update(polynomials.tobytes())
        for values in (
            self.timeline.time_s,
            self.timeline.travel_um,
            np.flatnonzero(np.diff(self.timeline.position)),
        ):
            digest.update(b"" if values is None else values.tobytes())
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
            table.add(new := self.table([rows]), done)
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
            executor = executor or stack.enter_context(ThreadPoolExecutor(threads))
            progress("Localizing", done, self.frame_count)
            for now_done, rows in stream_map(executor, localize_run, self._runs(done), ahead=2 * threads):
                dense += len(np.unique(rows["frame"][rows["flags"] & Flag.TOO_DENSE > 0]))
                yield now_done, rows[rows["frame"] > done]
                progress("Localizing", now_done, self.frame_count)
        if dense:
            warn(
                "too-dense",
                f"{dense} of {self.frame_count} frames are in places too dense to solve. Their rows there "
                "are flagged TOO_DENSE. Lower the activation, or let the sample bleach before recording.",
            )

    def _runs(self, done: int) -> Iterator[Run]:
        for stretch in self.stretches:
            movie, frames_before = stretch.movie, stretch.frames_before
            bounds = np.add(run_bounds((stretch.stop - stretch.start, *movie.shape[1:])), stretch.start)
            for start, stop in itertools.pairwise(bounds.tolist()):
                if frames_before + stop > done:
                    yield Run(stretch.key, stretch.localizer, movie[start:stop], frames_before + start)
