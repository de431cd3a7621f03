"""How time goes with area and threads, on a real STORM movie; and how much of it is localized live."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from common import DATA, shared_calibration, timed

import tetrascope
from tetrascope.workflows.localizing import MovieJob
from tetrascope.workflows.playback import with_camera_of

RIG, RATE_HZ, LIVE_FRAMES = "autods3d-tetrapod", 20, 600


def seconds(frames, calibration, threads):
    job = MovieJob.of(frames, calibration, 2.25, check=False)
    job.localizers[0].warm_up()
    return timed(lambda: list(job.chunks(0, threads, None, lambda *_: None)), repeats=2)[1]


def live(calibration):
    path = DATA / RIG / "movie.tif"
    with (
        tempfile.TemporaryDirectory() as folder,
        tetrascope.Controller.simulated(
            playback=path, rate_hz=RATE_HZ, loop=True, calibration=calibration
        ) as scope,
    ):
        stream = scope.stream(LIVE_FRAMES, Path(folder, "movie.tif"))
        arrivals = [(frame.number, time.perf_counter()) for frame in stream if len(frame.localizations)]
        with tetrascope.open_movie(Path(folder, "movie.tif")) as movie:
            on_disk = len(movie)
    (first, start_s), (last, end_s) = arrivals[0], arrivals[-1]
    lag_s = max(end_s - start_s - (last - first) / RATE_HZ, 0)
    print(
        f"played back at {RATE_HZ} Hz: {len(arrivals)} of {LIVE_FRAMES} frames localized live, "
        f"{on_disk} on disk; at the end {lag_s:.1f} s further behind than at the start"
    )


def main():
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    frames = tifffile.imread(DATA / RIG / "movie.tif")
    calibration = with_camera_of(frames, shared_calibration(RIG))
    one, two = (seconds(frames, calibration, threads) for threads in (1, 2))
    print(f"one thread {len(frames) / one:.1f} frames/s; two threads {one / two:.2f} times that")
    small, large = (seconds(np.tile(frames[:6], tiles), calibration, 1) for tiles in (1, (1, 2, 5)))
    print(f"ten times the area takes {large / small:.1f} times as long")
    live(shared_calibration(RIG))


if __name__ == "__main__":
    main()
