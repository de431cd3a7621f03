"""Whatever goes wrong ends with a clear message, a safe rig, the frames so far, and a next run that works."""

import errno
import signal
import subprocess
import sys
import threading
import time
import warnings
from itertools import islice

import numpy as np
import pytest
import rigs
import tifffile

import tetrascope
from tetrascope import InputError, RigError, TetrascopeWarning
from tetrascope.acquisition import Rig, scan_frames
from tetrascope.acquisition.driver import Driver
from tetrascope.io.movies.tiff_writer import TiffWriter

QUICK = {"timeout_s": 0.3}


@pytest.fixture(autouse=True)
def _ctrl_c_as_at_a_terminal():
    """A process that a shell starts in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def make_scope(make_settings):
    """The small rig, with a scan that begins at once and a small region of the sensor."""
    scopes = []

    def make(**hardware):
        settings = rigs.settings(scan={"autofocus": False, "auto_exposure": False})
        settings = settings.model_copy(update={"hardware": make_settings(hardware=hardware).hardware})
        scopes.append(scope := tetrascope.Controller.simulated(settings))
        scope.simulation.show(lambda time_s: [])
        scope.core.setROI(0, 0, 32, 32)
        return scope

    yield make
    for scope in scopes:
        scope.close()


def frames_in(path):
    with warnings.catch_warnings(action="error"), tetrascope.open_movie(path) as movie:
        assert np.array_equal(np.squeeze(movie), tifffile.imread(path))
        return len(movie)


def assert_next_run_works(scope, tmp_path):
    scope.core.faults.clear()
    with scope.record(5, tmp_path / "next.tif") as movie:
        assert len(movie) == 5
        assert np.mean(movie) == pytest.approx(137, abs=3)  # the background, at full gain


def run(scope, job, tmp_path, **options):
    if job == "record":
        scope.record(30, tmp_path / "scan.tif", **options)
    else:
        scope.calibrate(tmp_path, **options)


@pytest.mark.parametrize(
    ("job", "fault", "after", "message", "kept"),
    [
        ("record", "dropped_frame", 8, "dropped 1 after 8 of 30", 8),
        ("record", "dropped_frame", 1, "dropped 1 after 2 of 30", 2),
        ("record", "dropped_frame", 29, "dropped 1 after 29 of 30", 29),
        ("record", "camera_times_out", 8, "stopped after 8 of 30", 8),
        ("record", "camera_raises", 8, "lost the camera", 8),
        ("record", "camera_hangs", 8, "sent nothing .* 8 of 30", 8),
        ("record", "buffer_overflow", 8, "buffer overflowed after 8 of 30", 8),
        ("record", "em_gain_off", 8, "EMSwitch .* reads Off", 30),
        ("calibrate", "dropped_frame", 8, "dropped 1 after 2 of 3", 9),
        ("calibrate", "camera_raises", 8, "lost the camera", 8),
        ("calibrate", "camera_hangs", 8, "sent nothing .* 1 of 3", 8),
        ("calibrate", "buffer_overflow", 8, "buffer overflowed", 8),
        ("calibrate", "em_gain_off", 8, "EMSwitch .* reads Off", 10),
        (
            "calibrate",
            "stage_clamps",
            0,
            r"sent to 49\.7.* end of its travel",
            4 + 8 * 3,
        ),
    ],
)
def test_device_fault(make_scope, assert_safe, tmp_path, job, fault, after, message, kept):
    scope = make_scope(**QUICK if fault == "camera_hangs" else {})
    scope.core.faults.inject(fault, after)
    with pytest.raises(RigError, match=message) as caught:
        run(scope, job, tmp_path)
    assert "may not" not in str(caught.value)
    assert_safe(scope)
    assert frames_in(tmp_path / "scan.tif") == kept
    assert_next_run_works(scope, tmp_path)


@pytest.mark.parametrize(
    ("fault", "message", "z_um"),
    [
        ("stage_sticks", r"sent to 51\.2", 51.5),
        ("stage_busy", "still busy", 50),
        ("stage_driver_hangs", "move Z to .* its driver did not answer", 51.5),
    ],
)
def test_stage_that_cannot_be_brought_back_is_named(make_scope, assert_safe, tmp_path, fault, message, z_um):
    scope = make_scope(**QUICK)
    scope.core.faults.inject(fault, after=2)
    with pytest.raises(RigError, match=message) as caught:
        scope.calibrate(tmp_path)
    assert str(caught.value).count("Z may not be back at 50.00 µm") == 1
    scope.core.faults.clear()
    assert_safe(scope, z_um)
    assert frames_in(tmp_path / "scan.tif") == 4 + 2 * 3
    assert_next_run_works(scope, tmp_path)


def test_hung_camera_driver_keeps_neither_the_light_on_nor_the_stage_away(make_scope, tmp_path):
    scope = make_scope(**QUICK)
    scope.core.faults.inject("camera_driver_hangs", after=8)
    with pytest.raises(RigError, match=r"(?s)sent nothing.*may still be acquiring.*may not be restored"):
        scope.calibrate(tmp_path)
    assert not scope.core.getShutterOpen()
    assert scope.z_um == pytest.approx(50, abs=0.01)
    assert frames_in(tmp_path / "scan.tif") == 8
    with pytest.raises(RigError, match="still hangs"):
        scope.record(1)
    assert_next_run_works(scope, tmp_path)


def test_shutter_left_open_is_named_whatever_ended_the_run(rig):
    rig.core.faults.inject("shutter_sticks", after=2)
    with pytest.raises(RigError, match="Shutter may still be open: block the light"):
        list(rig.frames(2))
    rig.core.faults.clear()
    frames = rig.frames(2)
    next(frames)
    rig.core.faults.inject("shutter_sticks")
    with pytest.warns(TetrascopeWarning, match="may still be open"), pytest.raises(KeyboardInterrupt):
        frames.throw(KeyboardInterrupt)
    assert rig.core.getExposure() == 10


@pytest.mark.parametrize("job", ["record", "calibrate"])
def test_full_disk(make_scope, assert_safe, tmp_path, monkeypatch, job):
    scope, write = make_scope(), TiffWriter._write

    def fill_up(writer, offset, data):
        write(writer, offset, data[:50] if len(writer) == 8 else data)
        if len(writer) == 8:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(TiffWriter, "_write", fill_up)
    with pytest.raises(RigError, match=r"No space left.*Free some space"):
        run(scope, job, tmp_path)
    assert_safe(scope)
    assert frames_in(tmp_path / "scan.tif") == 8
    assert_next_run_works(scope, tmp_path)


@pytest.mark.parametrize("job", ["record", "calibrate"])
@pytest.mark.parametrize(
    ("act", "error"),
    [(lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt), (lambda: 1 / 0, ZeroDivisionError)],
)
def test_ctrl_c_or_an_exception_in_the_callback(make_scope, assert_safe, tmp_path, job, act, error):
    scope = make_scope()
    with pytest.raises(error):
        run(scope, job, tmp_path, progress=lambda step, done, total: done >= 8 and act())
    assert_safe(scope)
    assert 8 <= frames_in(tmp_path / "scan.tif") < 30
    assert_next_run_works(scope, tmp_path)


def test_more_ctrl_c_during_every_step_of_the_clean_up(make_scope, assert_safe, tmp_path, monkeypatch):
    """The presses follow our own calls: the core's notices come on another thread, some after the run."""
    call, presses = Driver.call, []

    def call_after_a_press(driver, action, *arguments, **options):
        if presses and is_running:
            presses.append(action)
            signal.raise_signal(signal.SIGINT)
        return call(driver, action, *arguments, **options)

    def progress(step, done, total):
        if done == 8:
            presses.append("the first")
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Driver, "call", call_after_a_press)
    scope, is_running = make_scope(), True
    with pytest.raises(KeyboardInterrupt):
        scope.calibrate(tmp_path, progress=progress)
    is_running = False
    for step in ("close the shutter", "stop Camera", "move ", "set the exposure"):
        assert any(action.startswith(step) for action in presses), presses
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_safe(scope)
    assert_next_run_works(scope, tmp_path)


