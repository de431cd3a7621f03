"""Movies whose counts are not those of the calibration's camera."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rigs

import tetrascope
from tetrascope import Flag, InputError, TetrascopeWarning
from tetrascope.localization import processing
from tetrascope.psf.camera import CameraModel
from tetrascope.simulation.stacks import expected_frames
from tetrascope.workflows.preparation import FrameSource, prepare_localizers

CAMERA = CameraModel(100.0, 10.0, 5.0, excess_noise=2)
TRUTH = np.array([rigs.bead(30 + 6 * k, 60 - 5 * k, 8000, 0.4 * k - 1) for k in range(6)])


@pytest.fixture(scope="module")
def photons(small):
    return expected_frames(small[0], list(TRUTH[:, None]), (96, 96), 10)


@pytest.fixture(scope="module")
def calibration(small):
    return replace(small[1], channels={"red": replace(small[1].channels["red"], camera=CAMERA)})


def localized(movie, calibration):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TetrascopeWarning)
        return tetrascope.localize(movie, calibration), " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("process", "named"),
    [
        (lambda counts: counts / counts.max(), "scaled to values from 0 to 1"),
        (lambda counts: (250 * (counts / counts.max())).astype(np.uint8), "8 bits"),
        (lambda counts: counts - np.median(counts), "background subtracted"),
        (lambda counts: np.maximum(counts - np.median(counts), 0), "clipped at 0"),
        (lambda counts: np.maximum(counts - np.percentile(counts, 10), 0), "clipped at 0"),
    ],
)
def test_processing_is_named_and_the_molecules_are_found(photons, calibration, process, named):
    table, said = localized(process(rigs.noisy(photons)), calibration)
    assert (named in said, "unreliable" in said, "may not fit" in said) == (True, True, False)
    assert rigs.xyz_nm(table[table["flags"] == 0]) == pytest.approx(1e3 * TRUTH[:, :3], abs=70)


def test_spots_cut_off_at_the_top_are_flagged(photons, calibration):
    table, said = localized(np.minimum(rigs.noisy(photons), 900), calibration)
    assert "clipped at 900" in said
    assert np.mean(table["flags"] & Flag.SATURATED > 0) > 0.5


def test_a_movie_with_no_scale_left_is_refused(photons, calibration):
    with pytest.raises(InputError, match=r"scaled.*clipped"):
        tetrascope.localize(np.maximum(rigs.noisy(photons) - 200.0, 0) / 65535, calibration)


@pytest.mark.parametrize(("gain", "offset_adu"), [(3, 100), (11.5, 100), (30, 100), (10, 0), (10, 500)])
def test_another_em_gain_or_offset_gives_the_right_photons(photons, calibration, gain, offset_adu):
    rng = np.random.default_rng(0)
    counts = np.rint(rng.gamma(rng.poisson(photons), gain) + rng.normal(offset_adu, 5, photons.shape))
    table, said = localized(counts, calibration)
    assert ("estimated from its frames" in said, "unreliable" in said) == (True, False)
    assert table["photons"].mean() == pytest.approx(8000, rel=0.04)


def test_a_stated_gain_is_used_as_it_is(photons, calibration):
    settings = rigs.settings(camera={"em_gain": 100})
    [source] = FrameSource.of_movies([2 * (rigs.noisy(photons) - 100.0) + 100])
    [localizer] = prepare_localizers(replace(calibration, settings=settings), [replace(source, em_gain=200)])
    assert localizer.channels["red"].fitter.camera.adu_per_photon == 20


@pytest.mark.parametrize("kind", ["dark", "padded", "photon counts", "a stuck pixel"])
def test_raw_frames_get_no_diagnosis(photons, kind):
    frames, camera = rigs.noisy(photons * (kind != "dark")), CAMERA
    if kind == "padded":
        frames[..., :10] = 0
    elif kind == "a stuck pixel":
        frames[:, 5, 5] = 9000
    elif kind == "photon counts":
        frames, camera = np.random.default_rng(0).poisson(photons / 50), CameraModel(0.0, 1.0)
    assert processing.floor_adu(frames, camera) is processing.ceiling_adu(frames, camera) is None
    assert not processing.lacks_background(frames, camera)


@pytest.mark.parametrize("name", ["float01.tif", "median_subtracted_clipped.tif"])
def test_the_shared_cases(shared_data, synthetic, name):
    folder = shared_data.parent / "cases" / "processed-movies"
    table, said = localized(folder / name, synthetic)
    assert ("unreliable" in said, "calibration" in said) == (True, False)
    found, truth = table[table["flags"] == 0], pd.read_csv(folder / "truth.csv")
    assert rigs.xyz_nm(found.sort_values(["frame", "x_nm"])) == pytest.approx(
        rigs.xyz_nm(truth.sort_values(["frame", "x_nm"])), abs=100
    )
