"""Channels with presets of their own, colours taken in turn, and a Multi Camera."""

import numpy as np
import pytest
import rigs
from useq import MDASequence

from tetrascope import Controller, InputError
from tetrascope.acquisition import Rig, scan_frames, sequence_frames
from tetrascope.settings import SIDE_BY_SIDE, validate_settings

CHANNEL = {"wavelength_nm": 610, "mask": {"kind": "none"}}
BOTH = {"red": CHANNEL, "green": CHANNEL}
IN_TURN = {
    "red": {"presets": {"Channel": "2"}, "properties": {"Excitation": {"Power": 25}}},
    "green": {"presets": {" Channel": 3}, "lasers": ["activation"]},
}
MULTI = """
Property,Core,Initialize,0
Device,Hub,DemoCamera,DHub
Device,Left,DemoCamera,DCam
Device,Right,DemoCamera,DCam
Device,Z,DemoCamera,DStage
Device,Both,Utilities,Multi Camera
Property,Core,Initialize,1
Property,Both,Physical Camera 1,Left
Property,Both,Physical Camera 2,Right
Property,Left,Mode,Noise
Property,Right,Mode,Noise
Property,Left,Photon Flux,5
Property,Right,Photon Flux,95
Property,Core,Camera,Both
Property,Core,Focus,Z
"""


def with_regions(*lefts_px):
    regions = [{"x_px": x_px, "y_px": 0, "width_px": 16, "height_px": 24} for x_px in lefts_px]
    return {name: CHANNEL | {"region": region} for name, region in zip(BOTH, regions, strict=True)}


def halves_adu(frame):
    return [half.mean() - 100 for half in np.hsplit(frame.image, 2)]


@pytest.mark.parametrize(("channels", "shape"), [(BOTH, (24, 64)), (with_regions(0, 16), (24, 32))])
def test_each_colour_is_taken_with_its_own_filter_and_lasers(make_automated, channels, shape):
    seen = []

    def scene(z_um, time_s):
        if seen:
            devices = rig.core.python_devices
            seen.append((devices["Wheel"].get_property_value("Label"), devices["Activation"].output_mw))
        return np.full((24, 32), 2000.0)

    rig = make_automated(scene, channels=channels, hardware={"channels": IN_TURN})
    rig.set_laser_power("activation", 4)
    seen.append("loaded")
    frames = list(rig.frames(2))
    assert seen[1:] == [("2", 0), ("3", 4)] * 2
    assert [frame.image.shape for frame in frames] == [rig.roi.shape] * 2 == [shape] * 2
    assert np.array([halves_adu(frame) for frame in frames]) == pytest.approx(
        np.tile([500, 1000], (2, 1)), rel=0.04
    )
    assert rig.core.getProperty("Wheel", "Label") == "1"
    assert rig.describe().get(SIDE_BY_SIDE) == (list(BOTH) if channels is BOTH else None)


def test_scan_in_turn_is_dark_when_it_should_be_and_is_undone_after_ctrl_c(make_automated, assert_safe):
    rig = make_automated(channels=BOTH, hardware={"channels": IN_TURN})
    frames = scan_frames(rig, 50)
    levels = [halves_adu(next(frames)) for _ in range(4)]
    assert np.array(levels) == pytest.approx(np.repeat([[0, 0], [500, 1000]], 2, axis=0), abs=30)
    with pytest.raises(KeyboardInterrupt):
        frames.throw(KeyboardInterrupt)
    assert_safe(rig)
    assert (rig.core.getProperty("Wheel", "Label"), rig.core.getShutterOpen("Excitation")) == ("1", False)


def test_what_one_colour_sets_does_not_carry_over_to_the_next(make_automated):
    rig = make_automated(
        channels=BOTH, hardware={"channels": {"red": {"properties": {"Camera": {"Pre-Amp-Gain": 2}}}}}
    )
    assert [halves_adu(frame) for frame in rig.frames(2)] == [pytest.approx([2000, 1000], rel=0.04)] * 2


