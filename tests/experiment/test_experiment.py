"""Whole experiments on a small simulated rig, and every way in which one can end."""

import errno
import json
import shutil
import threading
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rigs

from tetrascope import Controller, InputError, RigError, Stopped, open_movie, read_table
from tetrascope.errors import CalibrationMismatch
from tetrascope.experiment import results, run, session
from tetrascope.io.movies.tiff_writer import TiffWriter
from tetrascope.progress import silent
from tetrascope.simulation import scene
from tetrascope.workflows import preparation

pytestmark = pytest.mark.filterwarnings("ignore::tetrascope.TetrascopeWarning")
SMALL_FIELD = {"region": {"x_px": 0, "y_px": 0, "width_px": 64, "height_px": 64}}
QUICK = {"activation": {"target_rows": 3}, "bleaching": {"max_s": 0}}


@pytest.fixture(scope="module", autouse=True)
def _without_repeated_work():
    """A calibration's report and a localizer's tables take seconds, and would be the same in each test."""
    prepare = session.prepare_localizers
    prepared = cache(lambda calibration, source, *at: prepare(calibration, [source], *at))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tetrascope.workflows.saving.report_page", lambda calibration: "")
        patch.setattr(session, "prepare_localizers", lambda one, sources, *at: prepared(one, *sources, *at))
        yield


@pytest.fixture(scope="module")
def calibration():
    with rigs.quick_fits(), Controller.simulated(rigs.settings(red=SMALL_FIELD)) as scope:
        return scope.calibrate(model="paper")


