import numpy as np
import pytest
import rigs
from scipy import stats

import tetrascope
from tetrascope import Flag
from tetrascope.localization.results import MEASUREMENT, to_fits
from tetrascope.optics.imaging import Imager, Sensor


def boxes_at(truth, true_um, side_px=33, photons=3000):
    return rigs.noisy(photons * Imager(truth, Sensor(side_px, 0.14), 128).images(true_um).clip(0) + 10)


@pytest.fixture(scope="module")
def fitted(small):
    true_um = np.random.default_rng(0).uniform(-1, 1, (3000, 3)) * [0.14, 0.14, 1.5]
    boxes = boxes_at(small[0], true_um)
    return boxes, 1e3 * true_um + [33 * 70, 33 * 70, 0], tetrascope.fit_spots(boxes, small[1], threads=1)


def test_errors_are_the_bound_that_is_reported(fitted):
    _, true_nm, table = fitted
    pulls = (rigs.xyz_nm(table) - true_nm) / table[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].to_numpy()
    assert np.mean(abs(pulls).max(axis=1) > 5) < 0.005
    np.testing.assert_allclose(np.sqrt(np.mean(pulls**2, axis=0)), 1, atol=0.1)
    assert np.std((table["photons"] - 3000) / table["crlb_photons"]) == pytest.approx(1, abs=0.1)
    assert table["chi2"].mean() == pytest.approx(1, abs=0.05)
    assert np.mean(table["flags"] != 0) < 0.01


@pytest.mark.parametrize(("column", "period_nm"), [("x_nm", 140), ("y_nm", 70), ("z_nm", 100)])
def test_no_pattern_at_the_pixel_or_knot_spacing(fitted, column, period_nm):
    assert stats.kstest(fitted[2][column] / period_nm % 1, "uniform").pvalue > 0.01


def test_threads_change_nothing(small, fitted):
    assert tetrascope.fit_spots(fitted[0], small[1], threads=2).equals(fitted[2])


@pytest.mark.parametrize(("side_px", "off_centre_um"), [(16, 0.1), (24, 0.1), (51, 1.3), (90, 3.0)])
def test_boxes_that_the_psf_overruns_or_sits_far_off_centre_in(small, side_px, off_centre_um):
    true_um = np.column_stack(
        [np.full(12, off_centre_um), np.full(12, -off_centre_um / 2), np.linspace(-1.2, 1.2, 12)]
    )
    table = tetrascope.fit_spots(boxes_at(small[0], true_um, side_px, 20_000), small[1])
    np.testing.assert_allclose(rigs.xyz_nm(table), 1e3 * true_um + [side_px * 70, side_px * 70, 0], atol=50)


def test_boxes_with_nothing_to_fit_are_flagged(small):
    boxes = np.stack(
        [rigs.noisy(np.full((1, 33, 33), 10.0))[0], np.zeros((33, 33)), np.full((33, 33), np.nan)]
    )
    assert all(tetrascope.fit_spots(boxes, small[1])["flags"] & (Flag.FAINT | Flag.POOR_FIT))
    assert tetrascope.fit_spots(boxes[:0], small[1]).empty


@pytest.mark.parametrize(
    "boxes", [np.zeros(9), np.zeros((2, 3, 3)), np.zeros((1, 300, 300)), np.full((1, 20, 20), "a")]
)
def test_unusable_boxes_are_refused(small, boxes):
    with pytest.raises(tetrascope.InputError):
        tetrascope.fit_spots(boxes, small[1])


def test_a_row_with_no_light_of_its_own_is_faint(small):
    found = np.zeros(2, MEASUREMENT)
    found["parameters"], found["variance"] = [(20, 20, 15, 6), (20, 20, 15, 600)], 100
    flags = to_fits(found, small[1].channels["red"].spline, 0.0)["flags"]
    assert (flags & Flag.FAINT).tolist() == [Flag.FAINT, 0]
