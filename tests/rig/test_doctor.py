import re
import tomllib
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import rigs

from tetrascope import InputError, RigError
from tetrascope.acquisition import Rig, installations
from tetrascope.commissioning import installation, qt_probe
from tetrascope.commissioning.accessory_checks import check_shutter
from tetrascope.commissioning.doctor import check_rig
from tetrascope.commissioning.photon_transfer import measure_photon_transfer

RAMP = np.tile(np.linspace(0.5, 1.5, 64), (64, 1))


@pytest.fixture
def no_qt_probe(monkeypatch):
    monkeypatch.setattr(qt_probe, "_PROBE", "print('xcb')")


def problems(checks):
    return {
        check.name: f"{check.status} {check.finding} {check.fix}" for check in checks if check.status != "ok"
    }


def test_simulated_rig_passes_and_its_gain_is_printed_as_toml(cli):
    result = cli("doctor", "--simulate", "--photon-transfer")
    assert result.exit_code == 0
    assert "20.0 frames a second" in result.output
    printed = tomllib.loads(result.stdout.split("in rig.toml:")[1].split("\n\n")[0])
    true = {"em_gain": 100, "offset_adu": 100, "read_noise_adu": 5, "adu_per_photon": 10}
    assert printed == pytest.approx(true, rel=0.02)


@pytest.mark.usefixtures("no_qt_probe")
def test_exit_status(cli, tmp_path):
    assert cli("doctor").exit_code == 0
    result = cli("doctor", "--rig", files("tetrascope_configs") / "ixon_mcl.toml")
    assert (result.exit_code, "Andor, MCL_NanoDrive" in result.output) == (1, True)
    assert cli("doctor", "--rig", tmp_path / "absent.toml").exit_code == 2
    assert cli("doctor", "--photon-transfer").exit_code == 2


@pytest.mark.usefixtures("no_qt_probe")
@pytest.mark.parametrize(
    ("interface", "fix"),
    [
        (74, "pip install pymmcore==11.10.0.74.1"),
        (99, "pip install --upgrade pymmcore"),
        (71, "nightly"),
        (None, "64-bit"),
    ],
)
def test_installation_names_the_fix_for_its_adapters(monkeypatch, interface, fix):
    monkeypatch.setattr(installations, "installations", lambda: [Path("mm_test_adapters/libs"), Path("MM")])
    monkeypatch.setattr(installations, "interface_of", lambda folder: interface)
    found = problems(installation.check_installation())
    assert set(found) == {"Adapters", "Test adapters"}
    assert found["Adapters"].startswith("fail")
    assert fix in found["Adapters"]
    assert "uninstall mm-test-adapters" in found["Test adapters"]


def test_mismatched_adapters_are_not_loaded(monkeypatch, make_settings):
    monkeypatch.setattr(installations, "interface_of", lambda folder: 74)
    with pytest.raises(RigError, match="pip install pymmcore=="):
        Rig.open(make_settings(config="MMConfig_demo.cfg"))


def test_missing_display_cache_and_micro_manager_are_reported(monkeypatch):
    monkeypatch.setattr(qt_probe, "_PROBE", "raise SystemExit(134)")
    monkeypatch.setattr(installations, "installations", list)
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    found = {name: text.split()[0] for name, text in problems(installation.check_installation()).items()}
    assert found == {"Window": "warn", "Micro-Manager": "warn", "Compiled code": "fail"}


