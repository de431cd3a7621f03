"""The quirks of real cameras' adapters, and the region and binning."""

import shutil
from itertools import islice

import numpy as np
import pytest
import rigs

from tetrascope import Controller, InputError, RigError, TetrascopeWarning
from tetrascope.acquisition import Rig
from tetrascope.acquisition.frame_tags import FrameTags
from tetrascope.acquisition.profiles import CAMERAS
from tetrascope_devices.camera import LONG_MAX

SCMOS = {"andor-sdk3": "AndorScmos", "photometrics": "PhotometricsScmos", "hamamatsu": "HamamatsuScmos"}
REGION = {"x_px": 4, "y_px": 2, "width_px": 10, "height_px": 8}


@pytest.fixture
def make_scmos(make_rig, edited_config):
    def make(profile):
        line = f"#py pyDevice,sCMOS,tetrascope_devices.scmos,{SCMOS[profile]}"
        config = edited_config(source="simulated.cfg", replace={"#py pyDevice,Z": f"{line}\n#py pyDevice,Z"})
        return make_rig(config=config, hardware={"camera": "sCMOS", "camera_profile": profile})

    return make


def periods_s(frames):
    return np.diff([frame.info.time_s for frame in islice(frames, 7)])


@pytest.mark.parametrize("count", [None, LONG_MAX])
def test_endless_run_is_not_the_live_mode_that_drops_frames(rig, count):
    assert periods_s(rig.frames(count)) == pytest.approx(0.05)


def test_live_mode_that_others_left_is_ended(rig):
    rig.core.faults.inject("camera_times_out")
    rig.core.startSequenceAcquisition(LONG_MAX, 0, True)
    while rig.core.isSequenceRunning():
        rig.core.getRemainingImageCount()
    rig.core.setProperty("Camera", "Force Run Till Abort", "On")
    assert periods_s(rig.frames(7)) == pytest.approx(0.05)
    assert rig.core.getProperty("Camera", "Force Run Till Abort") == "On"


def test_run_longer_than_a_burst_has_all_its_frames(rig, monkeypatch):
    monkeypatch.setattr("tetrascope.acquisition.turns.LONGEST_BURST", 3)
    assert len(list(rig.frames(7))) == len(list(islice(rig.frames(None), 7))) == 7


@pytest.mark.parametrize("profile", ["andor-sdk3", "photometrics"])
def test_drop_shows_on_the_cameras_clock_or_counter(make_scmos, profile):
    rig = make_scmos(profile)
    rig.core.faults.inject("dropped_frame", 4)
    with pytest.raises(RigError, match="dropped 1 after 4 of 9"):
        list(rig.frames(9))


@pytest.mark.parametrize(
    ("times_ms", "is_free_running", "dropped"),
    [
        ([0, 10.2, 19.9, 30.1], True, 0),
        ([0, 10, 20, 50], True, 2),
        ([0, 10, 20, 50], False, 0),
        ([0, 1, 3], True, 0),
    ],
)
def test_jitter_a_coarse_clock_and_an_external_trigger_are_no_drops(times_ms, is_free_running, dropped):
    tags = FrameTags(CAMERAS["andor"], is_free_running)
    assert sum(tags.dropped({"Andor-ElapsedTime-ms(HW)": str(each)}) for each in times_ms) == dropped


def test_buffer_is_sized_for_the_frames_and_put_back(make_rig):
    rig = make_rig(lambda z_um, time_s: np.zeros((256, 256)))
    rig.core.setCircularBufferMemoryFootprint(1)
    frames = rig.frames(None)
    next(frames)
    assert rig.core.getBufferTotalCapacity() >= 4 / 0.05
    frames.close()
    assert rig.core.getCircularBufferMemoryFootprint() == 1


def test_exposure_longer_than_the_ixons_timeout(make_rig):
    rig = make_rig(scan={"exposure_ms": 15_000})
    assert len(list(rig.frames(2))) == 2
    assert int(rig.core.getProperty("Camera", "TimeOut")) == 10_000


def test_recording_has_the_exposure_that_frame_transfer_allows():
    with Controller.simulated(rigs.settings(scan={"exposure_ms": 1})) as scope:
        with pytest.warns(TetrascopeWarning, match=r"exposes for 5\.69 ms, not 1 ms"):
            movie = scope.record(1)
        assert movie.metadata["exposure_ms"] == pytest.approx(192**2 / 1e4 + 2)


