"""Unsound scans: none may pass, and the reason must be the right one."""

import json

import numpy as np
import pytest
import rigs
from rigs import Z_UM, bead, calibrate, calibrate_quickly, codes, noisy, photons_of, scan, true_pupil

from tetrascope import CalibrationError
from tetrascope.optics import masks

FEW_ITERATIONS = {"max_iterations": 6}  # a fit that can never be good would use all that it is given
HASTY = rigs.settings(analysis=FEW_ITERATIONS)


@pytest.fixture(scope="module")
def truth():
    return rigs.usual_pupil()


@pytest.mark.parametrize(
    "frames", [noisy(np.full((15, 48, 48), 8.0)), np.full((15, 48, 48), 100)], ids=["empty", "constant"]
)
def test_no_bead(frames, tmp_path):
    with pytest.raises(CalibrationError, match="No bead"):
        calibrate(frames, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["verdict"] == "fail"
    assert "No bead" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_five_nanometre_steps(truth):
    z_um = 0.005 * np.arange(-10, 11)
    with pytest.raises(CalibrationError, match="too short"):
        calibrate_quickly(scan(truth, z_um=z_um), z_um=z_um)


def test_short_range(truth):
    assert "range" in codes(calibrate_quickly(scan(truth, z_um=Z_UM / 5), z_um=Z_UM / 5))


def test_dim_bead(truth):
    assert "dim" in codes(calibrate_quickly(scan(truth, [bead(24, 24, 1200)])))


@pytest.mark.parametrize("ceiling_adu", [65535, 4095])
def test_saturation_at_any_bit_depth(truth, ceiling_adu):
    frames = np.minimum(scan(truth, [bead(24, 24, 15 * ceiling_adu)]), ceiling_adu)
    assert "saturated" in codes(calibrate_quickly(frames, HASTY), "fail")


def test_two_close_beads(truth):
    """The model grows by every step to explain them. Nine planes are enough to tempt it."""
    z_um = np.linspace(-1.75, 1.75, 9)
    frames = scan(truth, [bead(22, 24), bead(27, 26, 35_000)], z_um=z_um)
    assert "poor-fit" in codes(calibrate_quickly(frames, z_um=z_um, model="auto"))


def test_a_neighbour(truth):
    assert "neighbour" in codes(
        calibrate_quickly(scan(truth, [bead(24, 32), bead(44, 34, 30_000)], side_px=64))
    )


def test_a_bead_at_the_edge(truth):
    assert "edge" in codes(calibrate_quickly(scan(truth, [bead(5, 24)])))


@pytest.mark.parametrize("true_z_um", [np.maximum(Z_UM, 0), 0 * Z_UM + 0.4], ids=["clamped", "stuck"])
def test_a_stage_that_did_not_move_as_told(truth, true_z_um):
    assert "stage" in codes(calibrate_quickly(scan(truth, z_um=true_z_um), HASTY), "fail")


def test_a_stage_that_jumps(truth):
    calibration = calibrate_quickly(
        scan(truth, z_um=Z_UM + np.random.default_rng(0).normal(0, 0.08, len(Z_UM)))
    )
    assert "validation" in codes(calibration)


@pytest.mark.parametrize(
    ("tables", "z_scale", "model"),
    [
        ({}, 1.4, "auto"),
        ({"optics": {"magnification": 75}}, 1, "auto"),
        ({"camera": {"adu_per_photon": 1.0}}, 1, "paper"),
    ],
    ids=["z step", "pixel size", "gain"],
)
def test_settings_that_contradict_the_data(truth, tables, z_scale, model):
    rig, z_um = rigs.settings(analysis=FEW_ITERATIONS, **tables), np.linspace(-1.75, 1.75, 9)
    assert "settings" in codes(calibrate_quickly(scan(truth, z_um=z_um), rig, z_scale * z_um, model=model))


def test_a_stack_taken_without_the_mask(truth):
    unmasked = true_pupil(rms_rad=0.1, mask=masks.astigmatic(truth.microscope, 0))
    calibration = calibrate(scan(unmasked, [bead(24, 24, 20_000)]), model="paper")
    assert calibration.verdict == "fail"
    assert any("without the mask" in reason for reason in calibration.reasons)


def test_stopping_early_is_no_convergence():
    frames = scan(true_pupil(rms_rad=1.4, shift_um=50, mask_rotation_rad=0.4))
    assert "convergence" in codes(
        calibrate(frames, rigs.settings(analysis={"max_iterations": 1}), model="paper"), "fail"
    )


def test_a_blob_that_is_no_psf(truth):
    y, x = np.mgrid[-24:24, -24:24]
    photons = [5 + 300 * np.exp(-(x**2 + y**2) / (20 + 4 * k)) for k in range(15)]
    assert calibrate(noisy(photons), model="paper").verdict == "fail"


def test_thresholded_frames_warn(truth):
    frames = noisy(photons_of(truth)).astype(int) - 150
    assert "thresholded" in codes(calibrate_quickly(np.where(frames < 150, 0, frames)))