def test_frames_that_pile_up_overflow_the_real_buffer(make_rig, assert_safe, monkeypatch):
    monkeypatch.setattr("tetrascope.acquisition.sensor.MOST_BUFFER_MB", 1)
    rig = make_rig(lambda z_um, time_s: np.zeros((256, 256)), realtime=True, scan={"exposure_ms": 9})
    rig.core.setCircularBufferMemoryFootprint(1)
    frames = rig.frames(1000)
    next(frames)
    for _ in range(3000):
        time.sleep(0.01 * rig.core.isSequenceRunning())
    with pytest.raises(RigError, match="buffer overflowed"):
        list(frames)
    assert_safe(rig)
    assert len(list(rig.frames(3))) == 3


def test_stop_ends_the_wait_for_a_hung_camera(make_rig, assert_safe):
    rig, stop = make_rig(hardware={"timeout_s": 600}), threading.Event()
    rig.core.faults.inject("camera_hangs", after=3)
    frames = scan_frames(rig, 50, stop=stop)
    list(islice(frames, 3))
    threading.Timer(0.1, stop.set).start()
    with pytest.raises(tetrascope.Stopped):
        next(frames)
    assert_safe(rig)


def test_no_frame_is_taken_before_a_slow_stage_arrives(make_rig):
    hasty, patient = make_rig(), make_rig(stage={"settle_ms": 800})
    for rig in (hasty, patient):
        rig.core.faults.inject("stage_slow")
    with pytest.raises(RigError, match=r"raise stage\.settle_ms"):
        list(islice(scan_frames(hasty, 50), 3))
    assert list(scan_frames(patient, 50))[2].info.stage_um == pytest.approx(51, abs=0.01)


