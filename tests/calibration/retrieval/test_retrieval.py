"""Scans that are awkward but sound: the answer must be right."""

from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile
from rigs import (
    Z_UM,
    bead,
    calibrate,
    calibrate_quickly,
    codes,
    noisy,
    photons_of,
    scan,
    true_pupil,
    wavefront_error_rad,
)

import tetrascope
from tetrascope.optics import masks
from tetrascope.workflows.calibrating import channel_pupil

NO_MAP = {"range_um": None, "levels": None, "design_wavelength_nm": None}


def kept_steps(calibration):
    return [step["step"] for step in calibration.channels["red"].details["model_steps"] if step["kept"]]


def staircase_error_nm(calibration, truth, side_px=48):
    z_um = np.linspace(*np.multiply(calibration.channels["red"].spline.z_range_nm, 0.8e-3), 11)
    table = tetrascope.localize(scan(truth, z_um=z_um, seed=9, side_px=side_px), calibration)
    assert len(table) == len(z_um)
    return np.sqrt(np.mean((table["z_nm"] - 1e3 * z_um) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_strong_aberrations_and_a_turned_mask(seed):
    truth = true_pupil(seed=seed, rms_rad=1.4, shift_um=50, mask_rotation_rad=0.9 * seed + 0.3)
    calibration = calibrate(scan(truth, seed=seed), model="paper")
    assert calibration.verdict == "pass"
    assert wavefront_error_rad(calibration, truth) < 0.05
    assert calibration.channels["red"].mask_shift_um == pytest.approx(truth.mask_shift * 1400, abs=3)


def test_stated_errors_describe_the_real_ones(small):
    truth, calibration = small
    channel = calibration.channels["red"]
    pulls = (np.array(list(channel.zernike_rad.values())) - truth.zernike_rad) / channel.zernike_error_rad
    assert 0.4 < np.sqrt(np.mean(pulls**2)) < 2


def test_theory_is_worse_and_does_not_pass(small):
    truth, retrieved = small
    theory = calibrate_quickly(scan(truth, repeats=4), repeats=4, model="theory")
    assert theory.verdict != "pass"
    assert theory.channels["red"].misfit > 5 * retrieved.channels["red"].misfit
    assert (
        theory.channels["red"].bias_points_nm[:, 1:].std()
        > 4 * retrieved.channels["red"].bias_points_nm[:, 1:].std()
    )


def test_auto_adds_nothing_to_clean_data(small):
    frames = scan(small[0], repeats=4)
    auto, paper = (calibrate_quickly(frames, repeats=4, model=model) for model in ("auto", "paper"))
    assert kept_steps(auto) == []
    assert wavefront_error_rad(auto, small[0]) < 1.05 * wavefront_error_rad(paper, small[0])


def test_auto_finds_higher_orders():
    truth = rigs.usual_pupil()
    truth = replace(
        truth, zernike_rad=np.append(truth.zernike_rad, 0.15 * np.eye(10)[6] - 0.1 * np.eye(10)[1])
    )
    calibration = calibrate_quickly(scan(truth, repeats=2), repeats=2, model="auto")
    assert calibration.channels["red"].zernike_rad[22] == pytest.approx(0.15, abs=0.015)
    assert calibration.channels["red"].zernike_rad[17] == pytest.approx(-0.1, abs=0.015)


@pytest.mark.parametrize("kind", ["tetrapod", "double-helix", "astigmatic"])
def test_blind_starts(kind):
    rig = rigs.settings(red={"mask": {"kind": kind, **NO_MAP, "range_um": 4 if kind == "tetrapod" else None}})
    microscope = channel_pupil(rig, "red").microscope
    hidden = {
        "tetrapod": masks.tetrapod(microscope, 3),
        "double-helix": masks.double_helix(microscope, 0.6, -1),
        "astigmatic": masks.astigmatic(microscope, 1.2),
    }[kind]
    truth = true_pupil(rig, rms_rad=0.25, mask=hidden, mask_rotation_rad=0.7)
    z_um = Z_UM if kind == "tetrapod" else Z_UM / 2
    calibration = calibrate(scan(truth, z_um=z_um), rig, z_um)
    assert calibration.verdict != "fail"
    assert staircase_error_nm(calibration, truth) < 12


def test_molecules_in_water_get_their_true_height():
    rig = rigs.settings(
        optics={"sample_index": 1.33, "bead_diameter_nm": 60},
        red={"mask": {"kind": "tetrapod", "range_um": 5, "levels": 16}},
        analysis={"max_iterations": 8},
    )
    truth, z_um = true_pupil(rig, vectorial=True), np.linspace(-3, 3, 13)
    calibration = calibrate_quickly(
        scan(truth, [bead(32, 32, 200_000)], z_um=z_um, side_px=64), rig, z_um, model="auto"
    )
    assert "vectorial light" in kept_steps(calibration)
    heights_um = np.linspace(0, 4, 9)
    photons = [
        photons_of(replace(truth, height_um=h), [bead(32.3, 31.6, 30_000)], [-2.4], 64)[0] for h in heights_um
    ]
    table = tetrascope.localize(noisy(photons, repeats=6), calibration, focus_depth_um=2.4)
    assert abs(table["z_nm"].to_numpy().reshape(9, 6).mean(axis=1) - 1e3 * heights_um).max() < 15
    with pytest.raises(tetrascope.InputError, match="focus depth"):
        tetrascope.localize(noisy(photons), calibration, focus_depth_um=-9)


def test_one_bad_bead_spoils_nothing():
    truth = rigs.usual_pupil()
    beads = [
        bead(30, 30),
        bead(90, 31, 30_000),
        bead(31, 90, 35_000, 0.05),
        bead(90, 90),
        bead(92.5, 91),
        bead(150, 90, 150_000),
    ]
    frames = scan(truth, beads, side_px=180)
    frames[:, 150, 150] = frames[:, 33, 28] = 30_000  # hot pixels: one alone, one on a bead
    frames[4, 88, 35] = 20_000  # a cosmic ray
    calibration = calibrate_quickly(np.minimum(frames, 16_383))
    found = {
        (round(b["x_px"] / 60 - 0.5), round(b["y_px"] / 60 - 0.5)): b
        for b in calibration.channels["red"].details["beads"]
    }
    assert {place for place, b in found.items() if b["used"]} == {(0, 0), (1, 0), (0, 1)}
    assert "saturated" in found[2, 1]["faults"]
    assert (2, 2) not in found
    assert (codes(calibration), calibration.verdict) == ({"field"}, "warn")  # its sound beads share a corner
    assert wavefront_error_rad(calibration, truth) < 0.03


def test_several_scans_make_one_better_fit():
    truth = rigs.usual_pupil()
    scans = [scan(truth, [bead(24 + i, 23, z_um=0.2 * i)], seed=i) for i in range(3)]
    one, all_three = (calibrate_quickly(stacks).channels["red"] for stacks in (scans[:1], scans))
    assert sum(b["used"] for b in all_three.details["beads"]) == 3
    assert np.median(all_three.zernike_error_rad / one.zernike_error_rad) < 0.7
    assert np.linalg.norm(list(all_three.zernike_rad.values()) - truth.zernike_rad) < 0.02


def test_an_off_centre_bead_on_a_sloping_background():
    truth = rigs.usual_pupil()
    photons = photons_of(truth, [bead(27.2, 21)], background=20) + np.linspace(0, 30, 48)
    assert wavefront_error_rad(calibrate_quickly(noisy(photons)), truth) < 0.03


@pytest.mark.parametrize("offset_adu", [100, 130])
def test_almost_no_background_with_the_datasheets_offset(offset_adu):
    truth, rig = rigs.usual_pupil(), rigs.settings(camera={"offset_adu": offset_adu, "adu_per_photon": 10})
    calibration = calibrate_quickly(
        scan(truth, [bead(40, 40, 10_000)], 4, background=0.02, side_px=80), rig, repeats=4
    )
    assert wavefront_error_rad(calibration, truth) < 0.03
    assert codes(calibration) == ({"settings"} if offset_adu > 100 else set())


@pytest.mark.parametrize(("em_gain", "kind"), [(0, "emccd"), (None, None)])
def test_no_em_gain_however_it_is_said(em_gain, kind):
    truth, rng = rigs.usual_pupil(), np.random.default_rng(0)
    photons = photons_of(truth, background=30)
    frames = 2.0 * rng.poisson(photons) + rng.normal(400, 3, photons.shape)
    channel = calibrate_quickly(frames, rigs.settings(camera={"em_gain": em_gain, "kind": kind})).channels[
        "red"
    ]
    assert channel.camera.excess_noise == 1
    assert channel.camera.adu_per_photon == pytest.approx(2, rel=0.15)
    assert channel.details["validation"]["photons"] == pytest.approx(50_000, rel=0.15)


def test_scmos_maps(tmp_path):
    truth, rng = rigs.usual_pupil(), np.random.default_rng(0)
    maps = {
        "offset": rng.normal(100, 10, (48, 48)),
        "gain": rng.normal(2, 0.2, (48, 48)),
        "variance": rng.lognormal(2, 1.2, (48, 48)),
    }
    for name, values in maps.items():
        tifffile.imwrite(tmp_path / f"{name} map.tif", values.astype(np.float32))
    photons = photons_of(truth)
    frames = maps["gain"] * rng.poisson(photons) + rng.normal(
        maps["offset"], np.sqrt(maps["variance"]), photons.shape
    )
    rig = rigs.settings(
        camera={"kind": "scmos", **{f"{name}_map": tmp_path / f"{name} map.tif" for name in maps}}
    )
    calibration = calibrate_quickly(frames, rig)
    assert wavefront_error_rad(calibration, truth) < 0.02
    assert tetrascope.localize(frames, calibration)["chi2"].mean() == pytest.approx(1, abs=0.06)
    with pytest.raises(tetrascope.InputError, match="maps"):
        tetrascope.localize(frames[:, :40], calibration)


def test_the_same_scan_backward_gives_the_same_answer(small):
    truth, forward = small
    backward = calibrate_quickly(scan(truth, repeats=4)[::-1], z_um=Z_UM[::-1], repeats=4)
    assert backward.channels["red"].zernike_rad == pytest.approx(
        forward.channels["red"].zernike_rad, abs=3e-3
    )


def test_the_other_focus_direction_reverses_z(small):
    rig = rigs.settings(stage={"focus_direction": "away_from_sample"})
    frames = scan(small[0])
    table = tetrascope.localize(frames, calibrate_quickly(frames, rig))
    np.testing.assert_allclose(table["z_nm"], -1e3 * Z_UM, atol=25)


@pytest.mark.usefixtures("no_report")
def test_y_coma_survives_saving_and_turns_over_in_a_mirror(tmp_path):
    truth = true_pupil(rms_rad=0, shift_um=0, zernike_rad=0.4 * np.eye(12)[3])
    frames = scan(truth, repeats=2)
    calibrate_quickly(frames, repeats=2).save(tmp_path)
    mirrored = calibrate_quickly(frames[:, ::-1], repeats=2)
    assert tetrascope.Calibration.load(tmp_path).channels["red"].zernike_rad[7] == pytest.approx(
        0.4, abs=0.02
    )
    assert mirrored.channels["red"].zernike_rad[7] == pytest.approx(-0.4, abs=0.02)


def test_a_sheared_scan_is_noticed_and_corrected():
    truth = rigs.usual_pupil()
    photons = np.concatenate(
        [photons_of(truth, [np.add(bead(24, 24), [0.02 * z, 0, 0, 0])], [z]) for z in Z_UM]
    )
    calibration = calibrate_quickly(noisy(photons, 3), repeats=3, model="auto")
    assert codes(calibration) == {"shear"}
    assert calibration.channels["red"].details["shear_nm_per_um"] == pytest.approx([20, 0], abs=3)
    assert tetrascope.localize(noisy(photons, seed=5), calibration)["x_nm"].std() < 4
