"""Settings.save, judged by what Settings.load reads back."""

import shutil
import tomllib
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tetrascope import InputError, Settings

NAMES = st.text(st.characters(exclude_categories=["Cs"]), max_size=12)
FILES = [
    "mask.mat",
    "masks/né w.mat",
    "../up.npy",
    "~/home.mat",
    "C:/Users/new/mask.mat",
    "D:\\new\\users.mat",
]


def settings_with(channels, **tables):
    return Settings(
        optics={"na": 1.4, "immersion_index": 1.518, "magnification": 100},
        camera={"pixel_size_um": 11},
        stage={"focus_direction": "away_from_sample"},
        channels=channels,
        **tables,
    )


def with_map(file):
    return {"wavelength_nm": [580, 640.1], "mask": {"kind": "phase", "file": file}}


@given(
    st.lists(NAMES, min_size=1, max_size=4, unique=True), st.sampled_from(FILES), NAMES, st.floats(0.01, 1)
)
@example(["far red", 'a."b"', "Red", "red"], FILES[-1], "C:\\new\\a.log", 0.1)
@example(["```"], FILES[3], 'a\tb"\n', 0.1)
def test_saved_settings_read_back_equal(tmp_path_factory, names, file, value, step_um):
    folder = tmp_path_factory.mktemp("rig")
    file = Path(file) if ":" in file else folder / file
    hardware = {
        "config": folder / "scope.cfg",
        "camera_properties": {"Log file": value, value: "1"},
        "lasers": {names[0]: {"device": value}},
        "channels": {names[0]: {"lasers": names[:1]}},
    }
    settings = settings_with(
        dict.fromkeys(names, with_map(file)), hardware=hardware, scan={"step_um": step_um}
    )
    settings.save(folder / "rig.toml")
    loaded = Settings.load(folder / "rig.toml")
    assert loaded == settings
    assert list(loaded.channels) == names


def test_a_folder_moves_with_its_mask_and_a_file_saved_elsewhere_still_finds_it(tmp_path):
    settings = settings_with({"red": with_map(tmp_path / "a" / "masks" / "m.npy")})
    settings.save(tmp_path / "a" / "rig.toml")
    settings.save(tmp_path / "other" / "rig.toml")
    written = tomllib.loads((tmp_path / "a" / "rig.toml").read_text("utf-8"))
    assert written["channels"]["red"]["mask"]["file"] == "masks/m.npy"
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert Settings.load(tmp_path / "b" / "rig.toml").channels["red"].mask.file == tmp_path / "b/masks/m.npy"
    assert Settings.load(tmp_path / "other" / "rig.toml") == settings


def test_nothing_is_overwritten_unasked(tmp_path):
    settings, path = settings_with({"red": with_map(tmp_path / "m.npy")}), tmp_path / "rig.toml"
    path.write_text("mine")
    for target, cause in ((path, "exists already"), (tmp_path, "is a folder"), (path / "a", "Cannot write")):
        with pytest.raises(InputError, match=cause):
            settings.save(target)
    assert path.read_text() == "mine"
    settings.save(path, overwrite=True)
    assert (Settings.load(path), list(tmp_path.iterdir())) == (settings, [path])
