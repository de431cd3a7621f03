from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rigs

import tetrascope


def again(truth, rig=rigs.SMALL, **changes):
    return rigs.calibrate_quickly(rigs.scan(replace(truth, **changes), repeats=4, seed=7), rig, repeats=4)


def test_refocusing_is_no_change(small):
    assert not tetrascope.compare(small[1], again(small[0], focus_um=0.08))["significant"].any()


@pytest.mark.usefixtures("no_report")
def test_a_change_is_found_in_its_mode(small, small_folder, cli, tmp_path):
    truth = small[0]
    after = again(
        truth,
        zernike_rad=truth.zernike_rad + 0.1 * np.eye(12)[4],
        mask_shift=truth.mask_shift + np.array([0, 0.01]),
    )
    changed = tetrascope.compare(small[1], after).query("significant")
    assert dict(zip(changed["quantity"], changed["change"], strict=True)) == pytest.approx(
        {"8 coma x": 0.1, "mask shift η": 14}, rel=0.1
    )
    after.save(tmp_path)
    assert "8 coma x" in cli("compare", small_folder, tmp_path).output
    assert "no change" in cli("compare", tmp_path, tmp_path).output


def test_blind_calibrations_compare_whatever_mask_they_assumed():
    rigs_assumed = [
        rigs.settings(red={"mask": {"kind": "tetrapod", "range_um": depth}}) for depth in (3, 3.2)
    ]
    truth = rigs.true_pupil(rigs_assumed[0], shift_um=0)
    assert abs(tetrascope.compare(*(again(truth, rig) for rig in rigs_assumed))["change"]).max() < 0.02


def test_the_exported_wavefront_states_its_terms(small, small_folder, cli, tmp_path):
    truth = small[0]
    assert cli("wavefront", small_folder, "--out", tmp_path / "modes.csv").exit_code == 0
    row = pd.read_csv(tmp_path / "modes.csv").set_index("noll_index").loc[7]
    assert (row["n"], row["m"], row["ansi_index"], row["normalisation"]) == (
        3,
        -1,
        7,
        "unit RMS over the pupil",
    )
    assert row["path_nm_rms"] == pytest.approx(truth.zernike_rad[3] * 610 / (2 * np.pi), abs=1)
    cli("wavefront", small_folder, "--out", tmp_path / "map.npy")
    phase_rad = np.load(tmp_path / "map.npy")
    assert phase_rad[phase_rad != 0].std() == pytest.approx(np.linalg.norm(truth.zernike_rad), rel=0.05)
