import itertools
import multiprocessing
import os
import shutil
import socket
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
import rigs
from pandas.testing import assert_frame_equal

import tetrascope
from tetrascope.workflows import table_jobs
from tetrascope.workflows.table_file import GrowingTable


@pytest.fixture
def localize(cli, movies, small_folder):
    def run(out, *options, movies=movies):
        return cli("localize", *movies, "--calibration", small_folder, "--out", out, *options)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def grow(out, table, resume=False, identity="job"):
    growing = GrowingTable(out, table.attrs, identity)
    growing.begin(overwrite=False, resume=resume)
    for done in range(growing.frames_done, 2):
        growing.add(table, done + 1)
    growing.finish()


def test_a_run_killed_at_any_step_resumes_to_the_same_bytes(table, out, tmp_path, monkeypatch):
    """A copy of the folder, taken before each change to it, is what a kill there would leave."""
    moments = []

    def watched(original):
        def step(*arguments, **options):
            if out.parent.exists():
                moments.append(shutil.copytree(out.parent, tmp_path / str(len(moments))))
            return original(*arguments, **options)

        return step

    with monkeypatch.context() as patch:
        for name in ("open", "replace", "unlink"):
            patch.setattr(Path, name, watched(getattr(Path, name)))
        grow(out, table)
    expected = contents(out.parent)
    assert not [name for name in expected if "partial" in name]
    distinct = [next(same) for _, same in itertools.groupby(moments, contents)]
    assert len(distinct) > 12
    for folder in distinct:
        state, rows = folder / f"{out.name}.partial.json", folder / f"{out.name}.partial.csv"
        if rows.exists() and '"staged": false' in state.read_text():
            rows.write_bytes(rows.read_bytes() + b"7,3,12")  # a row cut short
        grow(folder / out.name, table, resume=True)
        assert contents(folder) == expected


@pytest.mark.parametrize("trouble", ["another job", "edited", "no --resume"])
def test_leftovers_are_refused_and_kept(table, tmp_path, trouble):
    growing = GrowingTable(tmp_path / "a.csv", table.attrs, "job")
    growing.begin(overwrite=False)
    growing.add(table, 1)
    if trouble == "edited":
        rows = tmp_path / "a.csv.partial.csv"
        rows.write_bytes(rows.read_bytes().replace(b"350", b"351"))
    before = contents(tmp_path)
    with pytest.raises(tetrascope.InputError, match="--overwrite"):
        grow(
            tmp_path / "a.csv",
            table,
            trouble != "no --resume",
            "other" if trouble == "another job" else "job",
        )
    assert contents(tmp_path) == before


def test_an_interrupted_command_resumes(localize, movies, small_folder, out, tmp_path, monkeypatch):
    assert localize(out).exit_code == 0
    expected = tetrascope.localize(movies, small_folder)
    assert len(expected) >= 4
    assert_frame_equal(tetrascope.read_table(out), expected, atol=2e-3)
    add, again = GrowingTable.add, tmp_path / "again" / out.name

    def interrupted(self, *arguments):
        add(self, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(GrowingTable, "add", interrupted)
        assert (localize(again).exit_code, again.exists()) == (1, False)
    assert localize(again, "--resume", movies=movies[::-1]).exit_code == 2
    assert localize(again, "--resume", "--false-alarms-per-frame", 1).exit_code == 2
    assert localize(again, "--resume").exit_code == 0
    assert contents(again.parent) == contents(out.parent)


def test_a_bad_output_is_refused_before_any_work(localize, movies, tmp_path):
    result = localize(tmp_path / "locs.mat", movies=[tmp_path / "absent.tif"])
    assert (result.exit_code, "_sml.mat" in result.output) == (2, True)
    movie = Path(shutil.copy(movies[0], tmp_path / "movie.h5"))
    os.link(movie, tmp_path / "alias.h5")
    result = localize(tmp_path / "alias.h5", "--overwrite", movies=[movie])
    assert (result.exit_code, "one of the movies" in result.output) == (2, True)
    assert movie.read_bytes() == movies[0].read_bytes()


def test_other_processes_give_the_same_rows(movies, small_folder):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = tetrascope.localize(movies, small_folder, executor=pool)
    assert_frame_equal(there, tetrascope.localize(movies, small_folder), check_exact=True)


def test_a_cluster_gives_the_same_file(localize, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback, **quiet) as local:
        options = tmp_path / "there.csv", "--scheduler", local.scheduler_address
        with monkeypatch.context() as patch:
            patch.setattr(table_jobs, "WORKER_TIMEOUT_S", 0.1)
            result = localize(*options)
        assert (result.exit_code, "no workers" in result.output) == (2, True)
        local.scale(1)
        assert localize(*options).exit_code == 0
        assert local.scheduler.n_tasks >= 2
    assert localize(tmp_path / "here.csv").exit_code == 0
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


@pytest.mark.parametrize("is_listening", [False, True])
def test_an_unreachable_scheduler_is_named(localize, tmp_path, monkeypatch, is_listening):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(table_jobs, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if is_listening:
            mute.listen()
        result = localize(tmp_path / "a.csv", "--scheduler", f"tcp://127.0.0.1:{mute.getsockname()[1]}")
    assert (result.exit_code, "Cannot reach" in result.output, contents(tmp_path)) == (2, True, {})


def test_a_missing_extra_is_named(localize, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = localize(tmp_path / "a.csv", "--scheduler", "unused")
    assert (result.exit_code, "tetrascope[cluster]" in result.output) == (2, True)


def test_an_off_centre_scan_gets_a_note_on_depth(small):
    def notes(focus_um):
        pupil = replace(rigs.true_pupil(rms_rad=1e-6), focus_um=focus_um)
        channel = replace(small[1].channels["red"], pupil=pupil)
        return list(table_jobs.focus_notes(replace(small[1], channels={"red": channel})))

    assert notes(0.2) == []
    # In focus at z = -0.5 µm, which is seen once the focus has gone 0.5 µm into the sample.
    assert "z = -0.50 µm" in notes(0.5)[0]
    assert "add +0.50 µm" in notes(0.5)[0]
