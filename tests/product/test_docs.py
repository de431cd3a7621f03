"""The manual's commands and code, and the examples, run on a small simulated rig."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rigs
import tifffile
import typer
from PySide6.QtCore import QSettings

import tetrascope
from tetrascope import settings
from tetrascope.cli import app
from tetrascope.settings import validate_settings
from tetrascope.simulation import presets

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ITERATIONS = 6  # enough for the paper's model; it cuts short the growth of a richer one
SHORTCUTS = {"calibrate": ["--model", "paper"], "reproduce": ["--beads", "2"]}  # a page's own options win


@pytest.fixture
def quick(monkeypatch, tmp_path, quick_fits):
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


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line)[1:] for line in lines if line.startswith("tetrascope ")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) or blocks(page, "python")], ids=lambda page: page.name
)
def test_a_page_runs(page, files, one_bead, cli, qapp):
    for words in commands(page):
        # They wait for a person or a cluster, or go through a cell's long movie; see their own tests.
        if words[0] == "gui" or "--scheduler" in words or words[-1].split("/")[0] == "cell":
            typer.main.get_command(app).commands[words[0]].make_context(words[0], words[1:])
            continue
        if words[0] == "init":
            Path("rig.toml").unlink()
        needs_hardware = words[0] in ("doctor", "calibrate") and words[1:2] == ["--rig"]
        result = cli(words[0], *SHORTCUTS.get(words[0], []), *words[1:], *["--simulate"] * needs_hardware)
        assert result.exit_code == 0, (words, result.output)
        Path("rig.toml").write_text(rigs.SMALL_TOML)  # as the reader fills in a draft
        if words[0] == "reproduce":
            check_reproduction(Path(words[2]))
    names = {"tetrascope": tetrascope}
    for block in blocks(page, "python"):
        exec(block, names)


def check_reproduction(folder):
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
