from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from rigs import xyz_nm
from scipy.stats import chi2

from tetrascope import InputError, TetrascopeWarning, correct_drift, merge, read_table, write_table

AXES, CRLBS = ["x_nm", "y_nm", "z_nm"], ["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]


def rows(*values, **columns):
    """From (frame, x, y, z), each known to 10 nm."""
    table = pd.DataFrame(np.array(values, float), columns=["frame", *AXES]).astype({"frame": int})
    return table.assign(**{"photons": 1000.0, **dict.fromkeys(CRLBS, 10.0), "flags": 0} | columns)


def still(*frames, **columns):
    return rows(*[(frame, 0, 0, 0) for frame in frames], **columns)


def detections(table, **options):
    return merge(table, **options)["detections"].tolist()


def test_each_column_is_pooled_by_its_kind():
    table = rows(
        (4, 100, 0, 0),
        (5, 125, 10, -20),
        crlb_x_nm=[10.0, 20.0],
        background_photons=[5.0, 6.0],
        crlb_photons=[30.0, 40.0],
        chi2=[1.0, 1.5],
        cell=[7, 8],
        note=["a", "b"],
    )
    before = table.copy()
    assert merge(table).iloc[0].to_dict() == pytest.approx(
        {"frame": 4, "x_nm": 105, "y_nm": 5, "z_nm": -10, "photons": 2000, "background_photons": 11}
        | {"crlb_x_nm": 80**0.5, "crlb_y_nm": 50**0.5, "crlb_z_nm": 50**0.5, "crlb_photons": 50}
        | {"chi2": 1.25, "flags": 0, "cell": 7, "note": "a", "detections": 2}
    )
    assert_frame_equal(table, before)


def test_what_keeps_rows_apart():
    assert detections(still(1, 3, 6)) == [2, 1]
    assert detections(still(1, 3, 6), gap_frames=0) == [1, 1, 1]
    assert detections(still(1, 3, 6), gap_frames=2) == [3]
    assert detections(still(1, 1, 2)) == [2, 1]
    assert detections(still(1, 2, channel=["red", "green"])) == [1, 1]
    assert detections(rows((1, 0, 0, 0), (2, 0, 0, 100))) == [1, 1]
    assert detections(rows((1, 0, 0, 0), (2, 0, 0, 100), crlb_z_nm=40.0)) == [2]
    assert detections(rows((1, 0, 0, 0), (2, 0, 900, 0), crlb_y_nm=1e4)) == [1, 1]


def test_a_flagged_row_neither_moves_nor_splits_a_blink():
    table = still(1, 2, 3, 4, flags=[0, 2, 16, 0]).assign(x_nm=[0.0, 30, 30, 0])
    merged = merge(table, gap_frames=0)
    assert merged[["frame", "x_nm", "flags", "detections"]].to_numpy().tolist() == [
        [1, 0, 0, 2],
        [2, 30, 2, 1],
        [3, 30, 16, 1],
    ]
    assert merge(table, include_flagged=True)[["flags", "detections"]].to_numpy().tolist() == [[18, 4]]


def plain_blinks(table, gap_frames):
    """What the compiled search computes: each blink's rows, by trying every pair."""
    points, weights, blinks = xyz_nm(table), table[CRLBS].to_numpy() ** -2, []
    for frame, here in table.groupby("frame").groups.items():
        pairs = []
        for number, own in enumerate(blinks):
            mean = np.average(points[own], axis=0, weights=weights[own])
            for row in here if frame - table["frame"][own[-1]] <= gap_frames + 1 else []:
                variance = 1 / weights[own].sum(axis=0) + 1 / weights[row]
                if chi2.sf(distance := np.sum((points[row] - mean) ** 2 / variance), 3) > 1e-4:
                    pairs.append((distance + np.log(variance).sum(), number, row))
        free, served = set(here), set()
        for _, number, row in sorted(pairs):
            if row in free and number not in served:
                blinks[number].append(row)
                free.remove(row)
                served.add(number)
        blinks += [[row] for row in free]
    return blinks


@given(st.integers(0, 10**6), st.integers(0, 2))
def test_a_crowd_in_any_order_is_grouped_as_the_plain_search_does(seed, gap_frames):
    rng = np.random.default_rng(seed)
    table = rows(*np.column_stack([rng.integers(1, 12, 25), rng.uniform(0, 200, (25, 3))]))
    table[CRLBS], table["photons"] = rng.uniform(5, 30, (25, 3)), 2.0 ** np.arange(25)  # sums name their rows
    expected = [table["photons"][own].sum() for own in plain_blinks(table, gap_frames)]
    assert sorted(merge(table, gap_frames=gap_frames)["photons"]) == sorted(expected)


@given(st.lists(st.tuples(st.integers(1, 5), st.sampled_from([0, 20, 900, np.nan]), st.integers(0, 2))))
def test_nothing_is_lost(values):
    values = [(1, 0, 0), *values]
    table = rows(*[(frame, x_nm, 0, 0) for frame, x_nm, _ in values], flags=[flags for *_, flags in values])
    merged = merge(table)
    assert (merged["detections"].sum(), merged["photons"].sum()) == (len(table), table["photons"].sum())
    doubtful = table.query("flags > 0").sort_values("frame", kind="stable", ignore_index=True)
    assert_frame_equal(merged.query("flags > 0").reset_index(drop=True), doubtful.assign(detections=1))


def test_merged_errors_are_those_reported():
    rng = np.random.default_rng(0)
    true_nm = np.column_stack([2000.0 * np.arange(1000), np.zeros(1000), rng.uniform(-900, 900, 1000)])
    frames = (rng.integers(1, 500, 1000)[:, None] + np.arange(5)).ravel()
    sigma_nm = rng.uniform(5, 40, (5000, 1)) * [1, 1, 2]
    table = rows(*np.column_stack([frames, rng.normal(true_nm.repeat(5, axis=0), sigma_nm)]))
    table[CRLBS] = sigma_nm
    merged = merge(table)
    assert 1000 <= len(merged) <= 1003
    errors = (xyz_nm(merged) - true_nm[np.rint(merged["x_nm"] / 2000).astype(int)]) / merged[CRLBS].to_numpy()
    assert errors.std(axis=0) == pytest.approx(1, abs=0.08)


def test_drift_follows_the_beads_before_or_after_merging():
    rng, frames = np.random.default_rng(0), np.arange(1, 91)
    beads = [(frame, x_nm, 500, 0) for frame in frames for x_nm in (1000, 9000)]
    blinks = [(start + k, 200 * start, 5000, 0) for start in range(1, 85, 4) for k in range(3)]
    table = rows(*beads, *blinks)
    table[AXES] += np.outer(table["frame"] - 1, [2, -1, 1]) + rng.normal(0, 2, (len(table), 3))
    after, drift = correct_drift(merge(table))
    before = merge(correct_drift(table)[0])
    assert xyz_nm(drift) == pytest.approx(np.outer(frames - 1, [2, -1, 1]), abs=3)
    assert sorted(after["detections"]) == sorted(before["detections"]) == [1] * 180 + [3] * 21
    assert xyz_nm(after) == pytest.approx(xyz_nm(before), abs=3)
    assert detections(correct_drift(table)[0], include_steady=True).count(90) == 2
    with pytest.raises(InputError, match="drift before merge"):
        correct_drift(merge(table, include_steady=True))


def test_tables_that_state_fewer_uncertainties():
    table = rows((1, 0, 0, 0), (2, 10, 0, 300))
    with pytest.raises(InputError, match="--uncertainty-xy-nm"):
        merge(table.drop(columns=CRLBS))
    assert detections(table.drop(columns=CRLBS), uncertainty_xy_nm=10, uncertainty_z_nm=20) == [1, 1]
    assert detections(table.drop(columns="crlb_z_nm").assign(z_nm=0.0)) == [2]
    with pytest.warns(TetrascopeWarning, match="no uncertainty in z"):
        assert merge(table.assign(crlb_z_nm=0.0))["z_nm"].tolist() == [150]
    with pytest.warns(TetrascopeWarning, match="1 rows lack an uncertainty"):
        assert detections(still(1, 2, 3, crlb_x_nm=[10, np.nan, 10])) == [2, 1]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (still(1), {"gap_frames": -1}, "gap"),
        (still(1), {"uncertainty_xy_nm": 0}, "positive"),
        (still(1, detections=2), {}, "merged already"),
        (still(1, 2, flags=128), {}, "2 FAINT"),
    ],
)
def test_bad_input_is_refused(table, options, cause):
    with pytest.raises(InputError, match=cause):
        merge(table, **options)


def test_the_command_writes_every_format_and_overwrites_nothing(table, out, tmp_path, cli):
    twice = pd.concat([table, table.assign(frame=table["frame"] + 1)])
    write_table(twice, tmp_path / "a.csv")
    assert "5 rows from 6 localizations" in cli("merge", tmp_path / "a.csv", "--out", out).output
    merged = read_table(out)
    assert_frame_equal(merged, merge(twice), atol=2e-3)
    assert (merged["detections"].tolist(), merged.attrs) == ([2, 1, 1, 1, 1], table.attrs | {"steps": ANY})
    assert cli("merge", tmp_path / "a.csv", "--out", out).exit_code == 2
    assert cli("merge", tmp_path / "a.csv", "--out", out, "--overwrite").exit_code == 0


def test_the_known_blinks(shared_data):
    merged = merge(read_table(shared_data.parent / "cases" / "merge-blinks" / "blinks.csv"))
    found = merged[["detections", "photons", *CRLBS]].to_numpy()
    assert found == pytest.approx(np.tile([4, 12_000, 4, 4, 8], (30, 1)))
