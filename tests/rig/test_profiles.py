import threading
from importlib.resources import files

import pytest

from tetrascope import InputError, RigError, Settings, Stopped, TetrascopeWarning
from tetrascope.acquisition import Rig, scan_frames
from tetrascope.acquisition.config_file import read_config
from tetrascope.acquisition.profiles import CAMERAS, STAGES

COLDER = {"camera_properties": {"CCDTemperatureSetPoint": -90}}


def camera_writes(rig):
    """A list that fills with each (property, value) written to the camera."""
    writes, write = [], rig.core.setProperty

    def spy(label, name, value):
        writes.append((name, value))
        write(label, name, value)

    rig.core.setProperty = spy
    return writes


def test_ixon_gets_amplifier_readout_frame_transfer_and_gain_in_that_order(make_rig):
    rig = make_rig(
        camera={"em_gain": 50},
        hardware={"camera_properties": {"Pre-Amp-Gain": 2, "ReadoutMode": "5.000 MHz"}},
    )
    own = {"Output_Amplifier": "Conventional", "EMSwitch": "Off", "ReadoutMode": "1.000 MHz"}
    for name, value in own.items():
        rig.core.setProperty("Camera", name, value)
    writes = camera_writes(rig)
    with rig.session():
        assert writes == [
            ("Output_Amplifier", "Electron Multiplying"),
            ("EMSwitch", "On"),
            ("ReadoutMode", "5.000 MHz"),
            ("Pre-Amp-Gain", "2.00"),
            ("FrameTransfer", "On"),
            ("Gain", "50"),
        ]
        assert dict(writes).items() <= rig.describe()["devices"]["camera"]["properties"].items()
        assert next(rig.frames(1)).image.mean() == pytest.approx(1100, rel=0.02)
    assert {name: rig.core.getProperty("Camera", name) for name in own} == own


def test_lab_can_choose_the_conventional_amplifier(make_rig):
    rig = make_rig(hardware={"camera_properties": {"Output_Amplifier": "Conventional"}})
    (frame,) = rig.frames(1)
    assert (rig.em_gain, frame.image.mean()) == (1, pytest.approx(110, abs=1))
    with pytest.raises(InputError, match="applies no EM gain"):
        rig.em_gain = 100


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"Gain": 1000}, r"camera\.em_gain"),
        ({"Exposure": 5}, r"scan\.exposure_ms"),
        ({"Frametransfer": "On"}, "It has: .*FrameTransfer"),
        ({"ActualInterval-ms": 5}, "no property"),
        ({"ReadoutMode": "17 MHz"}, "one of: 10.000 MHz"),
    ],
)
def test_wrong_camera_property_names_the_fix(make_rig, properties, cause):
    with pytest.raises(InputError, match=cause):
        make_rig(hardware={"camera_properties": properties}).describe()


def test_setting_that_does_not_take_is_an_error(rig, monkeypatch):
    rig.core.setProperty("Camera", "EMSwitch", "Off")
    monkeypatch.setattr(rig.core, "setProperty", lambda *setting: None)
    with pytest.raises(RigError, match="EMSwitch of Camera was set to On but reads Off"):
        next(rig.frames(1))


def test_scan_waits_for_the_cooler_once_and_says_so(make_rig):
    rig, reports = make_rig(hardware=COLDER), []
    with pytest.warns(TetrascopeWarning, match="-70 °C, not yet at -90 °C. Waiting up to 600 s"):
        first, *_ = scan_frames(rig, 50, progress=lambda *report: reports.append(report))
    cooling = [done for step, done, total in reports if step == "Cooling the camera"]
    assert (cooling[0], cooling[-1], sorted(cooling)) == (0, 20, cooling)
    assert first.info.time_s == pytest.approx(70, abs=1)  # ln(20 / 2) time constants
    start_s = rig.time_s
    assert next(rig.frames(1)).info.time_s == pytest.approx(start_s)


@pytest.mark.filterwarnings("ignore:Camera is at")
def test_wait_for_the_cooler_is_limited_and_can_be_stopped(make_rig, assert_safe):
    rig, stop = make_rig(hardware=COLDER | {"cooling_timeout_s": 5}), threading.Event()
    with pytest.raises(RigError, match=r"after 5 s, not at -90 °C.*cooling_timeout_s"):
        next(rig.frames(1))
    with pytest.raises(Stopped):
        next(scan_frames(rig, 50, stop=stop, progress=lambda *report: stop.set()))
    assert rig.time_s == pytest.approx(6)
    assert_safe(rig)


def test_no_cooling_timeout_images_at_once_with_a_warning(make_rig):
    rig = make_rig(hardware=COLDER | {"cooling_timeout_s": 0})
    with pytest.warns(TetrascopeWarning, match="will drift"):
        assert next(rig.frames(1)).info.time_s == 0


def test_photometrics_profile(rig, make_settings):
    camera = rig.core.python_devices["Camera"]
    camera.register_property("MultiplierGain", default_value=1, limits=(1, 1000))
    for name, choices in {
        "Port": ("Normal", "Multiplication Gain"),
        "TriggerMode": ("Strobed", "Timed"),
        "PMode": ("Normal", "Frame Transfer"),
    }.items():
        camera.register_property(name, default_value=choices[0], allowed_values=choices)
    writes = camera_writes(rig)
    with Rig(rig.core, make_settings(hardware={"camera_profile": "photometrics"})) as other, other.session():
        assert [value for _, value in writes] == ["Multiplication Gain", "Timed", "Frame Transfer", "100"]
    assert (camera.get_property_value("Port"), camera.get_property_value("MultiplierGain")) == ("Normal", 1)


def test_generic_camera_is_left_alone_but_for_its_exposure(make_rig):
    rig = make_rig(hardware={"camera_profile": "generic"})
    writes = camera_writes(rig)
    assert (len(list(rig.frames(2))), rig.em_gain, writes) == (2, None, [])


def test_pi_travel_is_its_limit_property(make_rig):
    rig = make_rig(hardware={"stage_profile": "pi"})
    rig.core.python_devices["Z"].register_property("Limit_um", default_value=50.5)
    with pytest.raises(InputError, match=r"0 to 50\.5 µm"):
        scan_frames(rig, 50)


def test_template_names_the_devices_that_the_profiles_know():
    hardware = Settings.load(str(files("tetrascope_configs") / "ixon_mcl.toml")).hardware
    config = read_config(hardware.config)
    camera, stage = (config.devices[config.role(role)] for role in ("Camera", "Focus"))
    assert camera.adapter in CAMERAS["andor"].adapters
    assert (stage.adapter, stage.name) == (STAGES["mcl"].adapters[0], STAGES["mcl"].device)
    assert hardware.draft
