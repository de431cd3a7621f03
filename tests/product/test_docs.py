"""The manual's commands and code, and the examples, run on a small simulated rig."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rigs
import tifffile
import typer
from PySide6.QtCore import QSettings

import tetrascope
from tetrascope import settings
from tetrascope.cli import app
from tetrascope.settings import validate_settings
from tetrascope.simulation import FRAME_S, cell, presets

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ITERATIONS = 6  # enough for the paper's model; it cuts short the growth of a richer one
SHORTCUTS = {"calibrate": ["--model", "paper"], "reproduce": ["--beads", "2"]}  # a page's own options win
MOST_FRAMES = 160  # of a recording: the cell then has the 300 blinks that fix its drift
TUTORIAL = ROOT / "docs" / "tutorial.md"


@pytest.fixture
def quick(monkeypatch, tmp_path, quick_fits, no_report):
    """The shipped rigs with a 3 µm mask and a short scan, in an empty folder."""
    shipped = presets.shipped_settings

    def shrunk(name):
        full, mask = shipped(name), rigs.SMALL.channels["red"].mask
        channels = {key: channel.model_copy(update={"mask": mask}) for key, channel in full.channels.items()}
        small = {key: getattr(rigs.SMALL, key) for key in ("optics", "camera", "scan")}
        return full.model_copy(
            update=small
            | {"channels": channels, "analysis": settings.Analysis(max_beads=1, max_iterations=ITERATIONS)}
        )

    monkeypatch.setattr(presets, "shipped_settings", shrunk)
    monkeypatch.setattr("tetrascope.reproduction.experiments._FIELD_PX", 56)
    monkeypatch.chdir(tmp_path)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path))


@pytest.fixture(scope="module")
def two_beads(small):
    beads = np.array([[5.2, 8.1, 0.1, 9000], [11, 4, 0.4, 9000]])
    return rigs.movie(small[0], [beads] * 30, 96)


@pytest.fixture
def files(quick, small_scan, small_folder, two_beads):
    """What the manual takes the reader to have."""
    shutil.copytree(small_folder, "cal")
    shutil.copy(ROOT / "mm_configs" / "ixon_mcl.cfg", "lab.cfg")
    Path("rig.toml").write_text(rigs.SMALL_TOML)
    tifffile.imwrite("movie.tif", two_beads)
    for name in ("stack.tif", "beads_MMStack_Pos0.ome.tif"):
        tifffile.imwrite(name, small_scan)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page, language="sh"):
    lines = (line for block in blocks(page, language) for line in block.splitlines())
    return [shlex.split(line)[1:] for line in lines if line.startswith("tetrascope ")]


def parse(name, *words):
    typer.main.get_command(app).commands[name].make_context(name, list(words))


def run_commands(page, cli):
    """What they print."""
    printed = []
    for name, *words in commands(page):
        # They wait for a person or a cluster; see their own tests.
        if name == "gui" or "--scheduler" in words:
            parse(name, *words)
            continue
        if name == "init":
            Path("rig.toml").unlink()
        if name in ("doctor", "calibrate") and words[:1] == ["--rig"]:
            words.append("--simulate")
        if "--frames" in words:
            at = words.index("--frames") + 1
            words[at] = min(int(words[at]), MOST_FRAMES)
        result = cli(name, *SHORTCUTS.get(name, []), *words)
        assert result.exit_code == 0, (name, words, result.output)
        printed.append(result.output)
        Path("rig.toml").write_text(rigs.SMALL_TOML)  # as the reader fills in a draft
        if name == "reproduce":
            check_reproduction(Path(words[1]))
    return "".join(printed)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL and (commands(page) or blocks(page, "python"))],
    ids=lambda page: page.name,
)
def test_a_page_runs(page, files, one_bead, cli, qapp):
    run_commands(page, cli)
    names = {"tetrascope": tetrascope}
    for block in blocks(page, "python"):
        exec(block, names)


def test_the_tutorial_prints_what_it_quotes_and_gives_both_results(files, one_bead, cli, monkeypatch):
    monkeypatch.setattr(cell, "_DRIFT_TIME_S", MOST_FRAMES * FRAME_S)  # so that it drifts as far
    printed = without_numbers(run_commands(TUTORIAL, cli))
    quoted = [line for block in blocks(TUTORIAL, "text") for line in block.splitlines()]
    # So short a movie has no resolution.
    assert [
        line for line in quoted if without_numbers(line) not in printed and "Resolution" not in line
    ] == []
    for folder in (Path("storm/result"), Path("result")):
        assert all((folder / name).exists() for name in ("merged.csv", "drift.csv", "picture.png"))
    found_nm = pd.read_csv("storm/result/drift.csv")[["x_nm", "y_nm", "z_nm"]].to_numpy()
    true_nm = 1e3 * np.array([cell.Cell.drift_um(frame * FRAME_S) for frame in range(MOST_FRAMES)])
    assert np.linalg.norm((found_nm - true_nm).std(axis=0)) < 0.6 * np.linalg.norm(true_nm.std(axis=0))
    assert validate_settings(tomllib.loads(blocks(TUTORIAL, "toml")[0]), "the tutorial").pixel_nm == 140


def without_numbers(text):
    return " ".join(re.sub(r"[-+]?\d+([.,]\d+)*", "#", text).replace("\\", "/").split())


def check_reproduction(folder):
    rows = [
        [entry.strip() for entry in line.split("|")[1:-1]]
        for line in (folder / "results.md").read_text(encoding="utf-8").splitlines()
    ]
    _, _, retrieved, _, theory = next(row for row in rows if row and row[0].startswith("RMS error"))
    assert float(theory.split(",")[2]) > 2 * float(retrieved.split(",")[2])
    assert len(list(folder.glob("*.png"))) == 4


def test_the_examples(quick, one_bead, capsys):
    said = {}
    for name in ("calibrate", "track_particle", "blinking_molecules", "two_colours"):
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        said[name] = capsys.readouterr().out
    assert set(said) == {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert said["calibrate"].startswith("pass")
    assert float(re.search(r"D = ([\d.]+)", said["track_particle"])[1]) == pytest.approx(0.05, rel=0.2)
    assert len(tetrascope.read_table("molecules.csv")) > 400
    assert float(re.search(r"([\d.]+) nm RMS", said["two_colours"])[1]) < 8


def test_every_setting_and_public_name_is_in_the_manual():
    reference, api = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("settings.md", "scripting.md")
    )
    assert {
        key for table in settings.Table.__subclasses__() for key in table.model_fields if key not in reference
    } == set()
    assert {name for name in tetrascope.__all__ if f"`{name}" not in api} == set()
    assert (
        validate_settings(
            tomllib.loads(blocks(ROOT / "docs" / "settings.md", "toml")[0]), "the manual"
        ).pixel_nm
        == 110
    )


def test_commands_that_are_only_shown_have_real_options():
    shown = [words for page in PAGES for words in commands(page, "text")]
    assert shown
    for words in shown:
        parse(*words)