def test_shutter_that_a_preset_opens_is_closed_for_dark_frames(make_rig):
    rig = make_rig(
        config="automated.cfg", hardware={"channels": {"main": {"properties": {"Excitation": {"State": 1}}}}}
    )
    frames = scan_frames(rig, 50)
    assert [rig.core.getShutterOpen("Excitation") for _ in frames][:3] == [False, False, True]
    assert not rig.core.getShutterOpen("Excitation")


@pytest.mark.parametrize(
    ("channels", "entries", "cause"),
    [
        (BOTH, {}, "each needs a region"),
        (with_regions(0, 8), IN_TURN, "regions that overlap"),
        (
            BOTH,
            {"red": {"presets": {"Channel": "Cy5"}}},
            r"channels\.red: .*no preset Channel/Cy5.*Channel/1",
        ),
        (BOTH, {"red": {"properties": {"Camera": {"Gain": 50}}}}, "all channels share"),
        (BOTH, {"red": {"properties": {"Z": {"Lower Limit (um)": 5}}}}, "unchecked"),
        (BOTH, {"red": {"lasers": ["blue"]}}, r"add \[hardware\.lasers\.blue"),
        (BOTH, {"red": {"camera": "Other"}}, "one of Camera"),
    ],
)
def test_channels_that_cannot_be_taken_are_refused_on_opening(make_automated, channels, entries, cause):
    with pytest.raises(InputError, match=cause):
        make_automated(channels=channels, hardware={"channels": entries})


def test_nothing_else_may_set_what_tells_the_colours_apart(make_automated):
    rig = make_automated(channels=BOTH, hardware={"channels": IN_TURN})
    with pytest.raises(InputError, match="Label of Wheel"):
        sequence_frames(rig, MDASequence(channels=["4"]))
    with pytest.raises(InputError, match="sets the power"):
        rig.set_laser_power("excitation", 10)


@pytest.mark.parametrize(
    ("channels", "entries", "order"),
    [
        (BOTH, {}, [20, 200]),
        (BOTH, {"red": {"camera": "Right"}, "green": {"camera": "Left"}}, [200, 20]),
        ({"red": CHANNEL}, {"red": {"camera": "Right"}}, [200]),
    ],
)
def test_multi_cameras_frames_become_channels(make_settings, tmp_path, channels, entries, order):
    (config := tmp_path / "multi.cfg").write_text(MULTI)
    hardware = {
        "channels": entries,
        "binning": 2,
        "region": {"x_px": 8, "y_px": 4, "width_px": 32, "height_px": 16},
    }
    with Rig.open(
        make_settings(config, channels=channels, hardware=hardware, scan={"exposure_ms": 2})
    ) as rig:
        frames = list(rig.frames(3))
        assert [frame.image.shape for frame in frames] == [rig.roi.shape] * 3 == [(16, 32 * len(order))] * 3
        for frame in frames:
            levels = [tile.mean() for tile in np.hsplit(frame.image, len(order))]
            assert levels == pytest.approx(order, abs=15)
        assert [(rig.core.getExposure(each), rig.core.getROI(each)) for each in ("Left", "Right")] == [
            (10, [0, 0, 512, 512])
        ] * 2


def test_multi_camera_with_one_channel_must_say_which(make_settings, tmp_path):
    (config := tmp_path / "multi.cfg").write_text(MULTI)
    with pytest.raises(InputError, match="one of Left, Right"):
        Rig.open(make_settings(config))


def test_simulated_rig_takes_colours_without_regions_in_turn(monkeypatch):
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", 64)
    values = rigs.SMALL.model_dump(exclude_none=True)
    values["channels"]["green"] = values["channels"]["red"] | {"wavelength_nm": 520}
    with Controller.simulated(validate_settings(values, "the test")) as scope:
        scope.simulation.brightness["green"] = 0.3
        movie = scope.record(1)
        assert movie.metadata[SIDE_BY_SIDE] == ["red", "green"]
        assert np.corrcoef(movie[0].ravel(), scope.simulation(50, 0).ravel())[0, 1] > 0.97
