"""The Controller on simulated hardware, through Micro-Manager."""

import threading
import time
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile
import useq

import tetrascope
from tetrascope import Controller, Flag, InputError, RigError, Stopped, TetrascopeWarning
from tetrascope.live import fit_check, pump
from tetrascope.optics import masks
from tetrascope.settings import Hardware, validate_settings
from tetrascope.simulation.presets import shipped_settings
from tetrascope.simulation.truth import score

QUICK = rigs.settings(analysis={"max_beads": 1}, scan={"autofocus": False, "auto_exposure": False})


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("acquired")
    with rigs.no_report(), Controller.simulated(rigs.SMALL, seed=3) as scope:
        calibration = scope.calibrate(folder, model="paper")
        return folder, calibration, score(scope.simulation, calibration, "red")


@pytest.fixture
def scope(calibrated):
    with Controller.simulated(rigs.SMALL, seed=3) as scope:
        scope.calibration = calibrated[1]
        yield scope


def test_the_hidden_truth_is_found(calibrated):
    _, calibration, result = calibrated
    assert calibration.verdict == "pass"
    assert result.wavefront_error_rad < 0.015
    assert result.shift_error_um < 1
    assert calibration.channels["red"].camera.adu_per_photon == pytest.approx(10, rel=0.05)


@pytest.mark.usefixtures("no_report")
def test_the_scan_alone_reproduces_the_result(calibrated, cli, tmp_path):
    folder, calibration, _ = calibrated
    assert cli("calibrate", folder / "scan.tif", "--model", "paper", "--out", tmp_path).exit_code == 0
    assert tetrascope.Calibration.load(tmp_path).channels["red"].zernike_rad == pytest.approx(
        calibration.channels["red"].zernike_rad, abs=1e-6
    )
    assert tifffile.imread(folder / "scan.tif").shape[1:] == (192, 192)


def test_the_whole_calibration_on_the_stock_demo_stage(quick_fits, one_bead):
    hardware = Hardware(config=shipped_settings("simulated.toml").hardware.config.with_name("demo_stage.cfg"))
    with Controller.simulated(QUICK.model_copy(update={"hardware": hardware})) as scope:
        assert scope.core.getDeviceLibrary(scope.core.getFocusDevice()) == "DemoCamera"
        calibration = scope.calibrate(model="paper")
        assert calibration.verdict == "pass"
        assert score(scope.simulation, calibration, "red").wavefront_error_rad < 0.02


def test_a_cold_start_finds_the_focus_and_cures_saturation(quick_fits, one_bead):
    with Controller.simulated(rigs.settings(analysis={"max_beads": 1})) as scope:
        scope.simulation.focus_stage_um += 1.9
        scope.simulation.sample.emitters[:, 3] *= 12
        with pytest.warns(TetrascopeWarning, match="saturate"):
            calibration = scope.calibrate(model="paper")
        assert calibration.verdict == "pass"
        assert calibration.middle_stage_um == pytest.approx(51.9, abs=0.3)
        assert (scope.z_um, scope.exposure_ms) == pytest.approx((50, 50), abs=0.02)


def test_an_empty_field_fails_and_keeps_its_scan(one_bead, tmp_path):
    with Controller.simulated(rigs.SMALL) as scope:
        scope.simulation.show(lambda time_s: [])
        with (
            pytest.warns(TetrascopeWarning, match="No focus"),
            pytest.raises(tetrascope.CalibrationError, match="No bead"),
        ):
            scope.calibrate(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"scan.tif", "summary.json", "report.html"}


def test_drift_is_measured_and_kept_out_of_the_bias(quick_fits, one_bead):
    with Controller.simulated(QUICK) as scope:
        scope.simulation.drift_nm_per_s = np.array([10, 0, -15])
        calibration = scope.calibrate(model="paper")
    truth = scope.simulation.pupils["red"]
    x_nm, y_nm, z_nm = calibration.channels["red"].details["drift_xyz_nm"]
    assert "drift" in rigs.codes(calibration)
    assert (z_nm / x_nm, y_nm) == pytest.approx((-1.5, 0), abs=0.25)
    still = tetrascope.localize(rigs.scan(truth), calibration, check=False)
    assert abs(np.polyfit(np.linspace(0, 1, len(still)), still["x_nm"], 1)[0]) < x_nm / 4


def test_a_scan_out_of_reach_is_refused_before_anything_moves(tmp_path):
    with Controller.simulated(rigs.settings(stage={"max_um": 51})) as scope:
        with pytest.raises(InputError, match="max_um"):
            scope.calibrate(tmp_path)
        assert scope.monitor.frame_count == 0
    assert not list(tmp_path.iterdir())


def test_a_stream_gives_every_frame_with_its_beads(scope, tmp_path):
    frames = list(scope.stream(5, tmp_path / "m.tif"))
    assert [live.number for live in frames] == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "m.tif"), [live.image for live in frames])
    true_nm = scope.simulation.positions_nm(frames[-1].info.stage_um, frames[-1].info.time_s)
    np.testing.assert_allclose(
        sorted(map(tuple, rigs.xyz_nm(frames[-1].localizations))), sorted(map(tuple, true_nm)), atol=30
    )
    assert not any(live.localizations["flags"].any() for live in frames)
    with pytest.raises(InputError, match="exists"):
        scope.record(1, tmp_path / "m.tif")


