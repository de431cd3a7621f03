"""Work that is left with no row to use says why."""

import numpy as np
import pytest
import rigs
import tifffile

from tetrascope import (
    Flag,
    InputError,
    TetrascopeWarning,
    correct_drift,
    link,
    read_table,
    render,
    write_table,
)
from tetrascope.workflows.table_file import GrowingTable

COMMANDS = [
    ("merge", "b.csv"),
    ("render", "b.png"),
    ("drift", "b.csv"),
    ("link", "b.csv", "--max-step-nm", 100),
]
TROUBLES = {
    "has no rows": lambda table: table[:0],
    "All 3 rows are flagged as doubtful: 3 SATURATED, 1 POOR_FIT. Lower the exposure": (
        lambda table: table.assign(flags=[64, 66, 64])
    ),
    "None of the table's 3 rows has a number": lambda table: table.assign(z_nm=np.nan),
}


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("cause", TROUBLES)
def test_a_command_names_the_cause_and_writes_nothing(table, tmp_path, cli, words, cause):
    write_table(TROUBLES[cause](table), tmp_path / "a.csv")
    result = cli(words[0], tmp_path / "a.csv", "--out", tmp_path / words[1], *words[2:])
    assert (result.exit_code, cause in result.output) == (1, True), result.output
    assert ("--include-flagged" in result.output) == ("flagged" in cause and words[0] != "drift")
    assert not list(tmp_path.glob("b.*"))


@pytest.mark.parametrize("cause", TROUBLES)
def test_functions_that_returned_an_empty_result_still_do(table, cause):
    table = TROUBLES[cause](table)
    with pytest.warns(TetrascopeWarning, match=cause):
        assert not render(table).any()
    with pytest.warns(TetrascopeWarning, match=cause):
        assert link(table, 100)["particle"].tolist() == [-1] * len(table)
    with pytest.raises(InputError, match=cause):
        correct_drift(table)


def test_rows_that_miss_the_picture(table):
    with pytest.warns(TetrascopeWarning, match="from 600 to 700 nm; they lie from 500 to 500"):
        assert not render(table, 20, (600, 700)).any()
    with pytest.warns(TetrascopeWarning, match="outside the camera's field"):
        assert not render(table.assign(x_nm=-5.0)).any()


def test_localize_keeps_an_empty_table_and_says_so(small, small_folder, tmp_path, cli):
    tifffile.imwrite(tmp_path / "blank.tif", rigs.movie(small[0], [np.zeros((0, 4))] * 2, 40))
    result = cli(
        "localize", tmp_path / "blank.tif", "--calibration", small_folder, "--out", tmp_path / "a.csv"
    )
    assert (result.exit_code, "No emitter was found in 2 frames" in result.output) == (1, True)
    assert read_table(tmp_path / "a.csv").empty


def test_the_flags_of_a_resumed_run_are_counted_from_its_start(table, tmp_path):
    for done, flags in enumerate(([16, 16, 18], [16, 2, 128]), 1):
        growing = GrowingTable(tmp_path / "a.csv", table.attrs, "job")
        growing.begin(overwrite=False, resume=True)
        growing.add(table.assign(flags=flags), done)
    with pytest.warns(TetrascopeWarning, match="All 6 rows .* 4 CROWDED, 2 POOR_FIT, 1 FAINT. Record with"):
        growing.finish()
    assert len(read_table(tmp_path / "a.csv")) == 6


def test_the_commonest_flags_are_named_when_few_rows_are_sound(table, tmp_path, recwarn):
    for name, flags in (("most.csv", [0, 0, 16]), ("few.csv", [0, 16, 18])):
        growing = GrowingTable(tmp_path / name, table.attrs, "job")
        growing.begin(overwrite=False)
        growing.add(table.assign(flags=flags), 1)
        growing.finish()
    [warning] = recwarn
    assert "few sound rows. 2 of 3 rows are flagged as doubtful: 2 CROWDED, 1 POOR_FIT" in str(
        warning.message
    )


@pytest.mark.parametrize("bit", [*Flag, 2**20])
def test_any_flag_can_be_the_cause(table, bit):
    with pytest.raises(InputError, match=f"All 3 rows are flagged.*{getattr(bit, 'name', '')}"):
        correct_drift(table.assign(flags=int(bit)))
