import threading
from unittest.mock import Mock, call

import numpy as np
import pytest
from useq import MDAEvent, MDASequence, Position

from tetrascope.acquisition import Rig, sequence_frame_count, sequence_frames
from tetrascope.errors import InputError, Stopped

DEMO = {"config": "MMConfig_demo.cfg", "scan": {"exposure_ms": 1}, "stage": {"settle_ms": 0}}
AROUND = {"range": 2, "step": 1}


def signal_adu(frames):
    return [frame.image.mean() - 100 for frame in frames]


def with_property(*setting):
    return MDASequence(stage_positions=[Position(z=51), Position(z=52, properties=[setting])])


@pytest.mark.parametrize(
    ("plans", "expected_um"),
    [
        ({"z_plan": AROUND}, [49, 50, 51]),
        ({"z_plan": {"top": 31, "bottom": 30, "step": 1, "go_up": False}}, [31, 30]),
        ({"z_plan": AROUND, "stage_positions": [{"z": 20}, {"name": "here"}]}, [19, 20, 21, 49, 50, 51]),
        ({"stage_positions": [{"sequence": {"z_plan": AROUND}}, {"z": 7}]}, [49, 50, 51, 7]),
        ({"z_plan": {"relative": [0, 1]}, "time_plan": {"interval": 0, "loops": 2}}, [50, 51, 50, 51]),
        ({"time_plan": {"interval": 0, "loops": 3}}, [50] * 3),
    ],
)
def test_each_frame_is_taken_at_its_z(make_rig, assert_safe, plans, expected_um):
    rig, sequence = make_rig(lambda z_um, time_s: np.full((64, 64), 1000 * z_um)), MDASequence(**plans)
    frames = list(sequence_frames(rig, sequence))
    assert sequence_frame_count(sequence) == len(expected_um)
    assert [frame.info.stage_um for frame in frames] == pytest.approx(expected_um, abs=0.01)
    assert np.divide(signal_adu(frames), 500) == pytest.approx(expected_um, abs=0.1)
    assert {frame.info.kind for frame in frames} == {"movie"}
    assert_safe(rig)


@pytest.mark.parametrize(("interval_s", "period_s", "bursts"), [(0, 0.05, 1), (0.05, 0.05, 1), (60, 60, 4)])
def test_time_plan_keeps_its_pace_in_the_dark(rig, monkeypatch, interval_s, period_s, bursts):
    monkeypatch.setattr(rig.core, "setShutterOpen", shutter := Mock(wraps=rig.core.setShutterOpen))
    frames = list(sequence_frames(rig, MDASequence(time_plan={"interval": interval_s, "loops": 4})))
    assert np.diff([frame.info.time_s for frame in frames]) == pytest.approx([period_s] * 3)
    assert shutter.call_args_list.count(call("Shutter", True)) == bursts


def test_channels_set_exposure_and_gain_and_are_undone(rig, assert_safe):
    rig.core.defineConfig("Channel", "faint", "Camera", "Gain", "200")
    rig.core.defineConfig("Channel", "plain", "Camera", "Output_Amplifier", "Conventional")
    rig.core.setProperty("Camera", "Pre-Amp-Gain", "2.00")
    sequence = MDASequence(
        channels=[{"config": "faint", "exposure": 25}, {"config": "plain", "exposure": 500}]
    )
    faint, plain = signal_adu(sequence_frames(rig, sequence))
    assert faint == pytest.approx(2000, rel=0.03)
    assert plain == pytest.approx(1000 * 0.1 * 2, rel=0.03)
    assert (rig.exposure_ms, rig.em_gain) == (50, 100)
    assert_safe(rig)
    assert signal_adu(rig.frames(1)) == pytest.approx([2000], rel=0.03)


@pytest.mark.parametrize(
    ("sequence", "cause"),
    [
        (MDASequence(z_plan={"top": 3.5, "bottom": -3.5, "step": 1}), "outside the travel"),
        (MDASequence(z_plan={"relative": [0, 11]}), "max_um"),
        (with_property("Camera", "Gain", 301), "max_em_gain"),
        (with_property("Camera", "Gain", "high"), "Give a number"),
        (with_property("Camera", "Gian", 3), "no property"),
        (with_property("Laser", "Power", 3), "no device"),
        (with_property("Z", "Lower Limit (um)", 3), "unchecked"),
        (with_property("Core", "Focus", "Other"), "cannot switch"),
        (MDASequence(setup=MDAEvent(properties=[("Camera", "Gain", 999)]), z_plan=AROUND), "max_em_gain"),
        (MDASequence(setup=MDAEvent(roi=(0, 0, 8, 8)), z_plan=AROUND), "region"),
        (MDASequence(channels=["DAPI"]), "no preset Channel/DAPI"),
        (MDASequence(stage_positions=[(1, 2)]), "no XY stage"),
        (MDASequence(z_plan=AROUND, autofocus_plan={"axes": ("z",)}), "autofocus"),
        (MDASequence(), "no frames"),
        ([MDAEvent()], "not a list"),
    ],
)
def test_the_call_itself_refuses_before_anything_moves(make_rig, sequence, cause):
    rig = make_rig(stage={"max_um": 60})
    with pytest.raises(InputError, match=cause):
        sequence_frames(rig, sequence)
    assert rig.time_s == 0


def test_stop_ends_a_long_wait(make_rig, assert_safe):
    rig, stop = make_rig(realtime=True), threading.Event()
    frames = sequence_frames(rig, MDASequence(time_plan={"interval": 3600, "loops": 2}), stop=stop)
    next(frames)
    threading.Timer(0.1, stop.set).start()
    with pytest.raises(Stopped):
        next(frames)
    assert_safe(rig)


def test_demo_channels_grid_and_sequenceable_stage(make_settings, assert_safe):
    sequence = MDASequence(
        channels=["DAPI", "FITC"],
        z_plan={"relative": [-1, 1]},
        grid_plan={"rows": 1, "columns": 2, "fov_width": 10, "fov_height": 10},
    )
    with Rig.open(make_settings(**DEMO)) as rig:
        core = rig.core
        core.setProperty("Z", "UseSequences", "Yes")
        core.setConfig("Channel", "Cy5")
        core.setXYPosition(30, 20)
        core.waitForSystem()
        rig.move_to(5)
        for _ in range(2):
            seen = [
                (round(core.getXPosition()), core.getCurrentConfig("Channel"), frame.info.stage_um)
                for frame in sequence_frames(rig, sequence)
            ]
            assert seen == [(x, name, z) for x in (25, 35) for name in ("DAPI", "FITC") for z in (4, 6)]
        assert core.getCurrentConfig("Channel") == "Cy5"
        assert core.getXYPosition() == pytest.approx((30, 20), abs=0.1)
        assert_safe(rig, 5)


def test_a_channel_may_bring_its_own_shutter(make_settings):
    with Rig.open(make_settings(**DEMO)) as rig:
        core, shutters = rig.core, ("White Light Shutter", "LED Shutter")
        for label in shutters:
            core.defineConfig("Light", label, "Core", "Shutter", label)
        sequence = MDASequence(channels=[{"group": "Light", "config": label} for label in shutters])
        seen = [list(map(core.getShutterOpen, shutters)) for _ in sequence_frames(rig, sequence)]
        assert seen == [[True, False], [False, True]]
        assert not any(map(core.getShutterOpen, shutters))
        assert rig.shutter_label == shutters[0]
