"""Recording in real time at 20 Hz with live localization, and focus hold against drift.

Usage: live.py [FRAMES]. The default, 10,000 frames, takes over eight minutes.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil

import tetrascope


def record(calibration, frames, dawdle_s):
    """`dawdle_s` slows the reader, as heavy analysis would."""
    memory_mb, seen, clock = [], 0, {}
    with tempfile.TemporaryDirectory() as folder, tetrascope.Controller.simulated(realtime=True) as scope:
        scope.calibration = calibration
        for live in scope.stream(frames, Path(folder, "movie.tif")):
            clock.setdefault(scope.monitor.frame_count, time.perf_counter())
            seen += len(live.localizations) > 0
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)
            time.sleep(dawdle_s * (scope.monitor.frame_count < frames))
        with tetrascope.open_movie(Path(folder, "movie.tif")) as movie:
            rate_hz = np.ptp(list(clock)) / np.ptp(list(clock.values()))
            print(
                f"{len(movie)} of {frames} frames on disk at {rate_hz:.2f} Hz, {seen} localized live;",
                end=" ",
            )
    print(f"memory {memory_mb[len(memory_mb) // 10]:.0f} MB after a tenth, {memory_mb[-1]:.0f} MB at the end")


def hold(calibration, frames):
    with tetrascope.Controller.simulated(realtime=True) as scope:
        scope.calibration, truth = calibration, scope.simulation
        truth.drift_nm_per_s = np.array([0, 0, 20])
        scope.hold_focus()
        z_nm = np.array(
            [
                truth.positions_nm(live.info.stage_um, live.info.time_s)[0, 2]
                for live in scope.stream(frames, localize=False)
            ]
        )
    print(
        f"focus hold at 20 nm/s for {frames / 20:.0f} s: {np.sqrt(np.mean((z_nm - z_nm[0]) ** 2)):.1f} nm "
        "RMS from where it began"
    )


def main(frames=10_000):
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    with tetrascope.Controller.simulated() as scope:
        calibration = scope.calibrate()
    hold(calibration, 400)
    print("a reader four times too slow:", end=" ")
    record(calibration, min(frames, 800), 0.2)
    record(calibration, frames, 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