@pytest.mark.parametrize(
    ("settings", "fault", "name", "words"),
    [
        ({"hardware": {"camera_properties": {"Binning": 2}}}, None, "Frames", "warn .*bins by 2"),
        ({"scan": {"frames_per_step": 1000, "step_um": 0.01}}, None, "Frames", r"warn .*6\.6 GB.*region"),
        ({"camera": {"kind": "scmos"}}, None, "Camera", "warn .*denoising"),
        ({"stage": {"max_um": 50.5}}, None, "Stage travel", "fail .*max_um"),
        ({"hardware": {"stage_profile": "generic"}}, None, "Stage travel", "warn .*min_um"),
        ({}, "stage_sticks", "Step response", "fail .*focus lock"),
        (
            {"hardware": {"camera_properties": {"FrameTransfer": "Off"}}, "scan": {"exposure_ms": 10}},
            None,
            "Frame rate",
            "warn .*frame transfer",
        ),
        (
            {"scan": {"exposure_ms": 1}, "hardware": {"camera_properties": {"ReadoutMode": "1.000 MHz"}}},
            None,
            "Frame rate",
            "fail .*faster readout",
        ),
        ({}, "camera_raises", "Frame rate", "fail .*lost the camera"),
        ({"camera": {"offset_adu": 200}}, None, "Dark level", r"fail .*offset_adu = (100\.0|99\.9)"),
        (
            {"hardware": {"camera_profile": "generic"}, "camera": {"kind": "emccd"}},
            None,
            "Camera",
            "warn .*profile",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*its readout time")
def test_each_problem_fails_its_own_check(make_rig, assert_safe, settings, fault, name, words):
    rig = make_rig(lambda z_um, time_s: np.ones((128, 128)), **settings)
    if fault:
        rig.core.faults.inject(fault)
    found = problems(check_rig(rig))
    assert re.match(words, found.pop(name))
    assert set(found) <= ({"Frame rate"} if name == "Camera" else set())
    assert_safe(rig)


@pytest.mark.usefixtures("no_qt_probe")
def test_settings_for_analysis_alone_and_their_mask(cli, tmp_path):
    (path := tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    result = cli("doctor", "--rig", path)
    assert (result.exit_code, "for analysis alone" in result.output) == (0, True)
    path.write_text(re.sub(r"mask = .*", 'mask = { kind = "phase", file = "lost.npy" }', rigs.SMALL_TOML))
    result = cli("doctor", "--rig", path)
    assert result.exit_code == 1
    assert re.search(r"FAIL +Optics .*lost\.npy", result.output)


@pytest.mark.usefixtures("no_qt_probe", "one_bead")
def test_a_draft_and_a_missing_shutter_are_told_before_anything_moves(cli, edited_config, monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    config = edited_config(source="simulated.cfg", replace={"#py Property,Core,Shutter,Shutter": ""})
    hardware = f"\n[hardware]\ndraft = true\nconfig = '{config}'\n"
    config.with_name("rig.toml").write_text(rigs.SMALL_TOML + hardware, "utf-8")
    monkeypatch.setattr("tetrascope.commissioning.doctor.check_rig", stop)
    output = cli("doctor", "--simulate", "--rig", config.with_name("rig.toml")).output
    assert re.findall(r"FAIL +(\w+)", output) == ["Settings", "Shutter"]


@pytest.mark.parametrize("tables", [{"hardware": {"without_shutter": "ask"}}, {"scan": {"dark_frames": 0}}])
def test_a_rig_that_means_to_do_without_a_shutter_is_warned(make_rig, edited_config, tables):
    config = edited_config(source="simulated.cfg", replace={"#py Property,Core,Shutter,Shutter": ""})
    assert check_shutter(make_rig(config=config, **tables)).status == "warn"


def test_an_automated_rig_passes_in_the_dark_and_is_left_as_found(make_automated, assert_safe):
    rig = make_automated(hardware={"xy_stage": {"reach_um": 100}})
    rig.focus_lock.switch(True)
    start_um, lit = rig.xy_stage.measure_um(), []
    for laser in rig.lasers.values():
        laser.switch = lambda is_on, switch=laser.switch: (lit.append(is_on), switch(is_on))
    checks = {check.name: check for check in check_rig(rig)}
    assert not problems(checks.values())
    assert "excitation at 50 of at most 150" in checks["Lasers"].finding
    assert "switches off" in checks["Focus lock"].finding
    assert "100 µm each way" in checks["XY stage"].finding
    assert (rig.focus_lock.is_on, rig.xy_stage.measure_um(), any(lit)) == (True, start_um, False)
    assert_safe(rig)


@pytest.mark.parametrize(
    ("xy_stage", "fault", "words"),
    [
        ({"reach_um": 100}, "xy_stage_sticks", "fail .*free to move"),
        ({"min_x_um": 0, "max_x_um": 100, "min_y_um": 0, "max_y_um": 100}, None, "fail .*beyond the limits"),
        ({"reach_um": 12}, None, "warn .*only 12 µm"),
    ],
)
def test_an_xy_stage_that_cannot_cover_the_field(make_automated, xy_stage, fault, words):
    rig = make_automated(lambda z_um, time_s: np.ones((16, 256)), hardware={"xy_stage": xy_stage})
    if fault:
        rig.core.faults.inject(fault)
    assert re.match(words, problems(check_rig(rig))["XY stage"])


def test_a_laser_without_a_ceiling_or_that_is_on(make_automated, monkeypatch):
    rig = make_automated()
    rig.lasers["activation"].switch(True)
    assert re.match("fail activation reads on", problems(check_rig(rig))["Lasers"])
    rig, adapters = make_automated(hardware={"lasers": {}}), {"Excitation": "Cobolt"}
    monkeypatch.setattr(rig.core, "getDeviceLibrary", lambda label: adapters.get(label, ""))
    assert re.match("warn the power of Excitation has no ceiling", problems(check_rig(rig))["Lasers"])


@pytest.mark.parametrize(
    ("stage", "profile", "expected"),
    [
        ("VoltageStage", "da", {"Stage travel": "warn .*typed", "Step response": "warn .*its command"}),
        ("TypedLimitStage", "pi", {"Stage travel": "warn .*typed"}),
    ],
)
def test_what_a_stage_cannot_prove_is_not_passed(make_rig, edited_config, stage, profile, expected):
    config = edited_config(source="simulated.cfg", replace={"piezo,Piezo": f"stages,{stage}"})
    found = problems(check_rig(make_rig(config=config, hardware={"stage_profile": profile})))
    assert set(found) == set(expected)
    assert all(re.match(words, found[name]) for name, words in expected.items())


def test_suggested_settling_time_mends_a_slow_stage(make_rig):
    def complaint(settle_ms):
        rig = make_rig(stage={"settle_ms": settle_ms})
        rig.core.faults.inject("stage_slow")
        with warnings.catch_warnings(action="ignore"):
            return problems(check_rig(rig)).get("Step response")

    suggested_ms = int(re.search(r"settle_ms = (\d+)", complaint(100))[1])
    assert suggested_ms == pytest.approx(1.3 * 100 * np.log(2 / 0.01), rel=0.1)
    assert complaint(suggested_ms) is None


def test_light_that_passes_the_shutter_is_found(rig):
    rig.core.python_devices["Camera"]._light = lambda time_s: np.full((24, 32), 20.0)
    assert "Not dark" in problems(check_rig(rig))["Dark level"]


@pytest.mark.parametrize(("em_gain", "rate", "adu_per_photon"), [(100, 2e3, 10), (30, 2e4, 3), (1, 1e6, 0.1)])
def test_photon_transfer_finds_the_true_values(make_rig, assert_safe, em_gain, rate, adu_per_photon):
    rig = make_rig(lambda z_um, time_s: rate * RAMP, camera={"em_gain": em_gain})
    result = measure_photon_transfer(rig)
    found = result.offset_adu, result.read_noise_adu, result.adu_per_photon
    assert found == pytest.approx((100, 5, adu_per_photon), rel=0.03)
    assert rig.exposure_ms == 50
    assert_safe(rig)


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        (lambda z_um, time_s: 0 * RAMP, "too weak"),
        (lambda z_um, time_s: 0.2 * RAMP, "too weak"),
        (lambda z_um, time_s: 2e3 * RAMP[:16, :16], "Too few pixels"),
        (lambda z_um, time_s: 1e5 * RAMP, "saturate"),
        (lambda z_um, time_s: 1e7 * RAMP, "saturate"),
        (lambda z_um, time_s: 2e3 * RAMP * (1 + 0.2 * np.sin(50 * time_s)), "unsteady"),
        (
            lambda z_um, time_s: 2e3 * np.random.default_rng(int(1e3 * time_s)).uniform(0.8, 1.2, RAMP.shape),
            "disagree",
        ),
    ],
)
def test_photon_transfer_refuses_rather_than_guess(make_rig, assert_safe, scene, cause):
    rig = make_rig(scene)
    with pytest.raises(RigError, match=cause):
        measure_photon_transfer(rig)
    assert_safe(rig)


def test_photon_transfer_must_know_whether_the_sensor_multiplies(make_rig):
    rig = make_rig(hardware={"camera_profile": "generic"}, camera={"kind": None})
    with pytest.raises(InputError, match=r"camera\.kind"):
        measure_photon_transfer(rig)