def test_external_trigger_is_made_internal_unless_the_lab_insists(make_rig):
    rig = make_rig()
    rig.core.setProperty("Camera", "Trigger", "External")
    assert len(list(scan_frames(rig, 50))) == 30
    assert rig.core.getProperty("Camera", "Trigger") == "External"
    rig = make_rig(hardware=QUICK | {"camera_properties": {"Trigger": "External"}})
    with pytest.raises(RigError, match=r"0 of 2 frames.*trigger"):
        list(rig.frames(2))


def test_stage_is_not_polled_during_a_burst(rig, monkeypatch):
    frames = rig.frames(10)
    next(frames)
    monkeypatch.setattr(rig.core, "getPosition", lambda label: pytest.fail("polled"))
    assert len(list(frames)) == 9


def test_adapter_that_cannot_load_is_explained(make_settings, tmp_path):
    for name in ("mmgr_dal_Andor.dll", "libmmgr_dal_Andor.so.0", "libmmgr_dal_Andor"):
        (tmp_path / name).write_bytes(b"not for this computer")
    (tmp_path / "lab.cfg").write_text("Device,Andor,Andor,Andor\n")
    with pytest.raises(RigError, match=r"(?s)Andor.*64-bit driver"):
        Rig.open(make_settings(config=tmp_path / "lab.cfg"))
    with pytest.raises(InputError, match="MCL_NanoDrive"):
        Rig.open(make_settings(config="ixon_mcl.cfg", hardware={"adapter_path": tmp_path}))


def test_unknown_fault_lists_the_known(rig):
    with pytest.raises(ValueError, match="camera_hangs"):
        rig.core.faults.inject("gremlins")


RECORDER = """
import sys
from tetrascope import Controller, demo
scope = Controller.simulated(demo.rig())
scope.record(10**6, sys.argv[1], progress=lambda step, done, total: print(done, flush=True))
"""


@pytest.mark.parametrize(("reported", "delay_s"), [(1, 0), (25, 0.011)])
def test_killed_recording_keeps_its_frames(tmp_path, reported, delay_s):
    path = tmp_path / "movie.tif"
    with subprocess.Popen([sys.executable, "-c", RECORDER, path], stdout=subprocess.PIPE) as process:
        numbers = list(islice(process.stdout, reported))
        time.sleep(delay_s)
        process.kill()
        numbers += process.stdout.read().split()
    with warnings.catch_warnings(action="ignore"), tetrascope.open_movie(path) as movie:
        assert len(movie) >= max(map(int, numbers)) >= reported
        assert np.array_equal(np.squeeze(movie), tifffile.imread(path))
        assert np.min(movie) > 0
        assert movie.info(-1).stage_um == pytest.approx(50, abs=0.01)
