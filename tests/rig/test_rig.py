import json
import subprocess
import sys
import threading
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import useq

from tetrascope.acquisition import Rig, scan_frame_count, scan_frames
from tetrascope.errors import InputError, RigError, Stopped
from tetrascope.settings import Scan

DEMO = {"config": "MMConfig_demo.cfg", "scan": {"exposure_ms": 1}, "stage": {"settle_ms": 0}}
KINDS = ["dark"] * 2 + ["scan"] * 15 + ["revisit"] * 3 + ["validation"] * 10
OFFSETS_UM = np.r_[np.repeat([1, 0.5, 0, -0.5, -1, 0.5], 3), np.repeat([0.5, 0.25, 0, -0.25, -0.5], 2)]


def test_default_scan_has_the_papers_frames():
    assert scan_frame_count(Scan()) == 20 + 29 * 20 + 20 + 61 * 20


@pytest.mark.parametrize(("config", "centre_um"), [("simulated.cfg", 50), ("demo_stage.cfg", 0)])
def test_each_frame_of_a_scan_shows_its_own_z(make_rig, config, centre_um, assert_safe):
    rig = make_rig(lambda z_um, time_s: np.full((32, 32), 2e4 * (2 + z_um - centre_um)), config=config)
    reports = []
    frames = list(scan_frames(rig, centre_um, progress=lambda *report: reports.append(report)))
    assert [frame.info.kind for frame in frames] == KINDS
    assert reports[-1][1:] == (30, 30) == (len(frames), scan_frame_count(rig.settings.scan))
    assert all(np.diff([frame.info.time_s for frame in frames]) > 0.0499)
    dark, lit = frames[:2], frames[2:]
    assert [frame.image.mean() for frame in dark] == pytest.approx([100, 100], abs=1)
    assert [frame.info.commanded_um for frame in lit] == pytest.approx(centre_um + OFFSETS_UM)
    assert [frame.info.stage_um for frame in lit] == pytest.approx(centre_um + OFFSETS_UM, abs=0.01)
    assert [(frame.image.mean() - 100) / 1e4 - 2 for frame in lit] == pytest.approx(OFFSETS_UM, abs=0.02)
    assert_safe(rig, centre_um)


def test_scan_on_the_stock_demo_configuration(make_settings, assert_safe):
    with Rig.open(make_settings(**DEMO)) as rig:
        assert rig.em_gain is None
        frames = list(scan_frames(rig, 0))
        assert [frame.info.kind for frame in frames] == KINDS
        assert [frame.info.stage_um for frame in frames[2:]] == pytest.approx(OFFSETS_UM)
        assert all(np.diff([frame.info.time_s for frame in frames[:2]]) > 0)
        assert {frame.image.shape for frame in frames} == {rig.frame_shape}
        assert len(list(islice(rig.frames(None), 3))) == 3
        assert json.loads(json.dumps(rig.describe()))["simulated"] is False
        assert rig.core.getAutoShutter()
        assert_safe(rig, 0)
        with pytest.raises(InputError, match="no EM gain"):
            rig.em_gain = 100
        with pytest.raises(InputError, match="-300 to 300"):
            rig.move_to(301)


def test_processes_on_the_demo_devices_exit_cleanly():
    script = Path(__file__).resolve().parents[2] / "benchmarks" / "exit_cycles.py"
    run = subprocess.run(
        [sys.executable, script, "--cycles", "3"], capture_output=True, text=True, timeout=300
    )
    assert run.stdout.strip() == "3 of 3 cycles exited cleanly"


def test_a_seed_fixes_everything_even_after_an_endless_burst(make_rig):
    def run(seed):
        rig = make_rig(seed=seed)
        frames = [*islice(rig.frames(None), 7), *scan_frames(rig, 50)]
        return [(frame.image.tobytes(), frame.info) for frame in frames]

    assert run(3) == run(3) != run(4)


def test_fast_camera_waits_for_its_reader(rig, assert_safe):
    frames = rig.frames(None)
    next(frames)
    threading.Event().wait(0.05)
    assert rig.time_s == pytest.approx(0.05)
    assert rig.core.getShutterOpen()
    frames.close()
    assert_safe(rig)


def test_realtime_frames_do_not_come_early(make_rig):
    rig = make_rig(realtime=True, scan={"exposure_ms": 20})
    for frame in rig.frames(4):
        assert rig.time_s >= frame.info.time_s + 0.02


def test_micro_managers_own_engine_runs_on_the_fast_camera(rig):
    images = []
    rig.core.mda.events.frameReady.connect(lambda image, *_: images.append(image))
    rig.core.mda.run(useq.MDASequence(time_plan={"interval": 0, "loops": 5}))
    assert len(images) == 5


