"""Each warning carries a code, and the troubleshooting page lists exactly those."""

import ast
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import tetrascope
from tetrascope.calibration.findings import Finding
from tetrascope.errors import TetrascopeWarning, warn, warnings_to

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
CODE_AT = {"warn": 0, "coded": 0, "_noting": 1, "Finding": 1, "graded": -3}  # by function: which argument
CHECK_AT = {"Check": 0, "_attempt": 0}


def assigned(tree, name):
    """What a module assigns to a name, alone or in a tuple."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign):
            targets, values = (getattr(side, "elts", [side]) for side in (node.targets[0], node.value))
            pairs = zip(targets, values, strict=False)
            yield from (value for target, value in pairs if getattr(target, "id", None) == name)


def texts_passed(paths, places):
    found = set()
    for path in paths:
        source = path.read_text(encoding="utf-8")
        tree = ast.parse(source if any(f"{name}(" in source for name in places) else "")
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            if (name := ast.unparse(call.func).removeprefix("Finding.")) in places:
                given = call.args[places[name]]
                values = assigned(tree, given.id) if isinstance(given, ast.Name) else [given]
                found |= {value.value for value in values if isinstance(value, ast.Constant)}
    return found


def test_the_page_lists_each_code_once_and_no_other():
    listed = re.findall(r"^\| `([^`]+)` \|", PAGE, re.MULTILINE)
    assert sorted(listed) == sorted(texts_passed((ROOT / "tetrascope").rglob("*.py"), CODE_AT))
    assert [TetrascopeWarning(f"Text. [{code}]").code for code in listed] == listed


def test_the_page_lists_doctors_checks():
    paths = [*(ROOT / "tetrascope" / "commissioning").glob("*.py"), ROOT / "tetrascope" / "cli" / "doctor.py"]
    listed = re.findall(r"^\| ([^|]+) \|", PAGE.partition("## Doctor's checks")[2], re.MULTILINE)
    assert set(listed[1:]) == texts_passed(paths, CHECK_AT)


def test_a_warning_ends_with_its_code_and_keeps_it_between_processes():
    with pytest.warns(TetrascopeWarning) as caught:
        warn("cut-short", "movie [old] was cut short.")
    said = pickle.loads(pickle.dumps(caught[0].message))
    assert (str(said), said.code) == ("movie [old] was cut short. [cut-short]", "cut-short")
    assert TetrascopeWarning("Made by a script.").code is None


def test_a_filter_on_the_start_of_a_message_still_holds():
    rows = pd.DataFrame({"frame": [1], "x_nm": 50.0, "y_nm": 50.0, "z_nm": 900.0})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The picture is empty")
        with pytest.raises(TetrascopeWarning) as caught:
            tetrascope.render(rows, z_range_nm=(-500, 500))
    assert caught.value.code == "empty-picture"


def test_a_listener_hears_only_its_own_threads_warnings():
    heard = []
    with warnings_to(heard.append), ThreadPoolExecutor() as pool:
        warn("dim", "Ours.")
        with pytest.warns(TetrascopeWarning, match="Theirs"):
            pool.submit(warn, "dim", "Theirs.").result()
    assert heard == ["Ours. [dim]"]


def test_a_finding_prints_its_code():
    assert str(Finding.warn("dim", "It is dim.", "More light.")) == "It is dim. More light. [dim]"


def test_a_reports_notes_print_one_code_each(tmp_path, cli):
    (tmp_path / "theirs.csv").write_text("frame,x [nm],y [nm]\n1,900,800\n2,1200,900\n")
    said = cli("report", tmp_path / "theirs.csv", "--out", tmp_path / "out").output
    codes = re.findall(r"^Warning: .*\. \[([a-z-]+)\]$", said, re.MULTILINE)
    assert codes == ["drift-uncorrected", "not-merged"]
    assert "[not-merged]" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
