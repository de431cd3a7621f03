"""Plans as people write them."""

import re
import tomllib
from pathlib import Path

import pytest

from tetrascope import InputError
from tetrascope.experiment import plan as plans
from tetrascope.experiment.plan import as_plan

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "experiment.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[end]\nframe = 5", "end.frame is not a setting; did you mean frames"),
        ("frames = 5", "frames is in the wrong table; it belongs to the end"),
        ("[end]\nframes = 0", "end.frames = 0: it should be greater"),
        ("[end]\ntime_s = nan", "end.time_s = nan"),
        ("[end]\nframes = true", "frames cannot be true or false"),
        ("powers = { excitation = true }", "powers.excitation = True"),
        ("[bleaching]\nmin_s = 500", "raise max_s"),
        ("[[positions]]\nx_um = 3", "positions.0: give both x_um and y_um"),
        ('depths_um = [0, 1]\nfocus.hold = "lock"', "would undo depths_um"),
        ("depths_um = [-2]\nfocus.depth_um = 1", "inside the coverslip"),
        (f"depths_um = {list(range(1000))}", "1000 runs; split the plan"),
        ("exposure_ms = 2,5", "decimal point"),
    ],
)
def test_a_wrong_plan_is_refused_with_its_key_and_the_fix(tmp_path, text, said):
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(said)):
        as_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "plan.toml").write_bytes('Name = "5 µm"\r\n[FOCUS]\r\nhold = "None"\r\n'.encode(encoding))
    assert as_plan(tmp_path / "plan.toml") == as_plan({"name": "5 µm", "focus": {"hold": "none"}})


def test_a_run_always_has_a_last_frame():
    ends = {}, {"frames": 7}, {"time_s": 3600}, {"time_s": 1, "frames": 500}
    assert [as_plan({"end": end}).end.most_frames(50) for end in ends] == [20_000, 7, 72_001, 21]


def test_each_run_has_a_folder_of_its_own_whatever_its_name():
    names = "../../up", "a:b?", "A:B?", "CON.", "x" * 500
    sites = as_plan({"positions": [{"name": name} for name in names], "depths_um": [0, 1.5]}).sites
    assert [site.folder for site in sites[:4]] == [
        "001_..-..-up_0um",
        "002_..-..-up_1.5um",
        "003_a-b_0um",
        "004_a-b_1.5um",
    ]
    assert len({site.folder.lower() for site in sites}) == 10
    assert max(len(site.folder) for site in sites) < 60


def test_the_manual_has_every_key_and_a_plan_that_reads():
    tables = [plans.Place, *plans._TABLES]
    assert {key for table in tables for key in table.model_fields if key not in MANUAL} == set()
    plan = as_plan(tomllib.loads(re.search("```toml\n(.*?)```", MANUAL, re.DOTALL)[1]))
    assert len(plan.sites) == 4
