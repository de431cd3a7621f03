"""The diffusion coefficient, on Brownian tracks whose MSD is known in closed form."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from tetrascope import InputError, TetrascopeWarning, diffusion, filter_rows, link, merge, write_table

FRAME_S, SUBSTEPS = 0.02, 10
AXES = ["x_nm", "y_nm", "z_nm"]


def tracks(seed, count, frames, d_um2_per_s=0.1, noise_nm=(20, 20, 40), missed=0.0):
    """Each row is the mean place during an exposure that fills the frame, with an error."""
    rng = np.random.default_rng(seed)
    step_nm = 1e3 * np.sqrt(2 * d_um2_per_s * FRAME_S / SUBSTEPS)
    paths_nm = rng.normal(0, step_nm, (count, frames * SUBSTEPS, 3)).cumsum(axis=1)
    seen_nm = paths_nm.reshape(count, frames, SUBSTEPS, 3).mean(axis=2) + rng.normal(
        0, noise_nm, (count, frames, 3)
    )
    particles, numbers = np.indices((count, frames)).reshape(2, -1)
    table = pd.DataFrame(seen_nm.reshape(-1, 3), columns=AXES).assign(frame=numbers + 1, particle=particles)
    table["x_nm"] += 1e4 * particles
    return table[rng.random(len(table)) >= missed]


def test_the_msd_is_berglunds():
    found = diffusion(tracks(0, 400, 50, missed=0.1), frame_ms=20)
    lags = found.msd["lag_frames"].to_numpy()
    expected_um2 = 6 * 0.1 * FRAME_S * (lags - 1 / 3) + 2 * (2 * 0.02**2 + 0.04**2)
    assert (abs(found.msd["msd_um2"] - expected_um2) < 3 * found.msd["error_um2"]).all()
    assert found.msd["lag_s"].tolist() == pytest.approx(FRAME_S * np.arange(1, 11))
    assert found.offset_um2 == pytest.approx(expected_um2[0] - 0.6 * FRAME_S, abs=4e-4)
    assert (found.d_um2_per_s, found.tracks) == (pytest.approx(0.1, rel=0.03), 400)
    assert all(abs(d - 0.1) < 3 * error for d, error in found.axes.values())


@pytest.mark.parametrize(
    "case",
    [
        {"count": 1, "frames": 300},
        {"count": 150, "frames": 5, "missed": 0.2},
        {"count": 4, "frames": 200, "d_um2_per_s": 0.002},
        {"count": 4, "frames": 200, "d_um2_per_s": 0.0},
    ],
    ids=["one long track", "short ones with gaps", "hidden in noise", "fixed"],
)
def test_the_error_is_the_true_scatter(case):
    found = [diffusion(tracks(seed, **case), frame_ms=20) for seed in range(50)]
    misses = np.array([one.d_um2_per_s for one in found]) - case.get("d_um2_per_s", 0.1)
    errors = np.array([one.error_um2_per_s for one in found])
    assert abs(misses.mean()) < 0.45 * errors.mean()
    assert 0.7 < misses.std() / errors.mean() < 1.3


@pytest.mark.filterwarnings("ignore:The tracks are short")
def test_fast_tracks_that_end_early_do_not_bend_it():
    fast, slow = tracks(1, 3000, 2, d_um2_per_s=2), tracks(2, 100, 40)
    found = diffusion(pd.concat([fast, slow.assign(particle=slow["particle"] + 3000)]), frame_ms=20)
    assert found.d_um2_per_s == pytest.approx(0.1, rel=0.1)


def test_fixed_molecules_whose_last_frame_is_dim_do_not_seem_to_move():
    table = tracks(9, 2000, 4, d_um2_per_s=0, noise_nm=(1, 1, 1))
    sigma_nm = np.where(table["frame"] == 4, 45.0, 15.0)
    table[AXES] *= sigma_nm[:, None]
    table["x_nm"] -= 1e4 * table["particle"] * sigma_nm
    found = diffusion(table.assign(crlb_x_nm=sigma_nm, crlb_y_nm=sigma_nm, crlb_z_nm=sigma_nm), 20)
    assert abs(found.d_um2_per_s) < 0.002


def test_slight_motion_in_short_tracks_is_only_an_upper_limit():
    with pytest.warns(TetrascopeWarning, match="slight-motion"):
        diffusion(tracks(11, 2000, 4, d_um2_per_s=0.01), 20)


def test_the_frame_time_is_the_tables_or_is_asked_for():
    table = tracks(3, 5, 200)
    with pytest.raises(InputError, match="--frame-ms"):
        diffusion(table)
    timed = table.assign(time_s=7 + table["frame"] * FRAME_S + 0.004 * (table["frame"] % 3))
    assert diffusion(timed).d_um2_per_s == pytest.approx(diffusion(table, 20).d_um2_per_s, rel=0.01)
    assert diffusion(timed, 40).d_um2_per_s == pytest.approx(diffusion(table, 20).d_um2_per_s / 2)
    for times_s in (0.0, np.nan, -timed["time_s"], timed["time_s"] + 60 * (timed["frame"] > 100)):
        with pytest.raises(InputError, match="stand still or jump"):
            diffusion(table.assign(time_s=times_s))


@pytest.mark.parametrize("later_s", [60, np.nan])
def test_a_pause_is_seen_though_it_falls_in_a_gap(later_s):
    table = tracks(3, 1, 300).query("frame not in (150, 152)")
    times_s = table["frame"] * FRAME_S + np.where(table["frame"] == 151, later_s, 60 * (table["frame"] > 151))
    with pytest.raises(InputError, match="stand still or jump"):
        diffusion(table.assign(time_s=times_s))


def test_a_flat_table_is_measured_in_2d():
    found = diffusion(tracks(4, 20, 200).assign(z_nm=0.0), 20)
    assert (list(found.axes), found.d_um2_per_s) == (["x", "y"], pytest.approx(0.1, rel=0.08))
    assert "in 2D" in str(found)


def test_what_cannot_give_a_true_d_is_refused():
    table = tracks(5, 2, 100)
    for bad, cause in (
        (table.drop(columns="particle"), "Link it first"),
        (table[:40], "about 64 steps"),
        (table.assign(particle=-1), "about 64 steps"),
        (table.assign(particle=range(200)), "about 64 steps"),
        (pd.concat([table, table]), "two rows in one frame"),
        (merge(table, uncertainty_xy_nm=50, uncertainty_z_nm=50, include_steady=True), "is merged"),
    ):
        with pytest.raises(InputError, match=cause):
            diffusion(bad, 20)


def test_lost_steps_are_told():
    table = tracks(6, 3, 150)
    with pytest.warns(TetrascopeWarning, match="steps-cut-short"):
        diffusion(link(table, 200), 20)
    with pytest.warns(TetrascopeWarning, match="filtered-first"):
        diffusion(filter_rows(table, {"z_nm": (-500, 500)}), 20)


def test_links_to_strangers_are_told_with_about_what_they_add():
    table, rng = tracks(10, 1500, 4, d_um2_per_s=0, noise_nm=(10, 10, 10)), np.random.default_rng(0)
    table["x_nm"] -= 1e4 * table["particle"]
    table[AXES] += rng.uniform(0, [4000, 4000, 1000], (1500, 3)).repeat(4, axis=0)
    table["frame"] += rng.integers(0, 300, 1500).repeat(4)
    with pytest.warns(TetrascopeWarning, match="chance-links") as caught:
        found = diffusion(link(table, 400), 20)
    added = float(re.search(r"about ([\d.]+)", str(caught[0].message))[1])
    assert added == pytest.approx(found.d_um2_per_s, rel=0.6)
    with warnings.catch_warnings(action="error"):
        assert abs(diffusion(link(table, 80), 20).d_um2_per_s) < 0.001


def test_the_link_command_gives_each_channels_d(cli, tmp_path):
    fast, slow = tracks(7, 3, 200).assign(channel="red"), tracks(8, 3, 200, 0.02).assign(channel="green")
    write_table(pd.concat([fast, slow]).drop(columns="particle"), tmp_path / "a.csv")
    command = "link", tmp_path / "a.csv", "--out", tmp_path / "b.csv", "--max-step-nm", 500, "--overwrite"
    said = cli(*command, "--frame-ms", 20).output
    found = {name: float(d) for name, d in re.findall(r"(\w+): D = ([\d.]+)", said)}
    assert found == pytest.approx({"red": 0.1, "green": 0.02}, rel=0.2)
    assert "D is not measured" in cli(*command).output
    assert cli(*command, "--frame-ms", 0).exit_code == 2
