"""Filtering, the record of steps, a table that is worked on, and the live preview."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tetrascope
from tetrascope import InputError, filter_rows, read_table, write_table
from tetrascope.io.tables.thunderstorm import HEADERS
from tetrascope.postprocess.drift.wording import drift_verdict
from tetrascope.postprocess.table_view import Selection, TableView
from tetrascope.workflows.preview import Preview
from tetrascope.workflows.table_work import TableWork

ATTRS = {"pixel_nm": 100.0, "calibration": {"name": "größe", "verdict": "warn", "findings": ["a"]}}


def bead_and_blink(drift_nm=2.0):
    """A blink of three frames, whose second is dim."""
    frames = np.array([*range(1, 41), 5, 6, 7])
    table = pd.DataFrame({"frame": frames, "x_nm": [1000.0] * 40 + [4000.0] * 3, "y_nm": 500.0, "z_nm": 0.0})
    table[["x_nm", "y_nm", "z_nm"]] += np.random.default_rng(0).normal(0, 3, (43, 3))
    table["x_nm"] += drift_nm * frames
    table = table.assign(photons=[9000.0] * 40 + [800, 200, 800], crlb_x_nm=9.0, crlb_y_nm=9.0, crlb_z_nm=9.0)
    table.attrs = ATTRS
    return table


END = st.none() | st.integers(-3, 3)


@given(st.lists(st.integers(-3, 3) | st.just(np.nan), max_size=8), END, END)
def test_a_filter_keeps_what_lies_in_its_range(values, low, high):
    table = pd.DataFrame({"a": values}, dtype=float)
    least, most = -9 if low is None else low, 9 if high is None else high
    if least > most:
        with pytest.raises(InputError, match="lower end first"):
            filter_rows(table, {"a": (low, high)})
    else:
        assert filter_rows(table, {"a": (low, high)})["a"].tolist() == [
            v for v in values if least <= v <= most
        ]
    assert table.attrs == {}


def test_the_filter_command(cli, tmp_path):
    write_table(bead_and_blink(), tmp_path / "a.csv")
    command = "filter", tmp_path / "a.csv", "--out", tmp_path / "b.csv"
    bad = (
        "photons",
        "photons=1",
        "photons=a:",
        "=1:2",
        "photons=5:1",
        "photons=nan:",
        "channel=1:",
        "x [um]=1:2",
    )
    assert [cli(*command, "--keep", text).exit_code for text in bad] == [2] * len(bad)
    assert cli(*command, "--keep", "photons=:1").exit_code == 1
    assert cli(*command, "--keep", "Intensity [photon]=500:", "--keep", "x_nm=2000:inf").exit_code == 0
    assert read_table(tmp_path / "b.csv")["frame"].tolist() == [5, 7]


def test_the_filter_command_takes_the_lateral_uncertainty_that_the_file_shows(cli, tmp_path):
    write_table(bead_and_blink()[:3].assign(crlb_x_nm=[1, 1, 7], crlb_y_nm=[1, 7, 7]), tmp_path / "a.csv")
    ranges = "--keep", "uncertainty_xy [nm]=4.9:5.1", "--keep", "Photons=1:"
    assert cli("filter", tmp_path / "a.csv", "--out", tmp_path / "b.csv", *ranges).exit_code == 0
    kept = read_table(tmp_path / "b.csv")
    assert (kept["frame"].tolist(), list(kept)) == ([2], list(read_table(tmp_path / "a.csv")))
    assert len(kept.attrs["steps"]) == 2


@pytest.mark.parametrize("name", ["a.csv", "a.hdf5", "a_sml.mat"])
def test_steps_and_what_the_table_came_with_survive_each_format(name, tmp_path):
    table = tetrascope.correct_drift(source := bead_and_blink(), beads_nm=np.array([[1000, 500]]))[0]
    table = tetrascope.link(tetrascope.merge(table, gap_frames=np.int64(2)), 300)
    write_table(table := filter_rows(table, {"photons": (np.float32(100), np.inf)}), tmp_path / name)
    attrs = read_table(tmp_path / name).attrs
    drift, merge, link, filtered = attrs["steps"]
    assert (attrs["steps"], attrs["calibration"]) == (table.attrs["steps"], ATTRS["calibration"])
    assert (drift["beads_nm"], merge["gap_frames"], link["max_step_nm"]) == ([[1000, 500]], 2, 300)
    assert (filtered, source.attrs) == ({"step": "filter", "ranges": {"photons": [100, None]}}, ATTRS)


def test_the_filter_comes_last_unless_its_rows_are_removed():
    work = TableWork.of(bead_and_blink()).filtered("photons", (500, 5000))
    corrected = work.drift_corrected([(1000, 500)]).merged(gap_frames=0)
    assert corrected.table()["photons"].tolist() == [1800]
    with pytest.warns(tetrascope.TetrascopeWarning, match="filtered-first"):
        assert work.without_filtered().merged(gap_frames=0).table()["photons"].tolist() == [800, 800]


def test_orders_that_would_mislead_are_refused():
    work = TableWork.of(bead_and_blink())
    with pytest.raises(InputError, match="Link the unmerged"):
        work.merged().linked(300)
    with pytest.raises(InputError, match="Merge the unlinked"):
        work.linked(300).merged()
    with pytest.raises(InputError, match="undo it first"):
        work.drift_corrected([(1000, 500)]).drift_corrected([(1000, 500)])


def test_a_range_that_is_typed_or_dragged_is_one_step_to_undo():
    first = TableWork.of(bead_and_blink()).filtered("frame", (2, None))
    work = first.filtered("photons", (5, None)).filtered("photons", (50, None)).filtered("photons", (50, 900))
    assert (work.before, work.filtered("photons", (None, None))) == (first, first)


def test_saving_leaves_no_other_tables_drift_and_no_empty_table(tmp_path):
    work, path = TableWork.of(bead_and_blink()), tmp_path / "a.csv"
    work.drift_corrected([(1000, 500)]).save(path)
    TableWork.read(path).save(path, overwrite=True)
    assert (tmp_path / "a.csv.drift.csv").exists()
    for refused, overwrite in ((work, False), (work.filtered("photons", (0, 1)), True)):
        with pytest.raises(InputError):
            refused.save(path, overwrite)
    assert read_table(path).attrs["steps"]
    work.save(path, overwrite=True)
    assert sorted(one.name for one in tmp_path.iterdir()) == ["a.csv", "a.csv.json"]


def test_a_drift_stays_beside_the_table_that_it_came_with_and_no_other(tmp_path):
    own, other = tmp_path / "own.csv", tmp_path / "other.csv"
    corrected = TableWork.of(bead_and_blink()).drift_corrected([(1000, 500)])
    corrected.save(own)
    corrected.save(other)
    TableWork.read(own).save(other, overwrite=True)
    write_table(bead_and_blink(), own, overwrite=True)  # as earlier versions did, with no steps noted
    TableWork.read(own).filtered("frame", (2, None)).save(own, overwrite=True)
    assert [path.name for path in tmp_path.glob("*.drift.csv")] == ["own.csv.drift.csv"]


@pytest.mark.parametrize(("drift_nm", "said"), [(0, "No drift stands out"), (2, "The sample drifted by 7")])
def test_noise_is_not_called_drift(drift_nm, said):
    assert drift_verdict(
        tetrascope.correct_drift(bead_and_blink(drift_nm), beads_nm=[(1000, 500)])[1]
    ).startswith(said)


def test_histograms_of_awkward_columns():
    view = TableView(bead_and_blink().assign(none=np.nan, same=0.5, huge=[1e18] + [0] * 42, yes=True))
    assert [view.histogram(name)[1].sum() for name in ("none", "same", "huge", "yes", "frame")] == [
        0,
        43,
        43,
        43,
        43,
    ]
    assert set(view.histogram("frame")[1]) == {1, 2}


def test_a_wild_row_does_not_set_the_field_of_a_table_that_states_none():
    table = pd.DataFrame({"frame": 1, "x_nm": [*range(-2000, 0), 1e12], "y_nm": 0.0, "z_nm": 0.0})
    assert np.ravel(TableView(table).field_nm) == pytest.approx([-2500, 500, -500, 500], abs=10)


def test_a_large_tables_selection_and_tracks_survive_its_index():
    rng, count = np.random.default_rng(0), 60_000
    table = pd.DataFrame(rng.uniform(0, 9000, (count, 3)), columns=["x_nm", "y_nm", "z_nm"])
    table = table.assign(
        frame=np.arange(count) % 3 + 1, particle=np.arange(count) // 3, photons=rng.random(count)
    )
    table = table.assign(
        flags=rng.integers(2, size=count),
        position=table["particle"] % 2,
        channel=rng.choice(["a", "b"], count),
    )
    view = TableView(table)
    points, kept = view.select(Selection({"photons": (0.2, None)}, "b", 1))
    wanted = table.query("photons >= 0.2 and channel == 'b' and position == 1 and flags == 0")
    assert (sorted(points.rows.numbers[points.rows.shown]), kept) == (
        list(wanted.index),
        sum(table["photons"] >= 0.2),
    )
    starts = wanted[
        (wanted.index + 1).isin(wanted.index) & (wanted["frame"] < 3) & (wanted["x_nm"] <= 4000)
    ].index
    steps_nm, has_all = view.steps_in(((0, 4000), (0, 9000)), (0, 9000), points, 10_000)
    expected_nm = table["x_nm"].to_numpy()[np.column_stack([starts, starts + 1])]
    assert (sorted(steps_nm[..., 0].tolist()), has_all) == (sorted(expected_nm.tolist()), True)
    steps_nm, has_all = view.steps_in(((0, 4000), (0, 9000)), (0, 9000), points, 500)
    assert (0 < len(steps_nm) < 250, has_all) == (True, False)


def test_a_preview_keeps_the_latest_rows():
    preview, table = Preview({"channels": ["red", "green"], "frames": 1}, most_rows=30), bead_and_blink()
    for start in range(0, 40, 10):
        preview.add(table[start : start + 10].assign(channel="green"))
        assert preview.gather()["frame"].tolist() == list(range(1, start + 11))[-30:]
    assert (preview.has_dropped_rows, preview.table.attrs) == (True, {"channels": ["red", "green"]})
    assert list(preview.table["channel"].cat.categories) == ["red", "green"]


def test_the_manual_gives_the_writers_headers(tmp_path):
    page = (Path(__file__).resolve().parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    stated = {}
    for line in page.partition("## Columns")[2].partition("| Bit |")[0].splitlines():
        if line.startswith("| `"):
            names, headers = (re.findall("`(.*?)`", cell) for cell in line.split("|")[1:3])
            stated |= dict(zip(names, headers, strict=True))
    table = pd.DataFrame({name: [1000 + at] for at, name in enumerate(stated)}).assign(channel="a")
    write_table(table, tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert written[list(stated.values())].tolist() == table.assign(channel=1).iloc[0].tolist()
    assert [header for header in [*written.index, *HEADERS.values()] if f"`{header}`" not in page] == []
