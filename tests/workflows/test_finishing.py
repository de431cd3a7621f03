import re

import numpy as np
import pandas as pd
import pytest
from cell_tables import cell_table, misses
from matplotlib.image import imread

from tetrascope import Calibration, InputError, read_table, write_table
from tetrascope.workflows.finishing import finish, write_report

HOSTILE = '<script src="//x">&'


def test_an_experiment_ends_in_a_sharp_picture_and_a_whole_report(tmp_path, small_folder):
    frames = np.arange(1, 501)
    table = cell_table(np.outer(frames, [0.4, -0.2, 0.3]), fiducial=True).assign(channel=HOSTILE)
    log = pd.DataFrame({"time_s": frames / 20, "phase": np.where(frames < 50, "bleach", HOSTILE)})
    log = log.assign(sound_rows=np.where(frames % 2, 7, np.nan), activation_power=frames, stage_um=None)
    finished = finish(
        table,
        tmp_path,
        calibration=Calibration.load(small_folder),
        log=log,
        plan={HOSTILE: HOSTILE},
        ending=HOSTILE,
        fiducial_nm=(3000, 3000),
    )
    assert (finished.notes, finished.drift.attrs["method"]) == ([], "beads")
    assert (misses(read_table(tmp_path / "merged.csv")) < 1.1).all()
    assert imread(tmp_path / "picture.png")[:400, :, :3].max() > 0.5
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count("&lt;script") == 4
    assert re.findall(r'<img alt="[^"]*" src="(.{5})', page) == ["data:"] * 5
    assert f"{finished.resolution.lateral_nm:.0f} nm" in page
    assert f"{finished.precision.measured_nm[2]:.1f} nm" in page
    assert "PASS" in page
    with pytest.raises(InputError, match="exists already"):
        finish(table, tmp_path)
    with pytest.raises(InputError, match="its own result"):
        write_report(tmp_path / "merged.csv", tmp_path, overwrite=True)
    with pytest.raises(InputError, match="holds a calibration"):
        write_report(table, small_folder, overwrite=True)


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda table: table[:0], "no rows"),
        (lambda table: table.assign(flags=0, z_nm=[0, 1e9, -1e9], photons=np.inf), "fiducial was not used"),
    ],
)
def test_a_poor_table_still_gets_a_report(table, tmp_path, spoil, note):
    (tmp_path / "drift.csv").write_text("of an earlier table")
    finished = finish(spoil(table), tmp_path, log=pd.DataFrame(), fiducial_nm=(0, 0), overwrite=True)
    assert note in finished.notes[0]
    assert note in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(read_table(tmp_path / "merged.csv")) == len(spoil(table))
    assert not (tmp_path / "drift.csv").exists()


def test_another_programs_table_with_only_positions(tmp_path):
    (tmp_path / "theirs.csv").write_text("frame,x [nm],y [nm]\n1,-90000,800\n2,120000,-900\n")
    finished = write_report(tmp_path / "theirs.csv", tmp_path / "out")
    assert [note.partition(".")[0] for note in finished.notes] == [
        "Drift is not corrected",
        "Blinks are not merged",
    ]
    assert "2 sound rows on pixels" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_command_says_when_no_row_is_sound(table, tmp_path, cli):
    write_table(table.assign(flags=2), tmp_path / "a.hdf5")
    result = cli("report", tmp_path / "a.hdf5", "--out", tmp_path / "out")
    assert (result.exit_code, "0 sound of 3" in result.output, "POOR_FIT" in result.output) == (1, True, True)
    assert (tmp_path / "out" / "report.html").exists()
