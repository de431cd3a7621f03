"""The commands that open the window."""

import os
import subprocess
import sys

import pytest
import tifffile


def command(*arguments, tmp_path, **changes):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    environment |= {"XDG_CONFIG_HOME": str(tmp_path), "APPDATA": str(tmp_path), **changes}
    return subprocess.run(
        [sys.executable, "-m", "tetrascope", *arguments],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=180,
    )


def test_record_with_view(tmp_path):
    result = command(
        "record",
        "--simulate",
        "--frames",
        "20",
        "--out",
        "run",
        "--view",
        tmp_path=tmp_path,
        QT_QPA_PLATFORM="offscreen",
    )
    assert result.returncode == 0, result.stderr
    assert len(tifffile.imread(tmp_path / "run" / "movie.tif")) == 20


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="other systems always have a display")
@pytest.mark.parametrize(
    ("changes", "needed"), [({}, "needs a display"), ({"QT_QPA_PLATFORM": "missing"}, "apt install")]
)
def test_with_no_display_or_plugin_the_command_says_what_is_needed(tmp_path, changes, needed):
    result = command("gui", "--simulate", tmp_path=tmp_path, **changes)
    assert (result.returncode, needed in result.stderr, "Traceback" in result.stderr) == (2, True, False)