def test_a_stream_flags_its_rows_while_another_mask_is_in(scope, monkeypatch):
    monkeypatch.setattr(fit_check, "EVERY_FRAMES", 10)
    own, flagged = scope.simulation.pupils["red"], {}
    scope.simulation.pupils["red"] = replace(own, mask=masks.double_helix(own.microscope))

    def watch():
        for live in scope.stream(17):
            flagged[live.number] = set(live.localizations["flags"] & Flag.OTHER_PSF > 0)
            if live.number == 6:
                scope.simulation.pupils["red"] = own

    with pytest.warns(TetrascopeWarning, match="may not fit the live frames") as caught:
        watch()
    assert (len(caught), flagged[1], flagged[2], flagged[17]) == (1, {True}, {True}, {False})


def test_a_sequence_localizes_to_its_steps(scope):
    movie = scope.record(useq.MDASequence(z_plan={"range": 2, "step": 0.5}))
    z_nm = tetrascope.localize(movie, scope.calibration).groupby("frame")["z_nm"].mean()
    np.testing.assert_allclose(z_nm - z_nm.mean(), [1000, 500, 0, -500, -1000], atol=10)
    assert scope.z_um == pytest.approx(50, abs=0.02)


def test_the_rig_can_be_steered_mid_stream_and_left_at_any_time(scope):
    z_nm, photons = {}, {}
    for live in scope.stream():
        z_nm[live.number], photons[live.number] = live.localizations[["z_nm", "photons"]].mean()
        if live.number == 2:
            scope.move_to(50.5)
            scope.em_gain = 50
        if live.number == 6:
            break
    assert z_nm[6] - z_nm[1] == pytest.approx(-500, abs=10)
    assert photons[6] == pytest.approx(photons[1], rel=0.03)
    assert not scope.core.getShutterOpen()
    assert len(scope.record(2)) == 2


def test_focus_hold_against_drift(quick_fits, scope):
    scope.simulation.drift_nm_per_s = np.array([3, 0, 20])
    scope.hold_focus()
    z_nm = [
        scope.simulation.positions_nm(live.info.stage_um, live.info.time_s)[0, 2]
        for live in scope.stream(200, localize=False)
    ]
    assert np.sqrt(np.mean((np.array(z_nm) - z_nm[0]) ** 2)) < 15
    assert scope.z_um - 50 > 0.15


def test_focus_hold_lets_go_when_the_bead_is_gone(scope):
    scope.hold_focus()
    scope.simulation.show(lambda time_s: [])
    with pytest.warns(TetrascopeWarning, match="no longer seen"):
        scope.record(45)
    assert not scope.is_holding_focus
    assert scope.z_um == pytest.approx(50, abs=0.02)


def test_a_slow_reader_misses_frames_but_the_recording_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(pump, "BACKLOG_BYTES", 200_000)
    with Controller.simulated(rigs.settings(scan={"exposure_ms": 10}), realtime=True) as scope:
        stream = scope.stream(30, tmp_path / "m.tif")
        next(stream)
        deadline = time.monotonic() + 60
        while scope.monitor.frame_count < 30 and time.monotonic() < deadline:
            time.sleep(0.02)
        with pytest.warns(TetrascopeWarning, match="fell behind"):
            assert [live.number for live in stream][-1] == 30
    assert len(tetrascope.open_movie(tmp_path / "m.tif")) == 30


def test_stop_from_another_thread_and_one_job_at_a_time(scope):
    def interfere(step, done, total):
        if step == "Scanning" and done == 10:
            with pytest.raises(RigError, match="busy"):
                scope.record(1)
            thread = threading.Thread(target=scope.stop)
            thread.start()
            thread.join()

    with pytest.raises(Stopped):
        scope.calibrate(progress=interfere)
    assert scope.z_um == pytest.approx(50, abs=0.02)


def test_a_core_that_is_handed_over_stays_loaded(scope):
    with Controller(rigs.SMALL, core=scope.core) as borrowed:
        assert borrowed.record(2).shape == (2, 192, 192)
    assert len(scope.record(1)) == 1


def test_the_alignment_aid_says_how_to_centre_the_mask(quick_fits, scope):
    offset = scope.measure_mask_offset()
    assert offset.move_um == pytest.approx(scope.simulation.pupils["red"].mask_shift * 1400, abs=2)


def test_two_channels_register(quick_fits):
    values = tomllib.loads(rigs.SMALL_TOML) | {"analysis": {"max_beads": 1}}
    red = values["channels"]["red"] | {"region": {"x_px": 4, "y_px": 0, "width_px": 168, "height_px": 168}}
    green = red | {"wavelength_nm": 560, "region": red["region"] | {"x_px": 176}}
    green |= {"transpose": True, "flip_x": True}
    with Controller.simulated(
        validate_settings(values | {"channels": {"red": red, "green": green}}, "the test"), seed=1
    ) as scope:
        calibration = scope.calibrate(model="paper")
        places = np.random.default_rng(0).uniform([5, 5, -1.2, 1.5e6], [18, 18, 1.2, 1.5e6], (20, 1, 4))
        scope.simulation.show(lambda time_s: places[int(time_s * 20) % 20])
        table = tetrascope.localize(scope.record(20), calibration).query("flags == 0")
    gaps_nm = rigs.xyz_nm(table[table["channel"] == "red"]) - rigs.xyz_nm(table[table["channel"] == "green"])
    assert rigs.codes(calibration) <= {"field"}  # one bead cannot vouch for the whole frame
    assert np.sqrt(np.mean(np.sum(gaps_nm**2, axis=1))) < 5