@pytest.fixture
def scope(calibration, monkeypatch):
    monkeypatch.setattr(scene, "_PATCH_PX", 65)
    monkeypatch.setattr(scene, "_PUPIL_SAMPLES", 112)
    with Controller.simulated(rigs.settings(red=SMALL_FIELD), automated=True, sample="dstorm") as scope:
        scope.calibration = calibration
        yield scope


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing one takes seconds. The tables that they would be made of are collected."""
    tables = []

    def finish(table, folder, **_):
        tables.append(table)
        return SimpleNamespace(resolution=SimpleNamespace(lateral_nm=np.nan), notes=[])

    monkeypatch.setattr(results, "finish", finish)
    return tables


def is_dark(scope):
    devices = scope.core.python_devices
    return not (devices["Activation"].is_on or devices["Excitation"].is_on or scope.core.getShutterOpen())


def test_from_the_sample_to_a_report_with_the_focus_held(scope, tmp_path):
    scope.simulation.drift_nm_per_s[2] = 50
    scope.simulation.sample.in_view.cell.fiducial_um[:] = 2, 2, -0.5
    plan = {"name": "<b>cell</b>", "activation": {"target_rows": 4, "max_power": 6}, "end": {"frames": 130}}
    start_um = scope.z_um
    [result] = scope.experiment(plan | {"powers": {"excitation": 60}}, out=tmp_path)
    log, table = pd.read_csv(tmp_path / "log.csv"), read_table(tmp_path / "locs.csv")
    assert (result.is_complete, result.frames, len(log), table["frame"].nunique()) == (True, 130, 130, 130)
    assert [note for note in result.notes if "fiducial" in note] == []
    assert log["phase"].unique().tolist() == ["bleaching", "imaging"]
    assert log["sound_rows"][90:].mean() == pytest.approx(4, rel=0.4)
    assert np.ptp(log["fiducial_z_nm"].dropna()) < 100 < 1e3 * np.ptp(log["stage_um"])
    assert 1 < scope.core.python_devices["Activation"].peak_power_mw <= 6
    assert (is_dark(scope), scope.laser_powers) == (True, {"excitation": 50, "activation": 0})
    assert scope.z_um == pytest.approx(start_um, abs=0.02)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("&lt;b&gt;cell" in page, "<b>cell" in page) == (True, False)
    assert all((tmp_path / name).stat().st_size for name in ("picture.png", "merged.csv"))


def test_positions_depths_and_colours_each_have_their_results(scope, tmp_path, no_reports):
    plan = QUICK | {
        "positions": [{"name": "here"}, {"name": "there", "x_um": 1240, "y_um": -800}],
        "depths_um": [0, 0.5],
        "colours": [{"channel": "red", "powers": {"excitation": 70}}],
        "end": {"frames": 3},
    }
    found = scope.experiment(plan, out=tmp_path)
    assert [one.folder.name for one in found][1:3] == ["002_here_0.5um_red", "003_there_0um_red"]
    movies = [open_movie(one.folder / "movie.tif") for one in found]
    assert [movie.metadata["xy_um"][0] for movie in movies] == [1200, 1200, 1240, 1240]
    assert [movie.metadata["laser_powers"]["excitation"] for movie in movies] == [70] * 4
    stage_um = [pd.read_csv(one.folder / "log.csv")["stage_um"][0] for one in found]
    assert stage_um == pytest.approx([50, 50.5, 50, 50.5], abs=0.03)
    assert (scope.xy_um, [len(table) > 3 for table in no_reports]) == ((1200, -800), [True] * 4)


def test_the_rigs_own_lock_is_on_for_the_run_only(scope, tmp_path, no_reports, monkeypatch):
    locked, show = [], scope.monitor.show
    monkeypatch.setattr(scope.monitor, "show", lambda f: locked.append(scope._rig.is_focus_locked) or show(f))
    scope.experiment(QUICK | {"focus": {"hold": "lock"}, "end": {"frames": 2}}, out=tmp_path)
    assert (locked, scope.core.isContinuousFocusEnabled()) == ([True, True], False)


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ({"powers": {"excitation": 151}}, "powers.excitation: .* ceiling"),
        ({"bleaching": {"powers": {"green": 1}}}, "bleaching.powers.green: .* Name one of"),
        ({"powers": {"activation": 1}}, "Use activation.fixed_power"),
        ({"activation": {"max_power": 21}}, "activation.max_power: .* ceiling"),
        ({"activation": {"max_power": 2, "fixed_power": 3}}, "activation.fixed_power: 3 is above"),
        ({"activation": {"laser": "uv"}}, "activation.laser: .* Name one of"),
        ({"colours": [{"channel": "blue"}]}, "colours.0.channel: Name one of"),
        ({"positions": [{}, {"x_um": 0, "y_um": 0}]}, "positions.1: x = 0 µm is beyond"),
        ({"depths_um": [0, 500]}, "depths_um: .* outside the travel"),
        ({"end": {"frames": 10**8}, "depths_um": [0] * 900}, "not fit on the disk, so lower end.frames"),
    ],
)
def test_a_plan_that_the_rig_cannot_follow_is_refused_in_the_dark(scope, tmp_path, plan, said):
    scope.calibration = None
    with pytest.raises(InputError, match=said):
        scope.experiment(plan, out=tmp_path / "out")
    assert (scope.monitor.frame_count, (tmp_path / "out").exists()) == (0, False)


def after(calls, monkeypatch, owner, name, action):
    original, made = getattr(owner, name), []

    def wrapped(*arguments):
        made.append(1)
        return action() if len(made) > calls else original(*arguments)

    monkeypatch.setattr(owner, name, wrapped)


def raising(error):
    def action():
        raise error

    return action


@pytest.mark.parametrize("fault", ["camera", "disk", "interrupt", "stop", "hang", "crash"])
def test_the_light_is_off_and_the_frames_are_kept_after_any_ending(scope, tmp_path, monkeypatch, fault):
    released, plan = threading.Event(), QUICK

    def progress(step, done, total):
        if step == "Imaging" and done >= 5 and fault == "interrupt":
            raise KeyboardInterrupt
        if step == "Imaging" and done >= 5 and fault == "stop":
            scope.stop()

    if fault == "camera":
        scope.core.faults.inject("camera_raises", after=5)
    elif fault == "disk":
        after(5, monkeypatch, TiffWriter, "append", raising(OSError(errno.ENOSPC, "No space left")))
    elif fault == "hang":
        monkeypatch.setattr(run.Run, "_analyse", lambda *_: released.wait())
        plan = QUICK | {"end": {"patience_s": 0.1}}
    elif fault == "crash":
        after(4, monkeypatch, run.Run, "_analyse", raising(MemoryError()))
    expected = {"interrupt": KeyboardInterrupt, "stop": Stopped}.get(fault, RigError)
    with pytest.raises(expected) as caught:
        scope.experiment(plan, out=tmp_path, progress=progress)
    assert is_dark(scope)
    released.set()
    assert "--finish" in caught.value.__notes__[-1]
    assert len(open_movie(tmp_path / "movie.tif")) >= (2 if fault == "hang" else 5)
    assert "cut off: " in json.loads((tmp_path / "experiment.json").read_text())["runs"][0]["ending"]


def test_a_field_with_nothing_in_it_ends_the_run_as_a_failure(scope, tmp_path, no_reports):
    scope.simulation.show(lambda time_s: np.zeros((0, 4)))
    [result] = scope.experiment(QUICK | {"end": {"patience_s": 30}, "exposure_ms": 2000}, out=tmp_path)
    assert ("No molecule" in result.ending, result.is_complete, is_dark(scope)) == (True, False, True)


def test_a_movie_that_localize_would_refuse_is_analysed_as_doubtful(scope, tmp_path, no_reports, monkeypatch):
    after(0, monkeypatch, preparation, "checked", raising(CalibrationMismatch("It does not fit.")))
    [result] = scope.experiment(QUICK | {"end": {"frames": 3}}, out=tmp_path)
    [again] = results.finish_experiment(tmp_path, silent)
    assert (result.is_complete, result.sound_rows > 0, again.notes) == (False, True, result.notes)
    assert "may be wrong" in result.notes[0]


def test_a_killed_run_is_finished_by_one_command(scope, tmp_path, cli, no_reports, monkeypatch):
    """What is on the disk in the middle of a run is what a kill would leave."""

    def show(frame):
        if (seen.append(frame) or len(seen)) == 8:
            shutil.copytree(tmp_path / "run", tmp_path / "killed")

    seen = []
    monkeypatch.setattr(scope.monitor, "show", show)
    scope.experiment(QUICK | {"end": {"frames": 9}}, out=tmp_path / "run")
    with (tmp_path / "killed" / "log.csv").open("a") as log:
        log.write("8,0.35,ima")
    said = cli("experiment", "--finish", "--out", tmp_path / "killed")
    assert (said.exit_code, "8 frames" in said.output, "cut off" in said.output) == (0, True, True)
    assert read_table(tmp_path / "killed" / "locs.csv")["frame"].max() == 8
    with pytest.raises(InputError, match="exists already"):
        scope.experiment(QUICK, out=tmp_path / "killed")
    assert cli("experiment", "--finish", "--out", tmp_path).exit_code == 2


def test_the_command_calibrates_first_and_keeps_a_rigs_own_ceiling(cli, tmp_path, quick_fits, no_reports):
    from tetrascope.simulation.presets import shipped_path

    hardware = shipped_path("experiment.toml").read_text().partition("[optics]")[0]
    hardware = hardware.replace("automated.cfg", shipped_path("automated.cfg").as_posix())
    region = "region = { x_px = 0, y_px = 0, width_px = 56, height_px = 56 }"
    (tmp_path / "rig.toml").write_text(hardware.replace("= 20", "= 0.5") + rigs.SMALL_TOML + region)
    plan = 'beads.model = "paper"\nend.frames = 4\nactivation.target_rows = 2\n'
    command = "experiment", tmp_path / "plan.toml", "--simulate", "--rig", tmp_path / "rig.toml"
    (tmp_path / "plan.toml").write_text(plan + "activation.max_power = 1")
    assert "max_power = 0.5" in cli(*command, "--out", tmp_path).output
    (tmp_path / "plan.toml").write_text(plan)
    said = cli(*command, "--out", tmp_path)
    assert (said.exit_code, "The planned 4 frames" in said.output) == (0, True), said.output
    assert (tmp_path / "calibration" / "scan.tif").exists()