def test_auto_exposure_stops_at_that_floor_and_says_so(quick_fits, tmp_path, monkeypatch):
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", 60)

    def stop_at_the_scan(step, done, total):
        if step == "Scanning" and done:
            raise KeyboardInterrupt

    with Controller.simulated(rigs.settings(scan={"autofocus": False})) as scope:
        scope.simulation.brightness["red"] = 150
        with pytest.warns(TetrascopeWarning) as caught, pytest.raises(KeyboardInterrupt):
            scope.calibrate(tmp_path, progress=stop_at_the_scan)
        assert "even at 2.36 ms" in " ".join(str(each.message) for each in caught)
        assert scope.exposure_ms == 50


@pytest.mark.parametrize("profile", SCMOS)
def test_filters_are_off_for_our_frames_and_restored(make_scmos, profile):
    rig = make_scmos(profile)
    before = rig.core.getSystemState().dict()
    (frame,) = rig.frames(1)
    assert frame.image.std() == pytest.approx(np.hypot(5, 1), rel=0.1)  # a median filter would halve it
    assert rig.core.getSystemState().dict() == before
    assert {name for name, _ in rig.camera.filters()} == set(rig.core.python_devices["sCMOS"].FILTERS)


def test_region_and_binning_hold_for_our_frames_only(make_rig):
    columns = np.tile(1000.0 * np.arange(32), (24, 1))
    rig = make_rig(lambda z_um, time_s: columns, hardware={"binning": 2, "region": REGION})
    rig.core.setROI(1, 2, 9, 9)
    assert (rig.roi.shape, rig.roi.origin_px, rig.describe()["origin_px"]) == ((8, 10), (4, 2), (4, 2))
    frames = rig.frames(5)
    expected_adu = 100 + 0.5 * 2 * (columns[0, 8:28:2] + columns[0, 9:28:2])
    assert next(frames).image.mean(axis=0) == pytest.approx(expected_adu, rel=0.05)
    with pytest.raises(KeyboardInterrupt):
        frames.throw(KeyboardInterrupt)
    assert (rig.core.getROI(), rig.core.getProperty("Camera", "Binning")) == ([1, 2, 9, 9], "1")


def test_region_and_binning_on_micro_managers_own_camera(make_settings):
    with Rig.open(make_settings("MMConfig_demo.cfg", hardware={"binning": 4, "region": REGION})) as rig:
        assert ([frame.image.shape for frame in rig.frames(1)], rig.roi.origin_px) == ([(8, 10)], (4, 2))
        assert rig.core.getROI() == [0, 0, 512, 512]


def test_region_that_the_camera_rounds_is_recorded_as_it_is(make_rig, monkeypatch):
    rig = make_rig(hardware={"region": REGION})
    camera = rig.core.python_devices["Camera"]
    monkeypatch.setattr(camera, "set_roi", lambda *roi, crop=camera.set_roi: crop(*(v // 4 * 4 for v in roi)))
    with pytest.warns(TetrascopeWarning, match="rounded"):
        assert (rig.roi.shape, rig.describe()["origin_px"]) == ((8, 8), (4, 0))


@pytest.mark.parametrize(
    ("hardware", "cause"),
    [
        ({"binning": 3}, "It has: 1, 2, 4"),
        ({"binning": 4, "region": REGION}, "8 x 6 pixels as it is binned"),
        ({"binning": 2, "camera_properties": {"Binning": 2}}, "twice"),
    ],
)
def test_wrong_region_or_binning(make_rig, hardware, cause):
    with pytest.raises(InputError, match=cause):
        make_rig(hardware=hardware).describe()


def test_binned_recording_keeps_its_larger_pixel():
    hardware = {"config": "real.cfg", "binning": 2}
    with Controller.simulated(rigs.settings(camera={"pixel_size_um": 7}, hardware=hardware)) as scope:
        movie = scope.record(1)
        assert (scope.settings.pixel_nm, movie[0].shape) == (140, (192, 192))
        assert movie.metadata["settings"]["camera"]["pixel_size_um"] == 14
    with Controller.simulated(scope.settings, playback=movie) as player:
        assert player.settings.pixel_nm == 140


def test_scan_that_will_not_fit_is_refused_and_a_recording_warned_of(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with Controller.simulated(rigs.SMALL) as scope:
        with pytest.raises(InputError, match=r"will not fit.*hardware\.region"):
            scope.calibrate(tmp_path / "new" / "folder")
        assert (scope.core.clock.time_s, list(tmp_path.iterdir())) == (0, [])
        with pytest.warns(TetrascopeWarning, match="when the disk is full"):
            assert len(scope.record(2)) == 2
