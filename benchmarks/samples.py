"""Accuracy on cells, crowds and hard backgrounds: shared data with known answers, and three of our own."""

import warnings

import numpy as np
import pandas as pd
from common import DATA, calibration_of, shared_calibration, true_pupil
from scipy import ndimage

import tetrascope
from tetrascope.simulation.matching import as_truth, score
from tetrascope.simulation.stacks import expected_frames, expose, random_emitters

SIDE_PX, FRAMES = 192, 60


def show(name, table, truth):
    result = score(table, truth)
    steady = "".join(f", a fixed emitter in {share:.0%}" for share in result.steady_shares)
    print(
        f"{name:12s} Jaccard {result.jaccard:.3f}, {result.false_share:.1%} false, error "
        f"{result.rms_nm.round(0)} nm, {result.over_reported.round(2)} times reported, "
        f"{len(table)} rows{steady}"
    )


def backgrounds():
    """In photons, `[frame, y, x]`."""
    t, y, x = np.ogrid[:FRAMES, :SIDE_PX, :SIDE_PX]
    yield "tight beam", 5 + 80 * np.exp(-((x - 90) ** 2 + (y - 100) ** 2) / (2 * 22**2))
    yield "iris", 2 + 50 * ndimage.gaussian_filter(1.0 * (np.hypot(x - 90, y - 96) < 70), (0, 1.2, 1.2))
    squares = (x - 30 - 2.2 * t) ** 2 + (y - 90 - 30 * np.sin(t / 7)) ** 2
    yield "moving glow", 10 + 50 * np.exp(-squares / (2 * 12**2))


def main():
    warnings.simplefilter("always", tetrascope.TetrascopeWarning)
    for name in ("cell", "dim", "crowd"):
        movie = DATA / "cells" / "blinking" / f"{name}.tif"
        table = tetrascope.localize(movie, shared_calibration("cells/blinking"))
        show(name, table, pd.read_csv(movie.with_suffix(".csv")))
    for name in ("ld", "hd", "mild"):
        truth = pd.read_csv(DATA / "storm-analysis" / f"{name}_truth.csv")
        table = tetrascope.localize(
            DATA / "storm-analysis" / f"{name}.tif", shared_calibration("storm-analysis")
        )
        show(name, table, truth.rename(columns={axis: f"{axis}_nm" for axis in "xyz"}))
    rng = np.random.default_rng(0)
    pupil = true_pupil(rng)
    calibration = calibration_of(pupil, rng, repeats=4)
    for name, background in backgrounds():
        inside = np.array([2.5, 2.5, 0, 0])  # µm from the edges, where a lobe would be cut off
        emitters = [random_emitters(rng, 6, 0.12 * SIDE_PX - 5, 2.8) + inside for _ in range(FRAMES)]
        frames = expose(expected_frames(pupil, emitters, (SIDE_PX, SIDE_PX), 0) + background, rng)
        show(name, tetrascope.localize(frames, calibration), as_truth([1e3 * rows for rows in emitters]))


if __name__ == "__main__":
    main()
