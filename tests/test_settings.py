import re
import unicodedata
from pathlib import PureWindowsPath

import pytest

from tetrascope.errors import InputError
from tetrascope.settings import Settings

RIG = """\
# Caméra: 16 µm pixels
[optics]
na = 1.4
immersion_index = 1.518
magnification = 133.333

[camera]
kind = "emccd"
pixel_size_um = 16
offset_map = "maps/dark offset.tif"

[stage]
focus_direction = "toward_sample"
min_um = -5

[channels.red]
wavelength_nm = [600, 620]
mask = { kind = "height", file = "my masks/new tétrapod.mat", unit = "µm" }
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "rig.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Settings.load(tmp_path / "rig.toml")

    return load


def test_values_and_paths(load, tmp_path):
    settings = load(RIG)
    red = settings.channels["red"]
    assert (settings.pixel_nm, red.wavelength_nm, red.bandwidth_nm) == (pytest.approx(120, abs=0.01), 610, 20)
    assert red.mask.file == tmp_path / "my masks" / "new tétrapod.mat"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(RIG.replace("\n", newline).encode(encoding)) == load(RIG)


RETYPED = {
    "one legacy byte": RIG.encode().replace("é".encode(), b"\xe9", 1),
    "code fence": f"```toml\n{RIG}```\n",
    "no-break spaces": RIG.replace(" = ", "\u00a0= "),
    "minus sign": RIG.replace("-5", "−5"),
    "curly quotes and backslashes": re.sub(r'"(.*?)"', r"“\1”", RIG).replace("/", "\\"),
    "backslashes": RIG.replace("/", "\\"),
    "escaped backslashes": RIG.replace("/", "\\\\"),
    "literal strings": RIG.replace("/", "\\").replace('"', "'"),
    "escaped letter": RIG.replace("té", "t\\u00e9"),
    "pasted path": RIG.replace('"maps', '"\u202amaps'),
    "letter case": RIG.replace("[optics]", "[Optics]").replace("na =", "NA =").replace("emccd", "EMCCD"),
    "quoted number": RIG.replace("1.518", '"1.518"'),
}


@pytest.mark.parametrize("change", RETYPED)
def test_retyped_file_reads_the_same(load, change):
    assert load(RETYPED[change]) == load(RIG)


@pytest.mark.parametrize("path", [r"C:\users\a b\new\table.tif", r"\\server\raw data\new.tif"])
@pytest.mark.parametrize("key", ["offset_map", "gain_map", "variance_map"])
def test_absolute_windows_paths(load, key, path):
    for written in (f'"{path}"', f"'{path}'", '"' + path.replace("\\", "\\\\") + '"'):
        camera = load(RIG.replace('offset_map = "maps/dark offset.tif"', f"{key} = {written}")).camera
        assert PureWindowsPath(str(getattr(camera, key))) == PureWindowsPath(path)


def test_file_is_found_in_any_letter_case(load, tmp_path):
    mask = tmp_path / "My Masks" / unicodedata.normalize("NFD", "New Tétrapod.MAT")
    mask.parent.mkdir()
    mask.touch()
    assert load(RIG).channels["red"].mask.file.samefile(mask)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("magnification", "magnificaton", "did you mean magnification"),
        ("min_um = -5", "exposure_ms = 5", "belongs to the scan"),
        ("na = 1.4\n", "", r"optics\.na is missing"),
        ("na = 1.4", "na = 1.6", "must be below immersion_index"),
        ("na = 1.4", "na = nan", r"optics\.na = nan"),
        ("na = 1.4", "na = true", "na cannot be true or false"),
        ("na = 1.4", "na = 1,4", "line 3.*na = 1,4.*decimal point"),
        ("na = 1.4", "na = 1.4\nna = 1.3", "given twice"),
        ("na = 1.4", "na = 1.4\nNA = 1.3", "given twice"),
        ("_um = 16", "_um = 16 um", "no unit"),
        ("_um = 16", "_um = 0.65", "sensor's own pixel"),
        ("[600, 620]", "0.61", "wavelength_nm = 0.61.*200"),
        ('"emccd"', '"cmos"', "'emccd', 'scmos' or 'ccd'"),
        (RIG, "", "holds no settings"),
        (RIG, "{\\rtf1\\ansi " + RIG, "plain text"),
    ],
    ids=lambda text: text[:16],
)
def test_wrong_setting_names_its_cause(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(RIG.replace(old, new))


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="Check the path"):
        Settings.load(tmp_path / "rig.toml")


def test_real_rigs(shared_data):
    paths = list(shared_data.glob("*/rig.toml"))
    assert paths
    for path in paths:
        masks = [channel.mask for channel in Settings.load(path).channels.values()]
        assert all(mask.file is None or mask.file.is_file() for mask in masks)
