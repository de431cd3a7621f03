"""User names and folders with letters outside ASCII, which MMCore cannot open on Windows."""

import logging
import os
import shutil
import subprocess
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

import mm_test_adapters
import pymmcore
import pytest

from tetrascope import InputError
from tetrascope.acquisition import Rig, cores, narrow_paths

NAME = "Müller 李"  # one letter inside the western code page, and one outside
ADAPTERS = Path(mm_test_adapters.device_adapter_path())


class AnsiCore(pymmcore.CMMCore):
    """Reads its paths as MMCore does on a western Windows."""

    def setPrimaryLogFile(self, path):
        super().setPrimaryLogFile(path.encode().decode("cp1252", "replace"))

    def loadSystemConfiguration(self, path):
        super().loadSystemConfiguration(path.encode().decode("cp1252", "replace"))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The folder of such a user, with the log, the temporary files and a configuration in it."""
    if not narrow_paths.IS_NARROW:
        monkeypatch.setattr(narrow_paths, "IS_NARROW", True)
        for core in (cores.CMMCorePlus, cores.SimulatedCore):
            monkeypatch.setattr(cores, core.__name__, type(core)(core.__name__, (core, AnsiCore), {}))
        (tmp_path / "public").mkdir()
        monkeypatch.setenv("PUBLIC", str(tmp_path / "public"))
    (folder := tmp_path / NAME).mkdir()
    shutil.copy(ADAPTERS / "MMConfig_demo.cfg", folder / f"{NAME}.cfg")
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    logger, log = logging.getLogger("pymmcore-plus"), RotatingFileHandler(folder / "log", encoding="utf-8")
    monkeypatch.setattr(logger, "handlers", [log])
    yield folder
    assert logger.handlers == [log]
    log.close()


def test_a_simulated_rig_starts(home, make_rig):
    assert len(list(make_rig().frames(1))) == 1


def test_a_real_configuration_loads_and_leaves_no_copy(home, make_settings):
    with Rig.open(make_settings(config=home / f"{NAME}.cfg")) as rig:
        assert len(list(rig.frames(1))) == 1
    assert not list(Path(os.environ["PUBLIC"]).glob("tetrascope-*.cfg"))


def test_with_nowhere_to_copy_it_to_the_error_says_what_to_do(home, make_settings, monkeypatch):
    for name in ("PUBLIC", "PROGRAMDATA"):
        monkeypatch.setenv(name, str(home / ".." / "missing"))
    with pytest.raises(InputError, match=r"outside ASCII\. Move it"):
        Rig.open(make_settings(config=home / f"{NAME}.cfg"))


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere MMCore opens any path")
def test_a_fresh_process_finds_its_adapters_there(home):
    for adapter in ADAPTERS.glob("*.dll"):
        shutil.copy(adapter, home)
    script = (
        "import sys; from tetrascope.acquisition import cores; from tetrascope.settings import Hardware\n"
        "core = cores.load_real(Hardware(config=sys.argv[1])); print(core.snap().shape); cores.unload(core)"
    )
    environment = os.environ | {"PYMM_LOG_FILE": str(home / "new.log"), "MICROMANAGER_PATH": str(home)}
    del environment["PYTEST_RUNNING"]
    run = subprocess.run(
        [sys.executable, "-c", script, home / f"{NAME}.cfg"], env=environment, capture_output=True, text=True
    )
    assert (run.stdout.strip(), run.stderr) == ("(512, 512)", "")
