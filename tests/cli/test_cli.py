import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rigs
import tifffile

import tetrascope


@pytest.fixture
def here(small_scan, small_folder, tmp_path, monkeypatch):
    """A working folder with a stack, its settings and a calibration."""
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("stack.tif", small_scan)
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    (tmp_path / "typo.toml").write_text(rigs.SMALL_TOML.replace("magnification", "magnificaton"))
    (tmp_path / "impossible.toml").write_text(rigs.SMALL_TOML.replace("na = 1.4", "na = 1.6"))
    (tmp_path / "no mask.toml").write_text(
        re.sub("mask = .*", 'mask = { kind = "phase", file = "gone.mat" }', rigs.SMALL_TOML)
    )
    (tmp_path / "junk.tif").write_text("not an image")
    shutil.copytree(small_folder, "cal")
    return tmp_path


STACK = "calibrate stack.tif --rig rig.toml --z-um=1.75:-1.75"


def test_calibrate_then_localize(cli, here, quick_fits):
    result = cli(*f"{STACK} --model paper --out new".split())
    assert (result.exit_code, "PASS" in result.output) == (0, True)
    summary = json.loads((here / "new" / "summary.json").read_text())
    assert (summary["verdict"], summary["reasons"]) == ("pass", [])
    assert list(summary["channels"]["red"]["zernike_rad"]) == [str(j) for j in range(4, 16)]
    assert (
        cli("localize", "stack.tif", "stack.tif", "--calibration", "new", "--out", "locs.csv").exit_code == 0
    )
    table = pd.read_csv("locs.csv")
    assert list(table["frame"]) == list(range(1, 31))
    np.testing.assert_allclose(table["z [nm]"], np.tile(1e3 * rigs.Z_UM, 2), atol=15)


def test_a_failed_calibration_exits_with_1_and_warns_whoever_uses_it(cli, here, quick_fits):
    result = cli(
        "calibrate", "stack.tif", "--rig", "rig.toml", "--z-um=0.3:-0.3", "--model", "paper", "--out", "bad"
    )
    assert (result.exit_code, "FAIL" in result.output) == (1, True)
    with pytest.warns(tetrascope.TetrascopeWarning, match="failed its checks"):
        tetrascope.localize("stack.tif", "bad", check=False)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("calibrate gone.tif --rig rig.toml --z-um=1:-1 --out o", "gone.tif"),
        ("calibrate junk.tif --rig rig.toml --z-um=1:-1 --out o", "junk.tif"),
        ("calibrate stack.tif --rig gone.toml --z-um=1:-1 --out o", "gone.toml"),
        ("calibrate stack.tif --rig typo.toml --z-um=1:-1 --out o", "did you mean magnification"),
        ("calibrate stack.tif --rig impossible.toml --z-um=1:-1 --out o", "immersion_index"),
        ("calibrate stack.tif --z-um=1:-1 --out o", "--rig"),
        ("calibrate stack.tif --rig rig.toml --out o", "--z-um"),
        ("calibrate stack.tif --rig rig.toml --z-um=1,-1 --out o", "colon"),
        ("calibrate stack.tif --rig rig.toml --z-um=1750:-1750 --out o", "not nm"),
        (f"{STACK} --frames-per-step 4 --out o", "15 frames"),
        (f"{STACK} --model best --out o", "best"),
        (f"{STACK} --out cal", "--overwrite"),
        (f"{STACK} --out rig.toml", "not a folder"),
        ("calibrate --out o", "--simulate"),
        ("calibrate --rig rig.toml --out o", "[hardware]"),
        ("calibrate --simulate --out cal", "--overwrite"),
        ("localize stack.tif --calibration gone --out o.csv", "does not exist"),
        ("localize stack.tif --calibration . --out o.csv", "no finished calibration"),
        ("localize stack.tif --calibration cal --out o.csv --threads 0", "threads"),
        ("record --simulate --frames 3 --out o --calibration gone", "does not exist"),
        ("record --simulate --frames 3 --out o --hold-focus", "needs a calibration"),
        ("record --simulate --frames 3 --out o --sample cats", "cats"),
        ("compare cal", "two or more"),
    ],
)
def test_bad_input_is_named_and_touches_nothing(cli, here, command, cause):
    before = {path: path.read_bytes() for path in here.rglob("*") if path.is_file()}
    result = cli(*command.split())
    assert (result.exit_code, cause in result.output) == (2, True), result.output
    assert {path: path.read_bytes() for path in here.rglob("*") if path.is_file()} == before


def test_a_missing_mask_shows_before_the_scan(cli, here):
    result = cli("calibrate", "--simulate", "--rig", "no mask.toml", "--out", "o")
    assert (result.exit_code, "gone.mat" in result.output, (here / "o").exists()) == (2, True, False)


@pytest.mark.usefixtures("no_report")
def test_record_with_a_calibration(cli, here, quick_fits):
    (here / "rig.toml").write_text(rigs.SMALL_TOML + "[analysis]\nmax_beads = 1\n")
    arguments = ["--simulate", "--rig", "rig.toml", "--seed", "2"]
    assert cli("calibrate", *arguments, "--model", "paper", "--out", "cal", "--overwrite").exit_code == 0
    assert (
        cli(
            "record", *arguments, "--frames", "6", "--calibration", "cal", "--hold-focus", "--out", "run"
        ).exit_code
        == 0
    )
    assert len(tifffile.imread("run/movie.tif")) == 6
    assert list(pd.read_csv("run/locs.csv").groupby("frame").size()) == [4] * 6


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from tetrascope.cli import app", "numpy pydantic pandas h5py matplotlib pymmcore PySide6"),
        (
            "import tetrascope as t; t.calibrate, t.localize, t.compare, t.read_table",
            "pymmcore pymmcore_plus PySide6",
        ),
    ],
)
def test_imports_stay_light(code, absent):
    loaded = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not set(absent.split()) & set(loaded.stdout.split())


def test_the_readmes_calibration(cli, one_bead, tmp_path):
    """On a part of its field; .ci/run runs it on the whole."""
    with rigs.real_threads():
        result = cli("calibrate", "--simulate", "--seed", "5", "--out", tmp_path)
    checked = json.loads((tmp_path / "summary.json").read_text())["channels"]["red"]["validation"]
    assert (result.exit_code, "PASS" in result.output) == (0, True)
    assert float(re.search(r"([\d.]+) rad RMS from the truth", result.output)[1]) < 0.01
    assert np.all(np.divide(checked["rms_error_xyz_nm"], checked["crlb_xyz_nm"]) < 1.3)
