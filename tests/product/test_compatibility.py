"""What each format stored must keep opening. The fixtures are never rewritten."""

import json
from pathlib import Path

import pytest
import rigs

import tetrascope

FOLDER = Path(__file__).resolve().parents[1] / "fixtures" / "format-1"


def test_the_calibration_opens_whole_and_gives_the_same_positions():
    calibration, stored = (
        tetrascope.Calibration.load(FOLDER),
        json.loads((FOLDER / "summary.json").read_text()),
    )
    summary = calibration.summary()
    assert summary["verdict"] == stored["verdict"] == "pass"
    assert stored["channels"]["red"].keys() <= summary["channels"]["red"].keys()
    for key in ("zernike_rad", "zernike_error_rad", "mask_shift_um", "z_range_nm"):
        assert summary["channels"]["red"][key] == pytest.approx(stored["channels"]["red"][key])
    then, now = (
        tetrascope.read_table(FOLDER / "locs.csv"),
        tetrascope.localize(FOLDER / "scan.tif", calibration),
    )
    assert list(now["frame"]) == list(then["frame"])
    sigmas = (rigs.xyz_nm(now) - rigs.xyz_nm(then)) / then[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].to_numpy()
    assert sigmas.std() < 0.15
    assert abs(sigmas).max() < 0.7


@pytest.mark.parametrize("rig", [None, FOLDER / "rig.toml"])
def test_the_scan_and_the_settings_calibrate_again(rig):
    again = tetrascope.calibrate(FOLDER / "scan.tif", rig, model="paper")
    assert not tetrascope.compare(FOLDER, again)["significant"].any()


def test_format_2_keeps_its_field_and_its_origin():
    folder = FOLDER.with_name("format-2")
    calibration, stored = (
        tetrascope.Calibration.load(folder),
        json.loads((folder / "summary.json").read_text()),
    )
    assert calibration.varies_over_field
    assert calibration.summary()["origins_px"] == stored["origins_px"] == [[100, 40]]
    for key in ("zernike_rad", "mask_distance_mm"):
        assert calibration.summary()["channels"]["red"][key] == pytest.approx(stored["channels"]["red"][key])
    then = tetrascope.read_table(folder / "locs.csv")
    now = tetrascope.localize(
        folder / "movie.tif", calibration, origin_px=then.attrs["origin_px"], check=False
    )
    sigmas = (rigs.xyz_nm(now) - rigs.xyz_nm(then)) / then[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].to_numpy()
    assert abs(sigmas).max() < 0.7
