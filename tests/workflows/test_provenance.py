"""A calibration says where it came from, and a table which calibration made it."""

import json
import shutil
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import rigs

import tetrascope
from tetrascope import Calibration
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.provenance import content_digest
from tetrascope.calibration.wording import origin_figures
from tetrascope.progress import silent
from tetrascope.workflows.localizing import MovieJob

FORMAT_1, FORMAT_2 = (Path(__file__).resolve().parents[1] / "fixtures" / f"format-{n}" for n in (1, 2))


def test_a_calibration_records_when_and_from_what(small, small_folder):
    loaded = Calibration.load(small_folder / "report.html")
    assert (loaded.folder, loaded.name) == (small_folder.resolve(), "my calibration")
    assert loaded.provenance["scans"] == [
        {"file": None, "frames": 60, "planes": 15, "stage_um": [1.75, -1.75]}
    ]
    assert loaded.provenance["version"] == tetrascope.__version__
    assert abs(datetime.now(UTC) - datetime.fromisoformat(loaded.provenance["made"])) < timedelta(days=1)
    assert json.dumps(loaded.summary()) == json.dumps(small[1].summary())
    assert content_digest(loaded) == content_digest(small[1])
    page = (small_folder / "report.html").read_text("utf-8")
    for words in (
        "15 planes from 1.75 to -1.75 µm",
        "NA 1.4, 100×",
        "EMCCD; 140 nm",
        "tetrapod mask for 3 µm",
    ):
        assert words in page


@pytest.mark.parametrize(("folder", "digest"), [(FORMAT_1, "64e8906ca024"), (FORMAT_2, "d054963fcdfc")])
def test_an_older_calibration_says_what_was_not_recorded_and_keeps_its_digest(folder, digest):
    old = Calibration.load(folder)
    assert (origin_figures(old)["Made"], origin_figures(old)["From"]) == ("not recorded", "not recorded")
    assert (old.summary()["provenance"], content_digest(old)) == (None, digest)


def test_refining_records_the_movie_and_the_parent(tmp_path):
    parent = Calibration.load(FORMAT_1)
    with warnings.catch_warnings(action="ignore"):
        refined = tetrascope.refine(FORMAT_1 / "scan.tif", parent, check=False)
    assert (refined.folder, parent.provenance) == (None, {})
    with rigs.quick_fits():
        refined.save(tmp_path / "deep")
    figures = origin_figures(Calibration.load(refined.folder))
    assert figures["Refined"].startswith("on scan.tif (")
    assert figures["Refined"].endswith(f"from format-1 (date not recorded; digest {content_digest(parent)})")
    assert figures["From"] == "not recorded" != figures["Made"]


@pytest.fixture
def doubtful(small):
    channel = replace(small[1].channels["red"], findings=(Finding.warn("drift", "It moved.", "Wait."),))
    return replace(small[1], channels={"red": channel})


@pytest.mark.parametrize("name", ["a.csv", "a.hdf5", "a_sml.mat"])
def test_a_table_keeps_its_calibration_and_threshold_in_every_format(doubtful, small_scan, tmp_path, name):
    job = MovieJob.of(small_scan[6:8], doubtful, false_alarms=1e-3, check=False)
    job.to_file(tmp_path / name, False, False, 1, None, silent)
    attrs = tetrascope.read_table(tmp_path / name).attrs
    assert attrs["false_alarms_per_frame"] == 1e-3
    assert attrs["calibration"] == {
        "name": None,
        "made": doubtful.provenance["made"],
        "digest": content_digest(doubtful),
        "verdict": "warn",
        "findings": ["drift"],
        "simulated": False,
    }


def test_a_tables_report_gives_the_verdict_that_the_table_keeps(doubtful, small_scan, tmp_path):
    table = tetrascope.localize(small_scan[6:8], doubtful, false_alarms_per_frame=0.5, check=False)
    table.attrs["calibration"]["name"] = "<b>monday"
    pages = []
    for number, given in enumerate((None, doubtful, FORMAT_1)):
        with rigs.quick_fits():
            tetrascope.write_report(table[:0], tmp_path / str(number), calibration=given)
        pages.append((tmp_path / str(number) / "report.html").read_text("utf-8"))
    for words in ("verdict is WARN", "[drift]", "0.5 false alarms a frame", "&lt;b&gt;monday"):
        assert all(words in page for page in pages)
    assert ["not with the one described" in page for page in pages] == [False, False, True]


def test_a_run_is_known_again_after_an_upgrade_and_after_its_calibration_moved(tmp_path):
    before_tables_named_it = "f041cb3bef9e033ed938f238abc6f7533acf373001142985b369ae5ca45ee822"
    moved = shutil.copytree(FORMAT_1, tmp_path / "moved")
    assert MovieJob.of(FORMAT_1 / "scan.tif", moved, check=False).identity() == before_tables_named_it
    assert MovieJob.of(FORMAT_1 / "scan.tif", moved, None, 0.5, False).identity() != before_tables_named_it


@pytest.mark.parametrize("folder", ["/home/ada/", "C:\\Users\\ada\\"])
def test_the_summary_and_the_report_name_files_without_their_folders(small, folder):
    settings = rigs.settings(
        red={"mask": {"kind": "phase", "file": f"{folder}mask.npy"}}, camera={"offset_map": f"{folder}o.npy"}
    )
    calibration = replace(small[1], settings=settings)
    said = json.dumps([calibration.summary(), origin_figures(calibration)])
    assert (said.count("mask.npy"), said.count("o.npy"), said.count("ada")) == (2, 1, 0)
