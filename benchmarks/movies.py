"""Whole movies: frames a second from file to table, and how many emitters are found as they crowd."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from common import calibration_of, timed, true_pupil

import tetrascope
from tetrascope.cli import app
from tetrascope.simulation.matching import match
from tetrascope.simulation.stacks import expected_frames, expose, random_emitters


def movie(truth, rng, side_px, count, frames, photons=5000):
    """On a background of 10, z within ±3 µm, anywhere up to the edges."""
    emitters = [random_emitters(rng, count, 0.12 * side_px, 3, photons) for _ in range(frames)]
    return emitters, expose(expected_frames(truth, emitters, (side_px, side_px), 10), rng)


def main():
    rng = np.random.default_rng(0)
    truth = true_pupil(rng)
    calibration = calibration_of(truth, rng)
    for count, frames, photons in ((5, 200, 5000), (25, 40, 5000), (100, 10, 5000), (5, 200, 2000)):
        emitters, images = movie(truth, rng, 256, count, frames, photons)
        table, seconds = timed(tetrascope.localize, images, calibration, check=False)
        matches = match(table, [1e3 * rows for rows in emitters])
        scatter = np.std(matches.errors_nm / matches.crlbs_nm, axis=0).round(2)
        print(
            f"{count:3d} emitters of {photons} photons in 256 x 256: Jaccard {matches.jaccard:.3f}, "
            f"{matches.unflagged_strays} of {len(table)} rows wrong and unflagged, scatter / reported "
            f"{scatter}, {frames / seconds:.1f} frames/s"
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calibration.save(folder)
        tifffile.imwrite(folder / "movie.tif", np.tile(movie(truth, rng, 512, 10, 100)[1], (6, 1, 1)))
        arguments = [
            "localize",
            str(folder / "movie.tif"),
            "--calibration",
            name,
            "--out",
            str(folder / "locs.csv"),
            "--overwrite",
        ]
        seconds = timed(app, arguments, standalone_mode=False, repeats=2)[1]
    print(f"10 emitters in 512 x 512, 600 frames from file to table: {600 / seconds:.1f} frames/s")


if __name__ == "__main__":
    main()
