"""A pupil that changes over the field: found from beads, and used wherever frames are localized."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rigs

import tetrascope
from tetrascope import Flag, InputError
from tetrascope.roi import Roi
from tetrascope.simulation.aberrations import random_variation
from tetrascope.simulation.matching import as_truth, score
from tetrascope.simulation.stacks import expected_frames, expected_scan, random_emitters

SIDE_PX = 168
PLACES_PX = [(x, y) for y in (28, 84, 140) for x in (28, 84, 140)]


def field_scan(truth, variation, places_px=PLACES_PX, extra=()):
    beads = [*(rigs.bead(x + 0.3, y - 0.2) for x, y in places_px), *extra]
    return rigs.noisy(expected_scan(truth, rigs.Z_UM, beads, SIDE_PX, 5.0, variation))


@pytest.fixture(scope="module")
def varying():
    return rigs.true_pupil(seed=1), random_variation(np.random.default_rng(1), (SIDE_PX, SIDE_PX), 0.4)


@pytest.fixture(scope="module")
def calibration(varying, tmp_path_factory):
    """From nine beads, of which the last is two. It has been saved and loaded."""
    folder = tmp_path_factory.mktemp("field")
    rigs.calibrate(field_scan(*varying, extra=[rigs.bead(142.3, 141, 30_000)]), out=folder)
    assert "How the pupil changes over the field" in (folder / "report.html").read_text("utf-8")
    return tetrascope.Calibration.load(folder)


@pytest.fixture(scope="module")
def molecules(varying):
    rng, inside = np.random.default_rng(0), np.array([2, 2, 0, 0])
    emitters = [random_emitters(rng, 6, rigs.PIXEL_UM * SIDE_PX - 4, 1.3) + inside for _ in range(15)]
    return rigs.noisy(expected_frames(varying[0], emitters, (SIDE_PX, SIDE_PX), 10, varying[1])), emitters


def test_the_field_is_found_and_the_doublet_is_not_used(calibration, varying):
    channel, (truth, variation) = calibration.channels["red"], varying
    assert calibration.verdict == "pass"
    assert [(b["x_px"] // 56, b["y_px"] // 56) for b in channel.details["beads"] if not b["used"]] == [(2, 2)]
    assert channel.details["held_out_beads"]["beads"] == 7
    for place_px in ([50, 120], [140, 30]):
        found, true = channel.pupil_at(place_px), variation.applied(truth, place_px)
        assert np.linalg.norm(true.zernike_rad - truth.zernike_rad) > 0.15
        assert np.linalg.norm(found.zernike_rad[1:12] - true.zernike_rad[1:]) < 0.05
    # 100 mm of focal length at 100 times: a point 1 µm off the axis crosses the Fourier plane at 1 mrad.
    slide_um = variation.coefficients["mask_shift"][0, 0] * truth.microscope.pupil_radius_um
    true_mm = abs(slide_um) / (variation.scale_px * rigs.PIXEL_UM)
    assert channel.summary()["mask_distance_mm"] == pytest.approx(true_mm, rel=0.2)


def test_molecules_are_as_good_as_stated_everywhere(calibration, molecules):
    result = score(
        tetrascope.localize(molecules[0], calibration), as_truth([1e3 * e for e in molecules[1]]), True
    )
    assert result.jaccard > 0.96
    assert result.over_reported == pytest.approx(1, abs=0.2)


def test_a_crop_needs_its_origin_and_then_gives_the_same_rows(calibration, molecules):
    frames = molecules[0][:4]
    with pytest.raises(InputError, match=r"PSF changes over the field.*--origin-px"):
        tetrascope.localize(frames[:, 10:, 70:], calibration)
    whole, part = (
        tetrascope.localize(frames, calibration),
        tetrascope.localize(frames[:, 10:, 70:], calibration, origin_px=(70, 10)),
    )
    part[["x_nm", "y_nm"]] += 1e3 * rigs.PIXEL_UM * np.array([70, 10])
    result = score(part, whole[whole["x_nm"] > 1e3 * rigs.PIXEL_UM * 66])
    assert result.jaccard > 0.75
    assert result.over_reported.max() < 0.4


def test_spots_live_frames_and_depth_use_the_pupil_of_their_place(calibration, varying, monkeypatch):
    monkeypatch.setattr("tetrascope.calibration.depth._LEAST_SAMPLES", 64)  # this rig has no critical angle
    corners_px, z_um = np.array([(5, 8), (120, 10), (12, 125)]), [-1.0, 0.2, 1.1]
    emitters = np.array(
        [rigs.bead(x + 16, y + 16, 30_000, z) for (x, y), z in zip(corners_px, z_um, strict=True)]
    )
    [frame] = rigs.noisy(expected_frames(varying[0], [emitters], (SIDE_PX, SIDE_PX), 10, varying[1]))
    boxes = np.array([frame[y : y + 32, x : x + 32] for x, y in corners_px])
    with pytest.raises(InputError, match="origin_px"):
        tetrascope.fit_spots(boxes, calibration)
    spots = tetrascope.fit_spots(boxes, calibration, origin_px=corners_px)
    spots[["x_nm", "y_nm"]] += 1e3 * rigs.PIXEL_UM * corners_px
    with tetrascope.Controller.simulated(playback=frame, calibration=calibration) as scope:
        [live] = scope.stream()
    for table in (
        spots,
        live.localizations,
        tetrascope.localize(frame, calibration, focus_depth_um=2.0, check=False),
    ):
        found_nm = rigs.xyz_nm(table.sort_values("z_nm"))
        assert found_nm - found_nm.mean(0) == pytest.approx(
            1e3 * (emitters - emitters.mean(0))[:, :3], abs=15
        )
        assert table["chi2"].max() < 1.2


def test_a_region_of_the_camera_has_the_pupil_and_the_maps_of_its_place(calibration, varying, monkeypatch):
    """The offset map is a ramp that the camera lacks, so the background tells which part of it was used."""
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", SIDE_PX)
    channel, corner_px = calibration.channels["red"], np.array([108, 4])
    ramp_photons = np.add.outer(0.05 * np.arange(SIDE_PX), 0.1 * np.arange(SIDE_PX)).astype(np.float32)
    camera = channel.camera
    camera = replace(camera, offset_adu=camera.offset_adu - camera.adu_per_photon * ramp_photons)
    mapped = replace(
        calibration, channels={"red": replace(channel, camera=camera)}, rois=(Roi((SIDE_PX,) * 2, (0, 0)),)
    )
    with tetrascope.Controller.simulated(rigs.SMALL, calibration=mapped) as scope:
        simulation = scope.simulation
        simulation.pupils["red"], simulation.variations["red"] = varying
        simulation.show(lambda time_s: [rigs.bead(138, 30, 6e5, 0.6)])
        scope.set_region(*corner_px.tolist(), 56, 52)
        [live], movie = scope.stream(1), scope.record(1)
        true_nm = simulation.positions_nm(live.info.stage_um, 0)[0]
        scope.reset_region()
        [whole] = scope.stream(1)
    [expected] = whole.localizations.nlargest(1, "photons").itertuples()
    for table in (live.localizations, tetrascope.localize(movie, mapped, check=False)):
        [row] = table.nlargest(1, "photons").itertuples()
        xy_nm = np.add([row.x_nm, row.y_nm], 1e3 * rigs.PIXEL_UM * corner_px)
        assert xy_nm == pytest.approx([expected.x_nm, expected.y_nm], abs=15)
        assert row.z_nm == pytest.approx(true_nm[2], abs=30)
        assert row.background_photons == pytest.approx(expected.background_photons, abs=2)
        assert row.background_photons > ramp_photons[30, 138]
        assert row.chi2 < 1.3


def test_rows_beyond_the_beads_are_less_certain_and_then_flagged(small, small_folder):
    frame = rigs.movie(small[0], [np.array([rigs.bead(24, 24, 8000)])], 48)
    near, far, farther = (
        tetrascope.fit_spots(frame, small_folder, origin_px=(x_px, 0)).iloc[0] for x_px in (40, 150, 300)
    )
    assert (near["flags"], far["flags"], farther["flags"]) == (0, 0, Flag.OUTSIDE_FIELD)
    assert near["crlb_x_nm"] == tetrascope.fit_spots(frame, small_folder)["crlb_x_nm"][0]
    assert far["crlb_x_nm"] ** 2 - near["crlb_x_nm"] ** 2 == pytest.approx(
        (2 * (150 * 0.14 - 10)) ** 2, rel=0.05
    )


def test_two_beads_that_differ_are_no_pass_and_the_wide_frame_is_named(varying):
    found = rigs.calibrate_quickly(field_scan(*varying, [(28, 28), (140, 140)]))
    assert not found.varies_over_field
    assert found.verdict == "warn"
    assert any("1 of 2 beads" in reason for reason in found.reasons)
    assert any("was not checked over" in reason for reason in found.reasons)


def test_a_verdict_does_not_rest_on_two_frames(small):
    z_um = rigs.Z_UM[::2]
    assert "evidence" in rigs.codes(rigs.calibrate_quickly(rigs.scan(small[0], z_um=z_um), z_um=z_um))


def test_an_independently_simulated_field(shared_data):
    folder = shared_data / "cells" / "field"
    rig = tetrascope.Settings.load(folder / "rig.toml")
    rig = rig.model_copy(update={"analysis": rig.analysis.model_copy(update={"max_beads": 9})})
    found = tetrascope.calibrate(folder / "scan.tif", rig, z_um=(3.5, -3.5))
    result = score(tetrascope.localize(folder / "movie.tif", found), pd.read_csv(folder / "movie.csv"), True)
    assert found.verdict == "pass"
    assert result.jaccard > 0.99
    assert result.rms_nm.max() < 12
    assert result.over_reported == pytest.approx(1, abs=0.2)
    assert found.summary()["channels"]["red"]["mask_distance_mm"] == pytest.approx(20 / 30.72 * 0.9, rel=0.15)
