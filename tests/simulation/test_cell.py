"""The simulated cell, judged by its own truth and not by what the fitter makes of it."""

import numpy as np
import pandas as pd
import pytest
import rigs
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree

from tetrascope import Controller, InputError, correct_drift, merge
from tetrascope.simulation import FRAME_S, scene
from tetrascope.simulation.cell import Cell
from tetrascope.simulation.presets import simulated_settings
from tetrascope.workflows.calibrating import channel_pupil

FIELD_UM = np.array([23.0, 23.0])
TIMES_S = FRAME_S * (np.arange(600) + 0.5)


def new_cell(seed=0, field_um=FIELD_UM):
    return Cell(np.random.default_rng(seed), field_um)


def simulation_of(settings):
    simulation = scene.Simulation(
        settings, {name: channel_pupil(settings, name) for name in settings.channels}, 0
    )
    simulation.show("cell")
    return simulation


@given(st.integers(0, 10**6), st.floats(8, 25), st.floats(8, 25), st.floats(0, 10**5))
def test_any_cell_fits_its_field_and_depends_on_the_time_alone(seed, width_um, height_um, time_s):
    field_um = np.array([width_um, height_um])
    cell, twin = new_cell(seed, field_um), new_cell(seed, field_um)
    twin(time_s + 0.1)
    np.testing.assert_array_equal(cell(time_s), twin(time_s))
    assert ((cell.labels_um[:, :2] > 0) & (cell.labels_um[:, :2] < field_um)).all()
    assert np.ptp(cell.labels_um[:, 2]) == pytest.approx(2.85, abs=0.1)
    glow = cell.glow((30, 47), time_s)
    assert (glow.shape, glow.min() >= 0, glow.max() > 0) == ((30, 47), True, True)


def test_labels_blink_for_a_few_frames_on_a_structure_that_drifts_with_the_fiducial():
    cell = new_cell()
    frames = [cell(time_s) for time_s in TIMES_S]
    _, lengths = np.unique(np.vstack([rows[1:] for rows in frames]), axis=0, return_counts=True)
    assert lengths.mean() == pytest.approx(3, abs=0.25)
    assert lengths.sum() / len(frames) == pytest.approx(7.5, abs=0.8)
    assert min(rows[0, 3] for rows in frames) > 10 * np.median(np.vstack(frames)[:, 3])
    assert np.linalg.norm(frames[-1][0, :3] - frames[0][0, :3]) > 0.05
    steadied_um = np.vstack([rows[1:, :3] - rows[0, :3] + cell.fiducial_um for rows in frames])
    assert KDTree(cell.labels_um).query(steadied_um)[0].max() < 0.003


def test_a_perfect_table_merges_into_its_blinks_and_gives_its_drift():
    cell, times_s = new_cell(), TIMES_S[:200]
    frames = [cell(time_s) for time_s in times_s]
    true_um = np.vstack(frames)[:, :3]
    table = pd.DataFrame(np.random.default_rng(0).normal(1e3 * true_um, 5), columns=["x_nm", "y_nm", "z_nm"])
    table["frame"] = np.repeat(np.arange(1, 201), [len(rows) for rows in frames])
    steady, drift = correct_drift(
        merge(table, uncertainty_xy_nm=5, uncertainty_z_nm=5), beads_nm=[(3500, 3500)]
    )
    assert len(steady) == pytest.approx(len(np.unique(true_um, axis=0)), abs=3)
    drift_um = np.array([cell.drift_um(time_s) for time_s in times_s])
    assert rigs.xyz_nm(drift) == pytest.approx(1e3 * drift_um, abs=4)


def test_the_glow_has_an_outline_structure_at_several_scales_and_bleaches():
    early, late = (new_cell().glow((230, 230), time_s) for time_s in (0, 100))
    middle = np.s_[80:170, 70:180]
    assert early[:10, :10].max() < 0.01 * early[middle].min()
    assert 0.3 < late.sum() / early.sum() < 0.7
    for fine_px, coarse_px in ((2, 5), (5, 15), (15, 40)):
        band = ndimage.gaussian_filter(early, fine_px) - ndimage.gaussian_filter(early, coarse_px)
        assert band[middle].std() > 0.04 * early[middle].mean()


def test_a_blink_is_drawn_once_however_long_it_lasts(monkeypatch):
    """Drawing is nearly all of a frame's cost, so this is what keeps up with the camera."""
    simulation, view, drawn = simulation_of(rigs.SMALL), scene.View, []
    monkeypatch.setattr(scene, "View", lambda *arguments: drawn.append(1) or view(*arguments))
    for time_s in TIMES_S[:20]:
        simulation(0, time_s)
    assert len(drawn) == len(np.unique(np.vstack([simulation.sample(t) for t in TIMES_S[:20]]), axis=0))


def test_each_channel_sees_the_glow_at_its_own_brightness():
    simulation = simulation_of(simulated_settings(two_colour=True))
    simulation.background_photons = 0
    simulation.emitters = lambda *_: np.zeros((0, 4))
    first, second = simulation.settings.channels
    simulation.brightness[second] = 0.5
    one, other = (
        scene.channel_image(simulation(0, 0), simulation.settings.channels[n]) for n in (first, second)
    )
    assert 15 < FRAME_S * np.median(one[one > 0.1 * one.max()]) < 40
    np.testing.assert_allclose(other, one / 2, rtol=1e-5)


def test_the_command_records_what_python_does(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    options = "--simulate", "--rig", tmp_path / "rig.toml", "--sample", "cell", "--frames", 3
    assert cli("record", *options, "--out", tmp_path).exit_code == 0
    with Controller.simulated(rigs.SMALL, sample="cell") as scope:
        frames, fiducial_um = scope.record(3)[:], scope.simulation.sample.fiducial_um
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "movie.tif"), frames)
    smooth = ndimage.gaussian_filter(frames.mean(axis=0), 8)
    assert np.unravel_index(smooth.argmax(), smooth.shape) == pytest.approx(
        fiducial_um[1::-1] / rigs.PIXEL_UM, abs=6
    )
    with pytest.raises(InputError, match="diffusing, cell"):
        Controller.simulated(rigs.SMALL, sample="yeast")
