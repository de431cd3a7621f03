"""Lasers, rigs with no shutter, and the System/Shutdown preset."""

import io
from itertools import islice

import pytest
import rigs
from useq import MDASequence, Position

from tetrascope import Controller, InputError, RigError, TetrascopeWarning
from tetrascope.acquisition import Rig, scan_frames, sequence_frames

NO_SHUTTER = {"#py Property,Core,Shutter,Shutter": ""}
SHUTDOWN = "#py ConfigGroup,System,Shutdown,"
EXCITATION = {"device": "Excitation", "power_property": "Power", "max_power": 150}


def lasers_of(rig):
    return [rig.core.python_devices[label] for label in ("Excitation", "Activation")]


def signal_adu(frames):
    return [frame.image.mean() - 100 for frame in frames]


def test_power_changes_between_frames_while_the_camera_runs_on(make_automated):
    rig = make_automated()
    excitation, activation = lasers_of(rig)
    frames, seen = rig.frames(4), []
    for name, power in (("excitation", 100), ("activation", 2.5), ("excitation", 0), ("activation", 0)):
        frame = next(frames)
        seen.append((round(frame.image.mean() - 100, -2), activation.output_mw, frame.info.time_s))
        rig.set_laser_power(name, power)
    assert seen == [(1000, 0, 0), (2000, 0, 0.05), (2000, 2.5, 0.1), (0, 2.5, pytest.approx(0.15))]
    assert not activation.is_on
    frames.close()
    assert (excitation.power_mw, activation.power_mw) == (50, 1)


@pytest.mark.parametrize("ending", ["done", "camera_raises", "stage_sticks", "Ctrl-C", "closed"])
def test_lasers_are_off_and_as_found_after_any_ending(make_automated, ending):
    rig = make_automated()
    lasers = lasers_of(rig)
    rig.set_laser_power("excitation", 120)
    rig.set_laser_power("activation", 5)
    assert [laser.output_mw for laser in lasers] == [0, 0]
    frames = scan_frames(rig, 50)
    assert signal_adu(islice(frames, 3)) == pytest.approx([0, 0, 2400], abs=50)
    assert [laser.output_mw for laser in lasers] == [120, 5]
    if ending == "done":
        list(frames)
    elif ending == "closed":
        rig.close()
    elif ending == "Ctrl-C":
        with pytest.raises(KeyboardInterrupt):
            frames.throw(KeyboardInterrupt)
    else:
        rig.core.faults.inject(ending)
        with pytest.raises(RigError):
            list(frames)
    assert [(laser.is_on, laser.power_mw) for laser in lasers] == [(False, 50), (False, 1)]


def test_laser_that_stays_on_is_named_and_left_at_no_power(make_automated):
    rig = make_automated()
    frames = rig.frames(2)
    next(frames)
    rig.core.faults.inject("laser_sticks")
    with pytest.raises(RigError, match="excitation may still be on"):
        list(frames)
    assert lasers_of(rig)[0].output_mw == 0
    rig.core.faults.clear()


def test_laser_with_no_switch_is_off_at_power_0(make_automated):
    activation = {"device": "Activation", "power_property": "Power (mW)", "max_power": 9}
    with pytest.raises(InputError, match="needs a switch_property"):
        make_automated(hardware={"lasers": {"uv": activation}})
    rig = make_automated(hardware={"lasers": {"uv": activation | {"power": 3}}})
    device = lasers_of(rig)[1]
    assert [device.power_mw, *(device.power_mw for _ in rig.frames(1)), device.power_mw] == [0, 3, 0]


def test_no_path_passes_the_ceiling(make_automated, edited_config):
    config = edited_config(
        "#py ConfigGroup,Power,Full,Excitation,Power,200", f"{SHUTDOWN}Excitation,Power,199"
    )
    rig, setting = make_automated(config=config), ("Excitation", "Power", 150.5)
    laser = lasers_of(rig)[0]
    for attempt in (
        lambda: rig.set_laser_power("excitation", 151),
        lambda: rig.set_laser_power("excitation", float("nan")),
        lambda: sequence_frames(rig, MDASequence(channels=[{"group": "Power", "config": "Full"}])),
        lambda: sequence_frames(rig, MDASequence(stage_positions=[Position(z=50, properties=[setting])])),
        lambda: make_automated(
            config=config, hardware={"channels": {"main": {"presets": {"Power": "Full"}}}}
        ),
        lambda: make_automated(
            hardware={"channels": {"main": {"properties": {"Excitation": {"Power": 151}}}}}
        ),
        lambda: make_automated(config=edited_config("#py ConfigGroup,System,Startup,Excitation,Power,160")),
        lambda: make_automated(hardware={"lasers": {"red": EXCITATION | {"power": 151}}}),
    ):
        with pytest.raises(InputError, match="max_power"):
            attempt()
    rig.close()
    assert laser.peak_power_mw == 50


def test_power_found_above_the_ceiling_is_lowered_before_it_shines(make_automated, make_settings):
    core = make_automated().core
    core.setProperty("Excitation", "Power", 200)
    with pytest.warns(TetrascopeWarning, match="at its ceiling"):
        rig = Rig(core, make_settings(hardware={"lasers": {"red": EXCITATION}}))
    with rig:
        assert signal_adu(rig.frames(1)) == pytest.approx([3000], rel=0.03)
    assert core.getProperty("Excitation", "Power") == 150


