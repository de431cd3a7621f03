"""Short, sparse movies: the path is as smooth as the rows support, and its stated error holds."""

import numpy as np
import pandas as pd
import pytest
from rigs import xyz_nm

from tetrascope import InputError, correct_drift
from tetrascope.postprocess.drift.smoothing import FOLDS, smoothed

FRAMES = 90
TIME = np.linspace(0, 1, FRAMES)[:, None]
DIRECTION = np.array([1, -0.7, 0.6])
DRIFTS_NM = {"none": 0 * TIME, "creep": 100 * TIME, "settling": -300 * np.expm1(-3 * TIME)}


def clumps(drift_nm, seed, blinks=2400):
    """Like a few seconds of a real movie: five blinks in each clump, which is far wider than their noise."""
    rng = np.random.default_rng(seed)
    sites_nm, frames = rng.uniform(0, [30_000, 30_000, 2000], (500, 3)), rng.integers(0, FRAMES, blinks)
    points_nm = rng.normal(rng.choice(sites_nm, blinks) + drift_nm[frames], 110)
    return pd.DataFrame(points_nm, columns=["x_nm", "y_nm", "z_nm"]).assign(frame=frames + 1, flags=0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("motion", DRIFTS_NM)
def test_a_known_drift_comes_back_within_its_stated_error(motion, seed):
    true_nm = DRIFTS_NM[motion] * DIRECTION
    _, drift = correct_drift(clumps(true_nm, seed))
    stated_nm = np.array(drift.attrs["error_nm"])
    assert ((xyz_nm(drift) - true_nm).std(axis=0) < 2 * stated_nm).all()
    assert stated_nm.max() < 18


def test_halves_that_swing_against_each_other_are_refused_though_the_whole_stands_still():
    table = clumps(np.zeros((FRAMES, 3)), 0)
    table["y_nm"] += np.sign(table["x_nm"] - 15_000) * 80 * np.cos(4 * np.pi * table["frame"] / FRAMES)
    with pytest.raises(InputError, match="halves of the field disagree"):
        correct_drift(table)


def test_noisy_sightings_of_a_creep_give_its_whole_slope_and_no_wild_path():
    """Each column is a trial. The yardstick is a line by least squares, whose error is noise / √count."""
    rng, count, trials, noise_nm = np.random.default_rng(0), 1600, 400, 240
    knots, true_nm = rng.integers(0, FRAMES, count), 40 * TIME
    seen_nm = rng.normal(true_nm[knots], noise_nm, (count, trials))
    fit = smoothed(knots, seen_nm, rng.integers(0, FOLDS, count), np.zeros((FRAMES, trials)))
    errors_nm = (fit.path_nm - true_nm).std(axis=0)
    assert np.polyfit(TIME[:, 0], fit.path_nm, 1)[0].mean() == pytest.approx(40, abs=3)
    assert np.sqrt(np.mean(errors_nm**2)) < 1.5 * noise_nm / np.sqrt(count)
    assert np.mean(errors_nm < 2 * fit.error_nm) > 0.95
