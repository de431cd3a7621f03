"""Against data that this project did not make."""

import json

import numpy as np
import pandas as pd
import pytest
import rigs

import tetrascope
from tetrascope.simulation.matching import match


@pytest.fixture(scope="module")
def truth(shared_data):
    return json.loads((shared_data / "synthetic" / "truth.json").read_text())


def step_errors_nm(shared_data, calibration, truth):
    table = tetrascope.localize(
        np.asarray(tetrascope.open_movie(shared_data / "synthetic" / "steps.tif")), calibration
    )
    assert list(table["frame"]) == list(range(1, 611))
    true_nm = [[*truth["steps_bead_xy_nm"], z] for z in np.repeat(np.linspace(-3000, 3000, 61), 10)]
    return table, (rigs.xyz_nm(table) - true_nm).reshape(61, 10, 3)


def test_wavefront_and_mask_shift(synthetic, truth):
    channel = synthetic.summary()["channels"]["red"]
    assert synthetic.verdict == "pass"
    assert np.linalg.norm([channel["zernike_rad"][j] - c for j, c in truth["zernike_rad"].items()]) < 0.03
    assert np.linalg.norm(np.subtract(channel["mask_shift_um"], truth["mask_shift_um"])) < 3


def test_steps_localize_at_the_bound(shared_data, synthetic, truth):
    table, errors_nm = step_errors_nm(shared_data, synthetic, truth)
    bound_nm = np.array(truth["steps_mean_crlb_xyz_nm"])
    assert np.all(errors_nm.std(axis=1, ddof=1).mean(axis=0) < 1.15 * bound_nm)
    assert np.all(np.sqrt(np.mean(errors_nm**2, axis=(0, 1))) < 1.3 * bound_nm)
    np.testing.assert_allclose(table[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].mean(), bound_nm, rtol=0.03)
    assert table["photons"].mean() == pytest.approx(95_000, rel=0.01)
    assert table["background_photons"].mean() == pytest.approx(
        4, abs=0.4
    )  # 3.7, and light that the steps scatter


@pytest.mark.parametrize(("name", "least"), [("sparse", 0.98), ("dense", 0.90)])
def test_movies(shared_data, synthetic, name, least):
    true_nm = [
        rows.to_numpy()[:, 1:]
        for _, rows in pd.read_csv(shared_data / "synthetic" / f"{name}.csv").groupby("frame")
    ]
    matches = match(tetrascope.localize(shared_data / "synthetic" / f"{name}.tif", synthetic), true_nm)
    assert matches.jaccard >= least
    assert np.std(matches.errors_nm / matches.crlbs_nm) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "file", "first_um", "last_um", "most_nm", "least_correlation"),
    [
        ("autods3d-tetrapod", "zstack1_-35_20.tif", -3.5, 2.0, 2.9, 0.993),
        ("vipr-tetrapod", "TP_im.tif", 3.0, -2.4, 10, 0.984),
        ("nebulae-tetrapod", "tetrapod_bead_stack.tiff", 2.35, -2.95, 15, 0.983),
        ("autods3d-dh", "zscan_DH1_580nm_1um_-1um_50nm.tif", 1.0, -1.0, 4.5, 0.994),
        ("pyotf-standard", "psf_wl520nm_z300nm_x130nm_na0.85_n1.0.tif", -3.6, 3.6, 52, 0.987),
    ],
)
def test_measured_stacks_localize_their_odd_planes(
    shared_data, name, file, first_um, last_um, most_nm, least_correlation
):
    """The limits allow about one and a half times the error that each stack has."""
    frames = np.asarray(tetrascope.open_movie(shared_data / name / file))
    stage_um = np.linspace(first_um, last_um, len(frames))
    calibration = tetrascope.calibrate(frames[::2], shared_data / name / "rig.toml", z_um=stage_um[::2])
    table = tetrascope.localize(frames[1::2], calibration)
    z_nm = table.loc[table.groupby("frame")["photons"].idxmax(), "z_nm"]
    assert calibration.verdict != "fail"
    assert np.sqrt(np.mean((z_nm - 1e3 * (calibration.middle_stage_um - stage_um[1::2])) ** 2)) < most_nm
    assert calibration.summary()["channels"]["main"]["image_correlation"] > least_correlation
