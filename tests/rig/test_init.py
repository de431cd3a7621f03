import re
import tomllib
from pathlib import PureWindowsPath

import pytest

from tetrascope import Settings, TetrascopeWarning
from tetrascope.acquisition import Rig
from tetrascope.acquisition.installations import STOCK_CONFIG, installations
from tetrascope.commissioning.draft import Line, write_draft

LAB = """\
# 16 µm pixels
Device,Webcam,OpenCVgrabber,OpenCVgrabber
Device,Caméra "EM",Andor,Andor
Device,Drive,NikonTI,TIZDrive
Device,Fine,PI_GCS_2,PIZStage\x20
Device,Laser,Arduino,Arduino-Shutter
Property,Caméra "EM",Camera,| iXon Ultra | DU897 | 1 |
Property,Core,Camera,Webcam
Property,Core,Focus,Fine
Property,Core,Focus,Drive
FocusDirection,Drive,1
FocusDirection,Fine,-1
Label,Turret,0,Apo 60x NA 1.49
ConfigGroup,System,Startup,Core,Shutter,Laser
ConfigPixelSize,Wide,Core,Camera,Webcam
PixelSize_um,Wide,0.05
ConfigPixelSize,Fine,Core,Camera,Caméra "EM"
PixelSize_um,Fine,0.16
"""
UNKNOWABLE = {
    "optics.na",
    "optics.magnification",
    "camera.pixel_size_um",
    "stage.focus_direction",
    "channels.main.wavelength_nm",
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rig.toml"


def labels(out):
    hardware = Settings.load(out).hardware
    return hardware.camera, hardware.stage, hardware.shutter


def test_without_a_configuration_every_guess_is_marked_and_printed(cli, out):
    result = cli("init", "--out", out)
    assert result.exit_code == 0
    assert Settings.load(out).hardware.draft
    for key in UNKNOWABLE | {"hardware.config"}:
        assert key in result.output
        assert re.search(rf"(?m)^{key.split('.')[-1]} = .*# CHECK", out.read_text("utf-8"))


def test_every_optional_line_is_a_valid_setting(out):
    write_draft(out)
    out.write_text(re.sub(r"(?m)^# (?!file)(\w+ = )", r"\1", out.read_text("utf-8")), "utf-8")
    settings = Settings.load(out)
    assert (settings.stage.max_um, settings.hardware.camera_properties) == (
        100,
        {"ReadoutMode": "10.000 MHz"},
    )


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_emccd_and_piezo_are_preferred_to_the_defaults(tmp_path, out, encoding, newline):
    config = tmp_path / "my lab" / "lab.cfg"
    config.parent.mkdir()
    config.write_text(LAB, encoding, newline=newline)
    doubts, settings = write_draft(out, config), Settings.load(out)
    assert labels(out) == ('Caméra "EM"', "Fine", "Laser")
    assert (settings.hardware.config, settings.stage.focus_direction) == (config, "away_from_sample")
    assert UNKNOWABLE | {"hardware.camera", "hardware.stage"} <= set(doubts)
    assert "camera.kind" not in doubts
    assert "Apo 60x NA 1.49" in doubts["optics.na"]
    assert doubts["optics.magnification"].endswith("pixels are 0.16 µm (Fine)")


@pytest.mark.parametrize("path", [r"C:\Users\new\µ #1\it's.cfg", r"\\server\users\lab.cfg"])
def test_windows_paths_are_valid_toml(path):
    for written in (path, PureWindowsPath(path).as_posix()):
        assert PureWindowsPath(tomllib.loads(str(Line("config", written)))["config"]) == PureWindowsPath(path)


@pytest.mark.parametrize(
    ("name", "expected", "doubted"),
    [
        ("All.cfg", ("Andor", "TIZDrive", "TIAuxShutter"), {"camera", "stage"}),
        ("MMConfig_TiVng2.cfg", ("Hamamatsu_DCAM", "MCL Z Piezo", "Arduino"), set()),
        ("MMConfig_MCL_NanoDrive.cfg", ("Camera", "MCL NanoDrive Z Stage", "Shutter"), set()),
        ("MMConfig_iXon.cfg", ("Andor", None, None), {"stage", "shutter"}),
    ],
)
def test_real_configurations_are_read_and_never_loaded(
    shared_data, out, monkeypatch, name, expected, doubted
):
    doubts = write_draft(out, shared_data / "mm-cfg" / name)
    assert labels(out) == expected
    assert {key.removeprefix("hardware.") for key in doubts if key.startswith("hardware.")} == doubted


def test_draft_opens_its_rig_with_a_warning(out):
    write_draft(out, next(path for folder in installations() if (path := folder / STOCK_CONFIG).is_file()))
    with pytest.warns(TetrascopeWarning, match="still a draft"), Rig.open(Settings.load(out)) as rig:
        assert len(list(rig.frames(1))) == 1


def test_nothing_is_overwritten_unasked(cli, tmp_path, out):
    out.write_text("precious")
    assert (cli("init", "--out", out).exit_code, out.read_text()) == (2, "precious")
    assert cli("init", "--out", out, "--config", out, "--overwrite").exit_code == 2
    assert cli("init", "--out", out, "--overwrite").exit_code == 0


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "Check the path"), (b"", "Wizard"), (b"\x89PNG\0\1", "Wizard")]
)
def test_what_is_no_configuration_is_refused(cli, tmp_path, out, content, cause):
    if content is not None:
        (tmp_path / "lab.cfg").write_bytes(content)
    result = cli("init", "--config", tmp_path / "lab.cfg", "--out", out)
    assert (result.exit_code, cause in result.output, out.exists()) == (2, True, False)
