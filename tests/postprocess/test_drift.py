import numpy as np
import pandas as pd
import pytest
from cell_tables import cell_table, misses
from rigs import xyz_nm

from tetrascope import InputError, TetrascopeWarning, correct_drift, merge, read_table, write_table

FRAMES = 400
TIME = np.linspace(0, 1, FRAMES)
DRIFT_NM = np.column_stack([700 * TIME, -300 * TIME**2, 250 * np.sin(2 * TIME)])
BEADS_NM = np.array([[2000, 3000, 0], [15000, 4000, 100], [9000, 16000, -50]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def seen(frames, points_nm, rng, noise_nm=(15, 15, 30)):
    points_nm = points_nm + DRIFT_NM[frames] + rng.normal(0, noise_nm, (len(frames), 3))
    return pd.DataFrame(points_nm, columns=["x_nm", "y_nm", "z_nm"]).assign(frame=frames + 1, flags=0)


def bead(place_nm, rng, wander_nm=0, last=FRAMES):
    frames = np.flatnonzero(rng.random(last) < 0.9)
    return seen(frames, place_nm + rng.normal(0, wander_nm, (len(frames), 3)).cumsum(axis=0), rng, (4, 4, 8))


def blinks(sites_nm, rng, count=4000):
    """Each blink lasts two frames."""
    frames = (rng.integers(0, FRAMES - 1, count)[:, None] + [0, 1]).ravel()
    return seen(frames, rng.choice(sites_nm, count).repeat(2, axis=0), rng)


def scattered(rng, count, side_nm=20_000):
    return rng.uniform([0, 0, -1500], [side_nm, side_nm, 1500], (count, 3))


def error_nm(drift):
    return (xyz_nm(drift) - DRIFT_NM).std(axis=0)


def test_beads_are_found_among_blinks_and_a_loose_one_is_left_out(rng):
    loose = bead([5000, 9000, 0], rng, wander_nm=20)
    table = pd.concat(
        [*(bead(place, rng) for place in BEADS_NM), loose, blinks(scattered(rng, 500), rng, 500)]
    )
    with pytest.warns(TetrascopeWarning, match="1 of 4 beads"):
        corrected, drift = correct_drift(table)
    assert (error_nm(drift) < [1.5, 1.5, 3]).all()
    assert (error_nm(drift) < 2 * np.array(drift.attrs["error_nm"])).all()
    assert sorted(drift.attrs["beads_nm"]) == pytest.approx(np.array(sorted(BEADS_NM.tolist())), abs=8)
    assert abs(xyz_nm(corrected)[:300] - BEADS_NM[0]).max() < 40


def test_one_bead_must_be_named(rng, tmp_path, cli):
    doubtful = bead(BEADS_NM[1], rng).assign(flags=2)
    write_table(pd.concat([bead(BEADS_NM[0], rng), doubtful]), tmp_path / "a.csv")
    command = "drift", tmp_path / "a.csv", "--out", tmp_path / "b.csv"
    refused = cli(*command)
    assert (refused.exit_code, "--bead 23" in refused.output) == (2, True)
    assert cli(*command, "--bead", "15000,4000").exit_code == 2
    assert cli(*command, "--bead", "2100,3000").exit_code == 0
    assert (error_nm(pd.read_csv(tmp_path / "b.csv.drift.csv")) < 3).all()
    assert read_table(tmp_path / "b.csv").query("flags == 2")["x_nm"].std() < 6


def test_a_table_may_start_after_the_movie(rng):
    table = bead(BEADS_NM[0], rng).query("frame > 100")
    table.attrs["first_frame"] = 101
    corrected, drift = correct_drift(table, beads_nm=[(2300, 3000)])
    assert (drift["frame"].iloc[0], corrected["x_nm"].std() < 5) == (101, True)


def test_beads_that_bleach_are_refused(rng):
    table = pd.concat(
        [*(bead(place, rng, last=280) for place in BEADS_NM), blinks(scattered(rng, 500), rng, 500)]
    )
    with pytest.raises(InputError, match=r"No bead is seen for 1[12][0-9] frames"):
        correct_drift(table, "beads")


def molecules(rng, kind):
    """Fixed ones that are on in most frames. Their rows creep along x, so that using them would show."""
    for number, place_nm in enumerate(scattered(rng, 8)):
        start = 0 if kind == "flickering" else number % 2 * 150
        frames = np.arange(FRAMES) if kind == "flickering" or number < 2 else np.arange(start, start + 250)
        rows = seen(frames, place_nm + np.outer(frames, [0.05, 0, 0]), rng)
        yield rows.assign(photons=3000 * rng.lognormal(0, 0.4 if kind == "flickering" else 0.02, len(rows)))


@pytest.mark.parametrize("kind", ["flickering", "the luckiest of many"])
def test_long_lived_molecules_are_not_beads(rng, kind):
    table = pd.concat(molecules(rng, kind))
    with pytest.raises(InputError, match="long-lived molecules"):
        correct_drift(table, "beads")
    _, drift = correct_drift(pd.concat([table, bead(BEADS_NM[0], rng).assign(photons=50_000.0)]))
    assert len(drift.attrs["beads_nm"]) == 1
    assert (error_nm(drift) < 3).all()


def test_a_structure_gives_its_drift_in_a_field_of_any_size(rng):
    moving = bead([5000, 9000, 0], rng, wander_nm=20)
    _, drift = correct_drift(pd.concat([blinks(scattered(rng, 600, side_nm=5e6), rng), moving]))
    assert drift.attrs["method"] == "correlation"
    assert (error_nm(drift) < [5, 5, 10]).all()


@pytest.mark.filterwarnings("ignore:The drift changes abruptly")
@pytest.mark.parametrize("motion", ["swinging", "a jump, seen flat"])
def test_motion_within_a_stretch_is_followed_and_its_error_stated(motion):
    time = np.linspace(0, 1, 600)[:, None]
    if motion == "swinging":
        true_nm = 200 * time + 40 * np.sin(2 * np.pi * 4 * time + [0, 1, 2])
        table, axes = cell_table(true_nm, blinks_a_frame=6), 3
    else:
        true_nm = (time > 0.4) * [120, -60, 0]
        table, axes = cell_table(true_nm, blinks_a_frame=6).assign(z_nm=0.0), 2
    corrected, drift = correct_drift(table)
    assert (misses(merge(corrected))[:axes] < 1.3).all()
    assert ((xyz_nm(drift) - true_nm).std(axis=0) <= 2 * np.array(drift.attrs["error_nm"])).all()
    assert max(drift.attrs["error_nm"]) < true_nm[:, 0].std() / 3


def test_a_jump_between_segments_is_pointed_out(rng):
    table = blinks(scattered(rng, 600), rng)
    table["y_nm"] += 400 * (table["frame"] > 200)
    with pytest.warns(TetrascopeWarning, match=r"abruptly near frame (1[6-9]|2[0-3])\d,"):
        correct_drift(table)


@pytest.mark.parametrize("sample", ["no structure", "parallel lines", "one spot", "tearing", "few rows"])
def test_no_drift_is_invented(rng, sample):
    sites_nm = scattered(rng, 600 if sample == "tearing" else 200_000)
    if sample == "parallel lines":
        sites_nm[:, 1:] = rng.choice(sites_nm[:12, 1:], len(sites_nm))
    table = blinks(
        sites_nm[:1] if sample == "one spot" else sites_nm,
        rng,
        {"few rows": 20, "one spot": 160}.get(sample, 3000),
    )
    if sample == "tearing":
        table["y_nm"] += (table["x_nm"] > 10_000) * 0.5 * table["frame"]
    with pytest.raises(InputError, match="cannot be measured"):
        correct_drift(table, "correlation")


def test_the_edge_of_the_field_is_no_structure(rng):
    table = blinks(scattered(rng, 100_000, side_nm=4000) * [1, 1, 0], rng, 6000).assign(z_nm=0.0)
    with pytest.raises(InputError, match="overlap too little"):
        correct_drift(table.query("1000 < x_nm < 3200 and 1000 < y_nm < 3200"), "correlation")


@pytest.mark.parametrize("options", [{"method": "magic"}, {"segments": 2}, {"beads_nm": [[1, 2, 3]]}, {}])
def test_bad_input_is_refused(table, options):
    with pytest.raises(InputError, match=r"method|segments|pairs|10 to"):
        correct_drift(table, **options)