def test_laser_that_reads_above_its_ceiling_goes_off_in_the_middle_of_a_burst(make_automated):
    rig = make_automated()
    laser, frames = lasers_of(rig)[0], rig.frames(3)
    next(frames)
    laser.register_property("Power", getter=lambda _: 180.0, setter=lambda *_: None, property_type=float)
    with pytest.raises(RigError, match="reads 180, above its ceiling"):
        rig.set_laser_power("excitation", 60)
    assert not laser.is_on
    with pytest.raises(RigError, match="may not be restored"):
        list(frames)


def test_two_names_for_one_laser_cannot_give_it_two_ceilings(make_automated):
    with pytest.raises(InputError, match="same power_property"):
        make_automated(hardware={"lasers": {"low": EXCITATION, "high": EXCITATION | {"max_power": 200}}})


def test_lines_of_one_light_engine_are_kept_dark_by_their_power(make_automated, make_settings):
    core = make_automated().core
    core.python_devices["Excitation"].register_property("Violet", default_value=30.0)
    violet = {"device": "Excitation", "power_property": "Violet", "power": 0, "max_power": 40}
    with Rig(core, make_settings(hardware={"lasers": {"red": EXCITATION, "violet": violet}})) as rig:
        seen = []
        for power, frame in zip((5, 0, 0), rig.frames(3), strict=True):
            seen.append((round(frame.image.mean(), -2), float(core.getProperty("Excitation", "Violet"))))
            rig.set_laser_power("violet", power)
    assert seen == [(1100, 0), (1100, 5), (1100, 0)]
    assert float(core.getProperty("Excitation", "Violet")) == 30


def test_sequence_sets_a_laser_only_for_its_frames(make_automated):
    rig = make_automated()
    settings = [("Excitation", "Power", 25), ("Excitation", "State", 0)]
    sequence = MDASequence(stage_positions=[Position(z=50, properties=[each]) for each in settings])
    assert signal_adu([*sequence_frames(rig, sequence), *rig.frames(1)]) == pytest.approx(
        [500, 0, 1000], abs=30
    )


def test_laser_that_loading_switches_on_goes_off_at_once(make_automated, edited_config):
    rig = make_automated(config=edited_config("#py Property,Activation,Laser Operation,On"))
    assert not lasers_of(rig)[1].is_on


def test_lasers_give_dark_frames_without_a_shutter(make_automated, edited_config):
    rig = make_automated(config=edited_config(replace=NO_SHUTTER))
    assert signal_adu(islice(scan_frames(rig, 50), 3)) == pytest.approx([0, 0, 1000], abs=30)


@pytest.mark.parametrize(("choice", "message"), [("refuse", "need a shutter"), ("ask", "no terminal")])
def test_rig_with_no_shutter_is_told_before_anything_moves(edited_config, tmp_path, choice, message):
    config = edited_config(source="simulated.cfg", replace=NO_SHUTTER)
    with Controller.simulated(rigs.settings(hardware={"config": config, "without_shutter": choice})) as scope:
        scope.ask = None
        with pytest.raises(InputError, match=message):
            scope.calibrate(tmp_path / "out")
        assert scope.core.clock.time_s == 0


def test_rig_with_no_shutter_asks_at_the_terminal(make_rig, edited_config, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", keys := io.StringIO("\n\n"))
    monkeypatch.setattr(keys, "isatty", lambda: True)
    config = edited_config(source="simulated.cfg", replace=NO_SHUTTER)
    frames = scan_frames(make_rig(config=config, hardware={"without_shutter": "ask"}), 50)
    heard = [(frame.info.kind, capsys.readouterr().err[:15]) for frame in islice(frames, 4)]
    assert heard == [("dark", "Block the light"), ("dark", ""), ("scan", "Let the light t"), ("scan", "")]


@pytest.mark.parametrize(
    ("choice", "is_on", "lower_limit_um"),
    [("keep_position", False, 0), ("whole", False, 7), ("none", True, 0)],
)
def test_shutdown_preset_runs_on_closing(make_rig, edited_config, choice, is_on, lower_limit_um):
    config = edited_config(
        "#py Property,Activation,Laser Operation,On",
        f"{SHUTDOWN}Z,Lower Limit (um),7",
        f"{SHUTDOWN}Activation,Laser Operation,Off",
    )
    rig = make_rig(config=config, hardware={"shutdown_preset": choice})
    laser, piezo = lasers_of(rig)[1], rig.core.python_devices["Z"]
    Rig(rig.core, rig.settings).close()  # a borrowed core is its owner's to shut down
    assert laser.is_on
    rig.close()
    assert (laser.is_on, piezo.get_property_value("Lower Limit (um)")) == (is_on, lower_limit_um)


def test_shutdown_preset_goes_on_past_a_failure_and_runs_if_the_settings_are_wrong(
    make_rig, edited_config, monkeypatch
):
    switched = []
    monkeypatch.setattr(
        "tetrascope_devices.lasers.Source._switch", lambda laser, is_on: switched.append(is_on)
    )
    config = edited_config(f"{SHUTDOWN}Wheel,Label,9", f"{SHUTDOWN}Activation,Laser Operation,Off")
    with (
        pytest.warns(TetrascopeWarning, match="Label of Wheel"),
        pytest.raises(InputError, match="max_em_gain"),
    ):
        make_rig(config=config, camera={"em_gain": 400})
    assert switched == [False]
