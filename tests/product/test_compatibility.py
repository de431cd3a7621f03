"""What the first format stored must keep opening. The fixtures are never rewritten."""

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