@pytest.mark.parametrize(
    ("centre_um", "stage", "cause"),
    [
        (0.5, {}, "travel"),
        (99.5, {}, "travel"),
        (50, {"min_um": 49.2}, "min_um"),
        (50, {"max_um": 50.9}, "max_um"),
    ],
)
def test_scan_out_of_reach_is_refused_before_anything_moves(make_rig, centre_um, stage, cause):
    rig = make_rig(stage=stage)
    with pytest.raises(InputError, match=cause):
        scan_frames(rig, centre_um)
    assert rig.time_s == 0


def test_stop_ends_a_scan_and_the_next_one_works(rig, assert_safe):
    stop = threading.Event()
    frames = scan_frames(rig, 50, stop=stop)
    list(islice(frames, 4))
    stop.set()
    with pytest.raises(Stopped):
        next(frames)
    assert_safe(rig)
    assert len(list(scan_frames(rig, 50))) == 30


def test_session_cleans_up_after_an_abandoned_scan(rig, assert_safe):
    rig.em_gain = 30
    before = rig.core.getSystemState().dict()
    frames = scan_frames(rig, 50)

    def interrupted():
        with rig.session():
            list(islice(frames, 4))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert_safe(rig)
    assert rig.core.getSystemState().dict() == before
    assert [rig.core.getProperty("Camera", name) for name in ("Gain", "FrameTransfer")] == [100, "Off"]
    with pytest.raises(Stopped):
        next(frames)


def test_nested_session_returns_to_its_own_start(rig, assert_safe):
    with rig.session():
        rig.move_to(40)
        with rig.session():
            rig.move_to(30)
        assert rig.z_um == pytest.approx(40, abs=0.01)
        assert rig.core.getExposure() == 50
    assert_safe(rig)


def test_exposure_and_z_can_change_between_frames(rig):
    frames = rig.frames(4)
    first = next(frames)
    rig.exposure_ms = 100
    rig.move_to(51)
    rest = list(frames)
    assert first.image.mean() == pytest.approx(1100, rel=0.03)
    assert [frame.image.mean() for frame in rest] == pytest.approx([2100] * 3, rel=0.03)
    assert [frame.info.commanded_um for frame in rest] == [51] * 3


def test_second_burst_is_refused(rig):
    frames = rig.frames(3)
    next(frames)
    with pytest.raises(RigError, match="earlier burst"):
        next(rig.frames(1))
    assert len(list(frames)) == 2


def test_camera_that_fails_is_reported(make_rig, assert_safe):
    rig = make_rig(lambda z_um, time_s: np.ones((8, 8)) if time_s < 0.1 else 1 / 0)
    with pytest.raises(RigError, match="ZeroDivisionError"):
        list(rig.frames(5))
    assert_safe(rig)


def test_description_is_read_back_with_the_settings_applied(rig):
    rig.em_gain = 0
    described = json.loads(json.dumps(rig.describe()))
    assert described.pop("devices")["camera"]["properties"]["EMSwitch"] == "Off"
    assert described.pop("origin_px") == [0, 0]
    assert described == {"exposure_ms": 50, "em_gain": 1, "saturation_adu": 65535, "simulated": True}


def test_borrowed_core_stays_loaded(rig):
    with Rig(rig.core, rig.settings.model_copy(update={"hardware": None})) as borrower:
        frames = borrower.frames(None)
        next(frames)
    assert len(list(rig.frames(2))) == 2
    with pytest.raises(RigError, match="closed"):
        borrower.move_to(50)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"config": "absent.cfg"}, "hardware.config"),
        ({"config": "ixon_mcl.cfg"}, "not the simulated one"),
        ({"config": "demo_stage.cfg", "hardware": {"adapter_path": "."}}, "DemoCamera"),
        ({"hardware": {"stage": "Piezo"}}, "one of: Z"),
        ({"hardware": {"camera_profile": "ixon9"}}, "one of andor"),
        ({"camera": {"em_gain": 400}}, "max_em_gain"),
        ({"camera": {"em_gain": 2}}, "from 3 to 1000"),
    ],
)
def test_bad_settings_name_their_cause(make_rig, settings, cause):
    with pytest.raises(InputError, match=cause):
        make_rig(**settings)


def test_python_rig_needs_no_installed_adapters(make_rig, monkeypatch, caplog):
    monkeypatch.setattr("pymmcore_plus._discovery.discover_mm", lambda: iter(()))
    assert len(list(make_rig().frames(2))) == 2
    assert "mmcore install" not in caplog.text
