import re
import tomllib
from pathlib import PureWindowsPath

import numpy as np
import pytest
import tifffile

from tetrascope import InputError, Settings, TetrascopeWarning
from tetrascope.acquisition import Rig
from tetrascope.acquisition.installations import STOCK_CONFIG, installations
from tetrascope.commissioning.draft import write_draft
from tetrascope.commissioning.draft_lines import Line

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
    "optics.sample_index",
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


def use_every_line(out):
    text = re.sub(r"(?m)^# (?!file)([\w.]+ = )", r"\1", out.read_text("utf-8"))
    out.write_text(text.replace('"?"', "5"), "utf-8")


def drafted(out, *lines):
    (config := out.with_name("lab.cfg")).write_text("\n".join(lines))
    return write_draft(out, config), Settings.load(out)


def test_without_a_configuration_every_guess_is_marked_and_printed(cli, out):
    result = cli("init", "--out", out)
    assert result.exit_code == 0
    assert Settings.load(out).hardware.draft
    for key in UNKNOWABLE | {"hardware.config"}:
        assert key in result.output
        assert re.search(rf"(?m)^{key.split('.')[-1]} = .*# CHECK", out.read_text("utf-8"))


def test_every_optional_line_is_a_valid_setting(out):
    write_draft(out)
    use_every_line(out)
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
        ("All.cfg", ("Andor", "TIZDrive", "AOTF491"), {"camera", "stage", "shutter"}),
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
    assert {key for key in ("camera", "stage", "shutter") if f"hardware.{key}" in doubts} == doubted
    settings = Settings.load(out)
    assert (settings.hardware.lasers, settings.hardware.channels, settings.hardware.xy_stage) == (
        {},
        {},
        None,
    )
    assert (settings.stage.min_um, settings.stage.max_um) == (None, None)
    use_every_line(out)
    assert Settings.load(out).hardware.xy_stage.reach_um == 5


def test_a_rig_with_lasers_a_lock_and_an_xy_stage(shared_data, out):
    doubts = write_draft(out, shared_data / "mm-cfg" / "All.cfg")
    assert {"hardware.focus_lock", "hardware.xy_stage", "hardware.lasers.AOTF639"} <= set(doubts)
    use_every_line(out)
    settings = Settings.load(out)
    hardware = settings.hardware
    assert (hardware.focus_lock, hardware.xy_stage.device) == ("TIPFSStatus", "ASI_XY")
    assert list(hardware.lasers) == [f"AOTF{nm}" for nm in (639, 561, 532, 491, 405)]
    assert list(hardware.channels["main"].presets) == ["Laserline"]
    assert hardware.channels["main"].properties == {"TILightPath": {"Label": "Left100"}}
    assert (settings.optics.na, settings.pixel_nm) == (1.49, 80)


def test_a_ceiling_or_a_reach_must_come_from_the_user(out):
    drafted(out, "Device,Red 640,Toptica_iBeamSmartCW,iBeamSmartCW", "Device,Table,Prior,XYStage")
    out.write_text(re.sub(r'(?m)^# ("Red|xy_stage)', r"\1", out.read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match=r'(?s)Red 640.max_power is still "\?".*reach_um is still "\?"'):
        Settings.load(out)
    out.write_text(out.read_text("utf-8").replace('"?"', "20"), "utf-8")
    laser = Settings.load(out).hardware.lasers["Red 640"]
    assert (laser.power_property, laser.switch_property) == ("Power (mW)", "Laser Operation")


@pytest.mark.parametrize(
    ("lines", "shutter", "doubt"),
    [
        (["Device,S,Vincent,VincentD1", "Property,Core,Shutter,S"], "S", None),
        (["Device,S,Arduino,Arduino-Shutter"], "S", "default shutter is not set"),
        (["Device,S,NikonTI,TIDiaShutter", "Property,Core,Shutter,S"], "S", "transmitted light"),
        (
            ["Device,S,NikonTI,TIDiaShutter", "Device,E,NikonTI,TIEpiShutter", "Property,Core,Shutter,S"],
            "E",
            "default shutter is S",
        ),
        (["Device,S,Vincent,VincentD1", "Device,L,Cobolt,Cobolt", "Property,Core,Shutter,S"], "S", "also L"),
        (["Device,Camera,Andor,Andor"], None, "none was found"),
    ],
)
def test_a_shutter_is_a_guess_unless_it_is_the_only_one(out, lines, shutter, doubt):
    doubts, settings = drafted(out, *lines)
    assert settings.hardware.shutter == shutter
    assert doubt in doubts["hardware.shutter"] if doubt else "hardware.shutter" not in doubts
    assert settings.hardware.without_shutter == ("refuse" if shutter else "ask")


def test_two_binned_scmos_cameras_and_a_stage_on_a_voltage(out):
    doubts, settings = drafted(
        out,
        "Device,Left,AndorSDK3,Andor sCMOS Camera",
        "Device,Right cam,AndorSDK3,Andor sCMOS Camera",
        "Device,Both,Utilities,Multi Camera",
        "Device,Z,Utilities,DA Z Stage",
        "Property,Core,Camera,Both",
        "Property,Core,Focus,Z",
        "ConfigGroup,System,Startup,Both,Physical Camera 1,Left",
        "ConfigGroup,System,Startup,Both,Physical Camera 2,Right cam",
        "ConfigGroup,System,Startup,Both,Physical Camera 3,Undefined",
        "ConfigGroup,System,Startup,Both,Binning,2x2",
    )
    assert [settings.hardware.channels[name].camera for name in settings.channels] == ["Left", "Right cam"]
    assert (settings.camera.kind, settings.hardware.binning, settings.pixel_nm) == ("scmos", 2, 130)
    assert "hardware.region" in doubts
    assert "only its command" in doubts["hardware.stage"]


FILLED_IN = {
    "na": 1.4,
    "immersion_index": 1.518,
    "sample_index": 1.33,
    "focus_direction": '"toward_sample"',
    "wavelength_nm": 670,
    "kind": '"none"',
}


def test_an_analysis_runs_on_no_guess(cli, out):
    assert cli("init", "--no-hardware", "--out", out).exit_code == 0
    assert "hardware" not in out.read_text("utf-8")
    with pytest.raises(InputError) as error:
        Settings.load(out)
    assert set(re.findall(r'(\S+) is still "\?"', str(error.value))) >= UNKNOWABLE
    assert cli("init", "--no-hardware", "--config", out, "--out", out.with_name("b")).exit_code == 2


def test_an_analysis_takes_what_its_stack_says(cli, tmp_path, out):
    header = {"axes": "ZCYX", "PhysicalSizeX": 0.107, "Channel": {"Name": ["Cy3", "Alexa 647"]}}
    tifffile.imwrite(stack := tmp_path / "a.ome.tif", np.ones((5, 2, 16, 16), np.uint16), metadata=header)
    assert cli("init", "--stack", stack, "--out", stack, "--overwrite").exit_code == 2
    assert "107 nm" in cli("init", "--stack", stack, "--out", out).output
    text = out.read_text("utf-8").replace('kind = "?"', 'kind = "scmos"', 1)
    out.write_text(re.sub(r'(?m)^(\w+) = "\?"', lambda key: f"{key[1]} = {FILLED_IN[key[1]]}", text), "utf-8")
    settings = Settings.load(out)
    assert (list(settings.channels), settings.hardware) == (["Cy3", "Alexa 647"], None)
    assert settings.pixel_nm == pytest.approx(107)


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
