"""What real samples are like: structured backgrounds, fiducials, dim and moving molecules, crowds."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rigs
from pandas.testing import assert_frame_equal
from scipy import ndimage

import tetrascope
from tetrascope import Flag, TetrascopeWarning
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.sequence import FrameSequence
from tetrascope.simulation.matching import as_truth, score
from tetrascope.simulation.stacks import expected_frames, random_emitters
from tetrascope.workflows.localizing import MovieJob

SIDE_PX, FRAMES = 128, 32
T, Y, X = np.ogrid[:FRAMES, :SIDE_PX, :SIDE_PX]
LUMPS = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(SIDE_PX, SIDE_PX)), 3)
BACKGROUNDS = {
    "tight beam": 5 + 80 * np.exp(-((X - 60) ** 2 + (Y - 70) ** 2) / (2 * 16**2)),
    "iris": 2 + 50 * ndimage.gaussian_filter(1.0 * (np.hypot(X - 60, Y - 64) < 48), (0, 1.2, 1.2)),
    "moving glow": 10 + 50 * np.exp(-((X - 20 - 2.5 * T) ** 2 + (Y - 60) ** 2) / (2 * 12**2)),
    "bleaching cell": np.maximum(45 + 10 * LUMPS / LUMPS.std(), 5) * np.exp(-T / 40),
}


def molecules(count, frames=FRAMES, photons=4000, seed=0):
    rng, inside = np.random.default_rng(seed), np.array([2, 2, 0, 0])
    return [
        random_emitters(rng, count, SIDE_PX * rigs.PIXEL_UM - 4, 1.4, photons) + inside for _ in range(frames)
    ]


def light(small, emitters):
    return expected_frames(small[0], emitters, (SIDE_PX, SIDE_PX), 0)


def movie(small, emitters, background):
    return rigs.noisy(light(small, emitters) + background)


@pytest.fixture(scope="module")
def blinks(small):
    """Four molecules a frame, and their light."""
    emitters = molecules(4)
    return emitters, light(small, emitters)


def scored(table, emitters):
    return score(table, as_truth([1e3 * rows for rows in emitters]))


def localized_quietly(frames, calibration, **options):
    """A warning would be a false diagnosis."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", TetrascopeWarning)
        return tetrascope.localize(frames, calibration, **options)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_structure_in_the_background_is_not_taken_for_molecules(small, blinks, name):
    emitters = blinks[0]
    result = scored(localized_quietly(rigs.noisy(blinks[1] + BACKGROUNDS[name]), small[1]), emitters)
    assert result.jaccard >= 0.95
    np.testing.assert_allclose(result.over_reported, 1, atol=0.25)


def test_what_stays_on_is_a_row_in_every_frame(small):
    fixed = np.array([rigs.bead(30, 30, 100_000, 1.0), rigs.bead(80, 85, 4000, -0.7)])
    table = tetrascope.localize(movie(small, [fixed], BACKGROUNDS["bleaching cell"]), small[1])
    truth = as_truth([1e3 * fixed] * FRAMES).assign(blink=np.tile([-1, 0], FRAMES))
    result = score(table, truth)
    assert (result.steady_shares, result.jaccard > 0.95) == ([1], True)


