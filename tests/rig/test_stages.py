"""Focus stages whose reading misleads, the focus lock, and the XY stage."""

from itertools import islice

import numpy as np
import pytest
import rigs
from useq import MDASequence

from tetrascope import Controller, InputError, RigError, TetrascopeWarning
from tetrascope.acquisition import Rig, scan_frames, sequence_frames
from tetrascope.workflows.stacks import bead_scan

AROUND = {"range": 2, "step": 1}
LIMITS = {"min_x_um": 1100, "max_x_um": 1300, "min_y_um": -900, "max_y_um": -790}


def by_z(z_um, time_s):
    return np.full((32, 32), 2e4 * max(z_um - 48, 0))


def imaged_um(frame):
    return 48 + (frame.image.mean() - 100) / 1e4


@pytest.fixture
def with_stage(edited_config):
    return lambda name: edited_config(source="simulated.cfg", replace={"piezo,Piezo": f"stages,{name}"})


def test_prior_stage_is_recorded_where_it_rounds_to(make_rig, with_stage):
    tables = {"hardware": {"stage_profile": "prior"}, "stage": {"tolerance_um": 0.02}}
    frames = list(scan_frames(make_rig(by_z, config=with_stage("SteppedStage"), **tables), 50))[2:]
    assert [frame.info.stage_um for frame in frames] == pytest.approx(list(map(imaged_um, frames)), abs=0.02)
    assert all(frame.info.commanded_um == frame.info.stage_um for frame in frames)


def test_da_stage_is_judged_by_its_images(quick_fits, with_stage):
    settings = rigs.settings(
        scan={"autofocus": False, "auto_exposure": False, "validation_frames_per_step": 0},
        analysis={"max_iterations": 3},
        red={"region": {"x_px": 0, "y_px": 0, "width_px": 48, "height_px": 48}},
        hardware={"config": with_stage("VoltageStage"), "stage_profile": "da"},
    )
    with Controller.simulated(settings) as scope:
        sweep = scope.record(MDASequence(z_plan={"range": 2, "step": 0.5}))
        assert bead_scan(sweep, settings.stage, None, None).z_um == pytest.approx([1, 0.5, 0, -0.5, -1])
        info = sweep.info(0)
        assert (info.stage_um, info.commanded_um, info.position_um) == (None, 49, 49)
        scope.core.faults.inject("stage_sticks")
        assert "stage" in rigs.codes(scope.calibrate(model="theory"), "fail")


def test_micro_managers_own_da_stage_is_recognised(make_settings, tmp_path):
    devices = [
        "Hub,DemoCamera,DHub",
        "Camera,DemoCamera,DCam",
        "Out,DemoCamera,D-DA",
        "Z,Utilities,DA Z Stage",
    ]
    roles = ["Initialize,1", "Camera,Camera", "Focus,Z"]
    lines = [*(f"Device,{each}" for each in devices), *(f"Property,Core,{each}" for each in roles)]
    (config := tmp_path / "da.cfg").write_text("\n".join(lines) + "\n")
    with Rig.open(make_settings(config, stage={"settle_ms": 0})) as rig:
        assert (rig.stage.is_measured, rig.stage.travel_um) == (False, (0, 200))
        with pytest.raises(InputError, match="unchecked"):
            rig.setup_reader.properties([("Out", "Voltage", 5)])


def test_pi_limit_is_tried_before_any_frame(make_rig, with_stage):
    rig = make_rig(
        config=with_stage("TypedLimitStage"),
        hardware={"stage_profile": "pi"},
        scan={"first_um": -1, "last_um": 1},
    )
    with pytest.raises(RigError, match="Limit_um is only typed"):
        next(scan_frames(rig, 99.5))
    assert rig.z_um == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("is_selected", [True, False])
@pytest.mark.parametrize(
    "start", [lambda rig: scan_frames(rig, 50), lambda rig: sequence_frames(rig, MDASequence(z_plan=AROUND))]
)
def test_focus_lock_is_off_while_z_moves_and_comes_back(make_automated, is_selected, start):
    rig = make_automated(by_z, scan={"dark_frames": 0, "frames_per_step": 1})
    rig.core.enableContinuousFocus(True)
    rig.core.setAutoFocusDevice("Lock" if is_selected else "")
    frames = start(rig)
    for frame in islice(frames, 3):
        assert imaged_um(frame) == pytest.approx(frame.info.stage_um, abs=0.03)
    with pytest.raises(KeyboardInterrupt):
        frames.throw(KeyboardInterrupt)
    assert rig.core.python_devices["Lock"].held_um == pytest.approx(50, abs=0.01)
    assert bool(rig.core.getAutoFocusDevice()) == is_selected


def test_focus_lock_stays_on_for_a_movie_and_off_if_it_was(make_automated):
    rig = make_automated()
    list(scan_frames(rig, 50))
    assert not rig.is_focus_locked
    rig.core.enableContinuousFocus(True)
    assert [rig.is_focus_locked for _ in rig.frames(1)] == [True]
    with pytest.raises(InputError, match="one of: Lock"):
        make_automated(hardware={"focus_lock": "PFS"})


def test_move_or_hold_against_the_lock_is_told(small):
    with Controller.simulated(rigs.SMALL, automated=True, calibration=small[1]) as scope:
        scope.core.enableContinuousFocus(True)
        with pytest.warns(TetrascopeWarning, match="focus lock is on"):
            scope.move_to(51)
        with pytest.raises(InputError, match="would fight"):
            scope.hold_focus()


@pytest.mark.parametrize(
    ("limits", "y_um"), [(LIMITS, -789), ({"reach_um": 5}, -806), (LIMITS | {"reach_um": 50}, -851)]
)
def test_xy_stage_keeps_to_its_limits_by_any_path(make_automated, limits, y_um):
    rig = make_automated(hardware={"xy_stage": limits})
    assert rig.move_xy_to(1203, -797) == (1203, -797)
    for attempt in (
        lambda: rig.move_xy_to(1200, y_um),
        lambda: sequence_frames(rig, MDASequence(stage_positions=[(1201, -800), (1200, y_um)])),
    ):
        with pytest.raises(InputError, match=f"y = {y_um} µm is beyond"):
            attempt()
    assert rig.core.python_devices["XY"].visited_um[1:] == [(1203, -797)]


def test_xy_stage_needs_limits_and_must_arrive(make_automated):
    with pytest.raises(InputError, match="say where the stage may go"):
        make_automated(hardware={"xy_stage": {"min_x_um": 0, "max_x_um": 1}})
    with pytest.raises(InputError, match="no limits"):
        make_automated().move_xy_to(1201, -800)
    rig = make_automated(hardware={"xy_stage": LIMITS})
    rig.core.faults.inject("xy_stage_sticks")
    with pytest.raises(RigError, match=r"it is at \(1200, -800\)"):
        rig.move_xy_to(1210, -800)
