"""Tables of several stage positions, or with a focus that was stepped."""

import numpy as np
import pandas as pd
import pytest

import tetrascope
from tetrascope import TetrascopeWarning


def beads(position, first_frame, nm_per_frame, count=30):
    time = np.repeat(np.arange(count), 2)
    x_nm = np.tile([1000, 5000], count) + nm_per_frame * time
    rows = {"frame": first_frame + time, "x_nm": x_nm, "y_nm": 900.0, "z_nm": 0.0, "position": position}
    return pd.DataFrame(rows).assign(flags=0)


def test_each_position_has_its_own_drift(cli, tmp_path):
    table = pd.concat([beads(1, 1, 3.0), beads(2, 31, -5.0), beads(3, 61, 0.0, count=4)], ignore_index=True)
    with pytest.warns(TetrascopeWarning, match="Position 3 is left uncorrected"):
        corrected, drift = tetrascope.correct_drift(table)
    assert corrected["x_nm"].to_numpy() == pytest.approx(np.tile([1000, 5000], 64))
    assert drift.groupby("position")["x_nm"].last().tolist() == pytest.approx([87, -145])
    assert tetrascope.correct_drift(table[table["position"] == 2])[1]["x_nm"].iloc[-1] == pytest.approx(-145)
    tetrascope.write_table(table, tmp_path / "a.csv")
    assert "2 bead(s) at position 2" in cli("drift", tmp_path / "a.csv", "--out", tmp_path / "b.csv").output


def test_tracks_blinks_and_pictures_keep_positions_apart(cli, tmp_path):
    table = pd.concat([beads(1, 1, 0.0, 3), beads(2, 4, 0.0, 3)], ignore_index=True)
    assert tetrascope.link(table, 100)["particle"].nunique() == 4
    assert tetrascope.merge(table, uncertainty_xy_nm=10)["position"].tolist() == [1, 1, 2, 2]
    lit = tetrascope.render(table, 100).any(axis=(0, 2))
    assert np.count_nonzero(np.diff(lit.astype(int)) == 1) == 4
    tetrascope.write_table(table, tmp_path / "a.csv")
    command = "render", tmp_path / "a.csv", "--out", tmp_path / "a.png", "--position"
    assert cli(*command, 3).exit_code == 2
    assert "6 of 6" in cli(*command, 2).output


def test_a_stepped_focus_moves_nothing_in_the_sample():
    table = beads(1, 1, 0.0, 20).assign(z_sample_nm=300.0, time_s=lambda rows: rows["frame"] / 10)
    table["z_nm"] = 300.0 - 1000 * (table["frame"] > 10)
    assert tetrascope.link(table, 100)["particle"].nunique() == 2
    merged = tetrascope.merge(table, uncertainty_xy_nm=10, uncertainty_z_nm=20)
    assert merged[["z_sample_nm", "time_s"]].to_numpy() == pytest.approx(np.array([[300, 0.1]] * 2))
    assert abs(tetrascope.correct_drift(table)[1]["z_nm"]).max() < 1e-6
    assert np.array_equal(tetrascope.render(table), tetrascope.render(table.assign(z_nm=300.0)))
