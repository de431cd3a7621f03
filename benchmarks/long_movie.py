"""Time and peak memory of the whole `tetrascope localize` command, for a movie and one ten times as long.

python benchmarks/long_movie.py [--frames 600] [--side-px 512] [--ending .csv]
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile
from common import calibration_of, true_pupil

from tetrascope.simulation.stacks import expected_frames, expose, random_emitters

DISTINCT_FRAMES = 50  # repeated, since simulating a frame takes longer than localizing it


def write_movie(path, frames, count):
    pages = itertools.islice(itertools.cycle(frames), count)
    tifffile.imwrite(
        path,
        pages,
        shape=(count, *frames.shape[1:]),
        dtype=frames.dtype,
        photometric="minisblack",
        bigtiff=True,
    )


def run(*arguments):
    """Seconds and peak MB. Memory is sampled: a child's own peak would include that of its parent."""
    start, peak_bytes = time.perf_counter(), 0
    command = [sys.executable, "-m", "tetrascope", *map(str, arguments)]
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        family = [process]
        for sample in itertools.count():
            if process.poll() is not None:
                break
            with suppress(psutil.NoSuchProcess):
                if sample == 20:  # on Windows a venv's python only launches the real one
                    family += process.children(recursive=True)
                peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return time.perf_counter() - start, peak_bytes / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=600, help="of the shorter movie")
    parser.add_argument("--side-px", type=int, default=512)
    parser.add_argument("--emitters", type=int, default=10, help="in each frame")
    parser.add_argument("--ending", default=".csv", choices=[".csv", ".hdf5", "_sml.mat"])
    options, rng = parser.parse_args(), np.random.default_rng(0)
    pupil, side_px = true_pupil(rng), options.side_px
    side_um = 1e-3 * pupil.microscope.pixel_nm * side_px
    emitters = [random_emitters(rng, options.emitters, side_um) for _ in range(DISTINCT_FRAMES)]
    frames = expose(expected_frames(pupil, emitters, (side_px, side_px), 10), rng)
    with tempfile.TemporaryDirectory() as name:
        folder, movie, results = Path(name), Path(name) / "movie.tif", []
        calibration_of(pupil, rng, model="paper").save(folder / "calibration")
        for count in (2, options.frames, 10 * options.frames):  # the first fills the compiler's cache
            write_movie(movie, frames, count)
            out = folder / f"{count}{options.ending}"
            results.append(
                run("localize", movie, "--calibration", folder / "calibration", "--out", out, "--overwrite")
            )
    for count, (time_s, peak_mb) in zip((options.frames, 10 * options.frames), results[1:], strict=True):
        print(f"{count:7d} frames  {time_s:7.1f} s  {count / time_s:6.0f} frames/s  {peak_mb:5.0f} MB")
    time_ratio, memory_ratio = np.divide(results[2], results[1])
    print(f"Ten times the frames: {time_ratio:.2f} times the time, {memory_ratio:.2f} times the memory")


if __name__ == "__main__":
    main()
