"""Live localization and the focus hold in water, against the simulation's truth."""

from dataclasses import replace
from importlib import resources

import numpy as np
import pytest
import rigs
import useq

import tetrascope
from tetrascope import Controller, InputError, TetrascopeWarning
from tetrascope.live.focus_depth import FocusDepth

WATER = rigs.settings(optics={"sample_index": 1.333}, camera={"em_gain": 100})


@pytest.fixture(scope="module")
def water():
    truth = rigs.true_pupil(WATER, seed=1)
    return truth, rigs.calibrate_quickly(rigs.scan(truth, repeats=4), WATER, repeats=4)


@pytest.fixture
def scope(water, monkeypatch, quick_fits):
    """One bead on the coverslip, in focus."""
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", 48)
    with Controller.simulated(WATER, calibration=water[1]) as scope:
        scope.simulation.pupils["red"] = water[0]
        scope.simulation.show(lambda time_s: [[3.4, 3.3, 0, 4e5]])
        yield scope


def lift_bead(scope, height_um):
    scope.simulation.pupils["red"] = replace(scope.simulation.pupils["red"], height_um=height_um)


def z_nm(live):
    return live.localizations.nlargest(1, "photons")["z_nm"].item()


def test_z_is_true_height_once_the_depth_is_set_and_stays_so_as_the_stage_moves(scope):
    lift_bead(scope, 1.5)
    scope.move_to(scope.simulation.focus_stage_um + 1.8)
    found_nm, scope.monitor.watched = [], True
    for live in scope.stream(8):
        found_nm.append(z_nm(live))
        assert scope.monitor.localized is live
        assert live.positions_px[0] == pytest.approx(np.divide([3.4, 3.3], rigs.PIXEL_UM), abs=2)
        if live.number == 1:
            scope.focus_depth_um = 1.8
        if live.number == 4:
            scope.move_to(scope.simulation.focus_stage_um + 2.4)
    assert abs(found_nm[0] - 1500) > 1000
    assert found_nm[1:] == pytest.approx([1500] * 7, abs=60)
    assert scope.focus_depth_um == 2.4
    scope.monitor.watched = False
    scope.record(1)
    assert scope.monitor.localized is None  # that job localized nothing


def test_the_hold_keeps_a_bead_on_the_coverslip_when_z_changes_its_meaning(scope):
    simulation, errors_um = scope.simulation, []
    scope.move_to(simulation.focus_stage_um + 0.6)
    scope.hold_focus()
    for live in scope.stream(40, localize=False):
        if live.number == 6:
            scope.focus_depth_um = 0.6
        if live.number == 15:
            simulation.focus_stage_um -= 0.3  # the bead now seems to be below the coverslip
        errors_um.append(live.info.stage_um - simulation.focus_stage_um - 0.6)
    assert np.abs(errors_um[:14]).max() < 0.06
    assert abs(errors_um[-1]) < 0.06
    assert scope.is_holding_focus
    assert scope.focus_depth_um == 0.6


def test_a_move_out_of_the_sample_leaves_frames_without_rows(scope):
    scope.focus_depth_um = 0
    scope.move_to(scope.z_um - 3)
    with pytest.warns(TetrascopeWarning, match="not localized") as caught:
        assert [live.localizations for live in scope.stream(3)] == [None] * 3
    assert len(caught) == 1


def test_the_threshold_takes_effect_in_the_middle_of_a_stream(scope):
    scope.simulation.show(lambda time_s: [])
    scope.false_alarms_per_frame, rows = 1e-9, []
    for live in scope.stream(16):
        rows.append(len(live.localizations))
        if live.number == 8:
            scope.false_alarms_per_frame = 100
    assert sum(rows[:8]) == 0 < sum(rows[8:])


def test_what_is_unusable_is_refused_at_once(scope):
    scope.focus_depth_um = 1
    for name, values in {
        "focus_depth_um": [31, -5, float("nan"), "2"],
        "false_alarms_per_frame": [0, 101, float("nan"), None],
    }.items():
        before = getattr(scope, name)
        for value in values:
            with pytest.raises(InputError, match="not usable"):
                setattr(scope, name, value)
        assert getattr(scope, name) == before
    with pytest.raises(InputError, match="no one focus depth"):
        scope.record(useq.MDASequence(z_plan={"range": 1, "step": 1}))


def test_a_frame_has_the_depth_of_its_own_time():
    depth = FocusDepth(1.0)
    depth.follow(0.5, time_s=10)
    depth.follow(-2, time_s=20)
    assert [depth.at_um(time_s) for time_s in (5, 15, 25, None)] == [1, 1.5, -0.5, -0.5]


def test_record_takes_the_depth_and_keeps_it(scope, water, cli, tmp_path):
    lift_bead(scope, 1.5)
    scope.move_to(scope.simulation.focus_stage_um + 1.8)
    scope.record(3, tmp_path / "deep.tif")
    water[1].save(tmp_path / "cal")
    result = cli(
        *("record", "--simulate", "--playback", tmp_path / "deep.tif", "--calibration", tmp_path / "cal"),
        *("--focus-depth-um", 1.8, "--false-alarms-per-frame", 1e-6, "--out", tmp_path / "out"),
    )
    assert result.exit_code == 0, result.output
    table = tetrascope.read_table(tmp_path / "out" / "locs.csv")
    assert table["z_nm"].tolist() == pytest.approx([1500] * 3, abs=60)
    with tetrascope.open_movie(tmp_path / "out" / "movie.tif") as movie:
        assert movie.metadata["focus_depth_um"] == 1.8


def test_every_rig_of_simulated_devices_says_so(scope):
    configs = resources.files("tetrascope_configs")
    with Controller(scope.settings, core=scope.core) as borrowed, Controller(configs / "demo.toml") as demo:
        assert borrowed.simulation is None
        assert borrowed.is_simulated
        assert demo.is_simulated


def test_a_recorded_depth_is_not_passed_over_in_silence(scope, water, tmp_path):
    scope.focus_depth_um = 0.4
    scope.record(1, tmp_path / "deep.tif").close()
    with pytest.warns(TetrascopeWarning, match=r"depth of 0\.4 µm.*\[focus-depth\]"):
        tetrascope.localize(tmp_path / "deep.tif", water[1], check=False)
