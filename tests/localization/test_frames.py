import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import tetrascope
from tetrascope import Flag
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import crlbs_nm, positions_nm
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline
from tetrascope.simulation.matching import match
from tetrascope.simulation.presets import shipped_settings
from tetrascope.simulation.stacks import (
    ADU_PER_PHOTON,
    OFFSET_ADU,
    READ_NOISE_ADU,
    expected_frames,
    random_emitters,
)


def field(count, frames, side_px=128, seed=0):
    rng = np.random.default_rng(seed)
    return [random_emitters(rng, count, side_px * rigs.PIXEL_UM, 1.6, 3000) for _ in range(frames)]


def matched(small, emitters, frames):
    return match(tetrascope.localize(frames, small[1], check=False), [1e3 * rows for rows in emitters])


@pytest.mark.parametrize(("count", "frames", "least"), [(3, 60, 0.98), (20, 12, 0.93)])
def test_emitters_anywhere_up_to_the_edges(small, count, frames, least):
    emitters = field(count, frames)
    matches = matched(small, emitters, rigs.movie(small[0], emitters, 128))
    assert matches.jaccard >= least
    np.testing.assert_allclose(np.std(matches.errors_nm / matches.crlbs_nm, axis=0), 1, atol=0.15)


def test_a_dim_emitter_is_not_left_a_fringe_from_the_truth():
    """The 6 µm tetrapod has the most side minima, and in a small frame a lobe is often outside."""
    rng, truth = np.random.default_rng(2), rigs.true_pupil(shipped_settings("simulated.toml"))
    camera = CameraModel(OFFSET_ADU, ADU_PER_PHOTON, READ_NOISE_ADU, excess_noise=2.0)
    fitter = FrameFitter(PsfSpline.from_pupil(truth, (-3.5, 3.5), 80), camera, false_alarms_per_frame=1e-4)
    emitters = [random_emitters(rng, 1, 64 * 0.12, 3, 2000) for _ in range(250)] * 4
    frames = rigs.noisy(np.tile(expected_frames(truth, emitters[:250], (64, 64), 10), (4, 1, 1)))
    sigmas = []
    for true_um, fits in zip(emitters, map(fitter.fit, frames), strict=True):
        sound = fits[fits["flags"] == 0]
        sigmas += list(abs((positions_nm(sound) - 1e3 * true_um[:, :3]) / crlbs_nm(sound)).max(axis=1))
    assert len(sigmas) > 550
    assert np.sum(np.array(sigmas) > 6) <= 1


def test_uneven_background(small):
    y, x = np.mgrid[:192, :192]
    background = 5 + 60 * np.exp(-((x - 70) ** 2 + (y - 110) ** 2) / 2 / 45**2) + 0.1 * x
    emitters = field(6, 12, 192)
    assert (
        matched(
            small, emitters, rigs.noisy(expected_frames(small[0], emitters, (192, 192), 0) + background)
        ).jaccard
        > 0.95
    )


def test_a_close_pair_is_split_and_each_is_less_certain(small):
    alone, pair = (
        [rigs.bead(30, 30, 6000, 0.6)],
        [rigs.bead(30, 30, 6000, 0.6), rigs.bead(32.5, 31, 6000, 0.7)],
    )
    one, two = (
        matched(small, [np.array(rows)] * 30, rigs.movie(small[0], [np.array(rows)] * 30, 64))
        for rows in (alone, pair)
    )
    assert two.jaccard > 0.95
    assert two.crlbs_nm.mean() > 1.1 * one.crlbs_nm.mean()
    assert np.std(two.errors_nm / two.crlbs_nm) == pytest.approx(1, abs=0.2)


def test_the_false_alarm_rate_is_about_what_was_asked(small):
    empty = rigs.noisy(np.full((300, 96, 96), 20.0))
    assert 2 <= len(tetrascope.localize(empty, small[1], false_alarms_per_frame=0.2, check=False)) <= 90
    assert len(tetrascope.localize(empty, small[1])) <= 1


def test_a_long_frame_neither_loses_nor_doubles_emitters(small):
    rng = np.random.default_rng(1)
    emitters = [
        np.column_stack(
            [np.arange(20, 1380, 34.0) * 0.14, rng.uniform([2, -1.5], [7, 1.5], (40, 2)), np.full(40, 4000)]
        )
    ]
    assert (
        matched(small, emitters, rigs.noisy(expected_frames(small[0], emitters, (64, 1400), 10))).jaccard == 1
    )


def test_hot_and_missing_pixels_are_ignored(small):
    emitters = field(3, 4)
    frames = rigs.movie(small[0], emitters, 128).astype(np.float32)
    frames[:, 5::31, 7::29], frames[:, 64, 20:24] = 40_000, np.nan
    assert matched(small, emitters, frames).jaccard == 1


@pytest.mark.parametrize(
    ("emitter", "flag"),
    [
        (rigs.bead(32, 32, 2e6), Flag.SATURATED),
        (rigs.bead(32, 32, 20_000, 2.1), Flag.OUT_OF_RANGE),
        (rigs.bead(0.2, 0.4, 20_000), Flag.AT_EDGE),
    ],
)
def test_doubtful_fits_are_flagged(small, emitter, flag):
    table = tetrascope.localize(rigs.movie(small[0], [np.array([emitter])], 64), small[1], check=False)
    assert table.loc[table["photons"].idxmax(), "flags"] & flag


def test_an_unmasked_psf_admits_that_it_cannot_tell_up_from_down():
    rig = rigs.settings(red={"mask": {"kind": "none"}})
    truth, z_um = rigs.true_pupil(rig, rms_rad=0), rigs.Z_UM / 2
    calibration = rigs.calibrate(
        rigs.scan(truth, [rigs.bead(24, 24, 15_000)], z_um=z_um), rig, z_um, model="paper"
    )
    table = tetrascope.localize(
        rigs.scan(truth, [rigs.bead(24, 24, 3000)], 10, z_um=[-0.4, 0.5]), calibration
    )
    assert "ambiguous-z" in rigs.codes(calibration)
    assert len(table) == 20
    assert all(table["flags"] & Flag.AMBIGUOUS_Z)


@given(arrays.arrays(np.uint16, st.tuples(st.just(1), st.integers(8, 40), st.integers(8, 40))))
def test_any_frame_gives_finite_rows_inside_it(small, frames):
    table = tetrascope.localize(frames, small[1], check=False)
    assert np.isfinite(table.drop(columns="channel").to_numpy(float)).all()
    assert table["x_nm"].between(-500, 140 * frames.shape[2] + 500).all()
