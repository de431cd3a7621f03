"""No advice that reaches the window names a flag, a command or Python."""

import ast
import re
from pathlib import Path

import pytest

from tetrascope.gui.wording import in_window

SOURCE = Path(__file__).resolve().parents[2] / "tetrascope"
NOT_FOR_THE_WINDOW = re.compile(
    r"(?<![\w-])--[a-z]|(?<!“)\btetrascope [a-z]|\bin Python|=(True|False|None)\b|\.attrs\b|`\w+`"
)
# By file, the words of each text that the window never shows.
NEVER_SHOWN = {
    "acquisition/installations.py": ["--upgrade pymmcore"],  # pip's flag, which is to be typed as it is
    "commissioning/draft.py": ["`tetrascope doctor"],  # comments in the settings file
    "commissioning/installation.py": ["`tetrascope gui`", "--simulate"],  # doctor's
    "reproduction/run.py": ["--model"],
    "workflows/table_file.py": ["without --resume"],  # only on resuming
    "workflows/table_jobs.py": ["--scheduler", "--resume"],  # only on a cluster
}


def texts(node):
    """Every string but the docstrings, with a 7 in each field of an f-string."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "7" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_all_advice_in_the_source_has_a_wording():
    unworded = []
    for path in SOURCE.rglob("*.py"):
        name, source = path.relative_to(SOURCE).as_posix(), path.read_text(encoding="utf-8")
        if name.startswith("cli/") or name == "gui/wording.py" or not NOT_FOR_THE_WINDOW.search(source):
            continue
        unworded += [
            (name, text)
            for text in texts(ast.parse(source))
            if NOT_FOR_THE_WINDOW.search(text)
            and NOT_FOR_THE_WINDOW.search(in_window(text))
            and not any(words in text for words in NEVER_SHOWN.get(name, ()))
        ]
    assert unworded == []


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("Give the planes with --z-um=FIRST:LAST.", "Give the planes in “First z” and “Last z”."),
        (
            "Yours are used; leave --z-um out to use it.",
            "Yours are used; clear “First z” and “Last z” to use it.",
        ),
        ("If so, give --frames-per-step 12.", "If so, set “Frames per step” to 12."),
        ("Correct --frames-per-step, or check it.", "Correct “Frames per step”, or check it."),
        ("Or try --model auto. [poor-fit]", "Or set “Model” to auto. [poor-fit]"),
        ("Use --model auto.", "Set “Model” to auto."),
        ("If so, give each its --origin-px.", "If so, give each its “Origin”."),
        ("Give --origin-px X,Y once for each.", "Set “Origin” once for each."),
        ("Choose one with --series N (series=N in Python):\n  1: a", "Choose one in “Series”:\n  1: a"),
        ("Give its settings with --rig rig.toml.", "Give its settings in “Optics and camera…”."),
        ("Name it with --bead 2300,-40.", "Name it in “Beads”, as 2300,-40."),
        ("Calibrate, or pass --no-check to go on.", "Calibrate, or untick “Check the calibration” to go on."),
        ("Anyway, pass --include-flagged (a=True in Python).", "Anyway, tick “Include doubtful rows”."),
        ("Run `tetrascope refine` on this movie.", "Run “Refine on this movie”."),
        ("Give it with `tetrascope export --pixel-nm`.", "Give it in “Camera pixel”."),
        ("Choose another, or pass --resume to go on, or --overwrite to start anew.", "Choose another."),
        ("It ends. To repeat it, pass --loop (loop=True in Python). [movie-ended]", "It ends. [movie-ended]"),
        (
            'To analyse it: tetrascope experiment --finish --out "a--b"',
            'To analyse it, choose “Finish an interrupted run…”, and then "a--b"',
        ),
    ],
)
def test_advice_names_the_windows_control(said, shown):
    assert in_window(said) == shown


@pytest.mark.parametrize(
    "name",
    [
        "cell--model.tif",
        "--series.tif",
        "beads --z-um 3.tif",
        "beads with --rig.tif",
        r"C:\check --series\{a}.tif",
        "run or --position-2.tif",
        "cell (sorted in Python).tif",
    ],
)
def test_a_files_name_stays(name):
    said = f"{name} exists already. Choose another output, or pass --overwrite to replace it."
    assert in_window(said) == f"{name} exists already. Choose another output."