def test_live_frames_learn_the_background_from_the_past_alone(small, blinks):
    emitters, channel = blinks[0], small[1].channels["red"]
    frames, fitter = rigs.noisy(blinks[1] + BACKGROUNDS["iris"]), FrameFitter(channel.spline, channel.camera)
    sequence = FrameSequence(fitter)
    fits = [one for pair in np.split(frames, FRAMES // 2) for one in sequence.fit(list(pair))]
    table = pd.concat([pd.DataFrame(one).assign(frame=k - 7) for k, one in enumerate(fits)])
    assert scored(table[table["frame"] > 0], emitters[8:]).jaccard >= 0.95


def test_neighbouring_frames_find_dim_molecules(small):
    emitters = [rows for rows in molecules(3, 10, 550) for _ in range(3)]
    frames = movie(small, emitters, 10)
    together = tetrascope.localize(frames, small[1], check=False)
    apart = tetrascope.localize(list(frames[:, None]), small[1], check=False)
    assert scored(together, emitters).jaccard > scored(apart, emitters).jaccard + 0.1
    assert scored(together, emitters).false_share < 0.02


def test_a_moving_particle_is_neither_smoothed_nor_dragged(small):
    """Its steps are about its uncertainty, where the frame before would pull hardest."""
    path_um = np.cumsum(np.random.default_rng(0).normal(0, 0.02, (120, 3)), axis=0)
    emitters = [np.array([rigs.bead(24, 24, 1500)]) + np.append(at, 0) for at in path_um]
    frames = rigs.movie(small[0], emitters, 48)
    together, apart = (
        tetrascope.localize(one, small[1], check=False) for one in (frames, list(frames[:, None]))
    )
    together, apart = (table[table["photons"] > 750] for table in (together, apart))
    assert list(together["frame"]) == list(range(1, 121))
    shifts = (rigs.xyz_nm(together) - rigs.xyz_nm(apart)) / together[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]]
    assert shifts.to_numpy().std() < 0.2


def test_a_faint_molecule_beside_one_a_hundred_times_as_bright(small):
    """From 3 µm on. Nearer, under the bright one's lobes, the model's error could pass for it."""
    emitters = [
        np.array([rigs.bead(40, 64, 200_000, 1.0), rigs.bead(62 + 2 * k, 66, 2000, 0.5)]) for k in range(12)
    ]
    assert scored(tetrascope.localize(movie(small, emitters, 10), small[1]), emitters).jaccard == 1


def test_a_frame_too_dense_to_solve_is_said_to_be_so(small):
    some, rng = light(small, molecules(25, 1)), np.random.default_rng(0)
    frames = rigs.noisy(10 + sum(np.roll(some, rng.integers(0, SIDE_PX, 2), (1, 2)) for _ in range(60)))
    with pytest.warns(TetrascopeWarning, match="too dense to solve"):
        table = tetrascope.localize(frames, small[1], check=False)
    assert np.mean(table["flags"] & Flag.TOO_DENSE > 0) > 0.8


def test_threads_and_interruptions_change_nothing(small, blinks):
    frames = rigs.noisy(blinks[1] + BACKGROUNDS["bleaching cell"])
    one, two = (tetrascope.localize(frames, small[1], threads=threads, check=False) for threads in (1, 2))
    assert_frame_equal(one, two, check_exact=True)
    job = MovieJob.of(frames, small[1], check=False)
    rest = job.localizers[0].table([rows for _, rows in job.chunks(21, 1, None, lambda *_: None)])
    assert_frame_equal(rest, one[one["frame"] > 21].reset_index(drop=True), check_exact=True)


@pytest.fixture(scope="module")
def cells(shared_data):
    folder = shared_data / "cells" / "blinking"
    return folder, tetrascope.calibrate(folder / "scan.tif", folder / "rig.toml", z_um=(3.5, -3.5))


def test_an_independently_simulated_cell_dim_molecules_and_a_crowd(cells):
    for name, least in {"cell": 0.97, "dim": 0.85, "crowd": 0.96}.items():
        result = score(
            localized_quietly(cells[0] / f"{name}.tif", cells[1]), pd.read_csv(cells[0] / f"{name}.csv")
        )
        assert (result.jaccard >= least, result.false_share <= 0.01) == (True, True), name
        assert all(share >= 0.95 for share in result.steady_shares)
        np.testing.assert_allclose(result.over_reported, 1, atol=0.15)


def test_storm_analysis_movies(shared_data):
    folder = shared_data / "storm-analysis"
    calibration = tetrascope.calibrate(folder / "beads.tif", folder / "rig.toml", z_um=(-0.8, 0.8))
    for name, least in {"ld": 0.82, "hd": 0.62, "mild": 0.78}.items():
        truth = pd.read_csv(folder / f"{name}_truth.csv").rename(
            columns={axis: f"{axis}_nm" for axis in "xyz"}
        )
        assert score(localized_quietly(folder / f"{name}.tif", calibration), truth).jaccard >= least, name


def test_the_shared_cases(shared_data, synthetic):
    folder = shared_data.parent / "cases" / "structured-background"
    for name in ("bacterium_20photons.tif", "blur5px_3photons.tif"):
        assert (
            score(tetrascope.localize(folder / name, synthetic), pd.read_csv(folder / "truth.csv")).jaccard
            == 1
        )
    folder = folder.with_name("bright-fiducial")
    table = tetrascope.localize(folder / "bead_67x.tif", synthetic)
    is_bead = table["photons"] > 100_000
    assert list(table.loc[is_bead & (table["flags"] == 0), "frame"]) == list(range(1, 11))
    assert score(table[~is_bead], pd.read_csv(folder / "truth.csv")).jaccard == 1


def test_a_stepped_beads_misfit_is_not_learnt_as_background(small):
    """Through another pupil than the calibration's, each z leaves its own residual in the same pixels."""
    other = rigs.true_pupil(rigs.SMALL, seed=1, rms_rad=0.48)
    frames = rigs.scan(other, [rigs.bead(24, 24, 100_000)], z_um=np.linspace(-1.4, 1.4, 24))
    tables = (tetrascope.localize(one, small[1], check=False) for one in (frames, list(frames[:, None])))
    together, apart = (rigs.xyz_nm(table[table["photons"] > 50_000]) for table in tables)
    assert np.std(together - apart) < 0.6  # nm, of an uncertainty of 1 to 2
