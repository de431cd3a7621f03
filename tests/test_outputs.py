"""Files that another program holds for a moment, as a virus scanner does on Windows."""

import errno
import sys
from pathlib import Path

import pytest
import rigs

from tetrascope import RigError, Settings, outputs
from tetrascope.workflows.table_file import GrowingTable


@pytest.fixture
def waits_s(monkeypatch):
    monkeypatch.setattr(outputs.time, "sleep", (waits := []).append)
    return waits


def refuse(monkeypatch, times):
    """Each attempt to replace, remove or append to a file fails so many times first."""
    refusals = {}

    def held(name):
        original = getattr(Path, name)

        def attempt(path, *arguments, **options):
            is_exposed = path.exists() and (name != "open" or arguments[:1] == ("ab",))
            if is_exposed and refusals.setdefault((name, path), 0) < times:
                refusals[name, path] += 1
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            refusals.pop((name, path), None)
            return original(path, *arguments, **options)

        return attempt

    for name in ("replace", "unlink", "open"):
        monkeypatch.setattr(Path, name, held(name))


@pytest.mark.filterwarnings("ignore:.*few sound rows")
@pytest.mark.parametrize("name", ["a.csv", "a.hdf5"])
def test_a_table_is_finished_though_each_file_is_held_a_while(table, tmp_path, monkeypatch, waits_s, name):
    def grow(folder):
        growing = GrowingTable(folder / name, table.attrs, "job")
        growing.begin(overwrite=False)
        growing.add(table, 1)
        growing.finish()
        return {path.name: path.stat().st_size for path in folder.iterdir()}

    expected = grow(tmp_path / "free")
    refuse(monkeypatch, times=3)
    assert grow(tmp_path / "held") == expected


def test_a_file_that_stays_held_is_reported_and_kept(tmp_path, monkeypatch, waits_s):
    def held(source, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    (path := tmp_path / "state.json").write_text("old")
    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(RigError, match="close any program that has the file open"):
        outputs.write_text(path, "new")
    assert 2 < sum(waits_s) < 10
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_other_faults_are_not_waited_for(tmp_path, waits_s):
    with pytest.raises(FileNotFoundError):
        outputs.replace_file(tmp_path / "missing", tmp_path / "target")
    assert not waits_s


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")
def test_a_real_sharing_violation(tmp_path, monkeypatch):
    (path := tmp_path / "state.json").write_text("old")
    with path.open() as reader:
        monkeypatch.setattr(outputs.time, "sleep", lambda wait_s: reader.close())
        outputs.write_text(path, "new")
        assert reader.closed
    assert path.read_text() == "new"


def test_settings_are_saved_though_the_file_is_held_a_while(tmp_path, monkeypatch, waits_s):
    (path := tmp_path / "rig.toml").write_text("earlier")
    refuse(monkeypatch, 2)
    rigs.SMALL.save(path, overwrite=True)
    assert Settings.load(path) == rigs.SMALL
