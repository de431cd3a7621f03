"""The XY stage brings beads to places across the field."""

import threading

import numpy as np
import pytest
import rigs

import tetrascope
from tetrascope import TetrascopeWarning
from tetrascope.live.bead_scans import BeadScans
from tetrascope.live.field_tour import tour_field
from tetrascope.live.sweep import Sweeper
from tetrascope.progress import silent
from tetrascope_devices.stages import XY_START_UM

SHAPE, PIXEL_UM, MARGIN_PX = (140, 180), 0.14, 0.4 * 48
OPTICS = {name: getattr(rigs.SMALL, name).model_dump(exclude_none=True) for name in ("optics", "camera")}
SCAN = {"first_um": 1.75, "last_um": -1.75, "autofocus": False, "auto_exposure": False}
TURNED = np.array([[0.8, 0.6], [-0.6, 0.8]])


class Slide:
    """Round beads that the simulated stage moves, through a further matrix."""

    def __init__(self, beads_px, matrix=TURNED):
        self.start_px = self.beads_px = np.reshape(beads_px, (-1, 2))
        self.matrix, self.photons = matrix, 2e4

    def move(self, shift_um):
        self.beads_px = self.start_px + self.matrix @ shift_um / PIXEL_UM

    def __call__(self, z_um, time_s):
        y, x = np.indices(SHAPE, sparse=True)
        spots = (np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / 18) for at_x, at_y in self.beads_px)
        return sum(spots, np.zeros(SHAPE)) * self.photons + 100


@pytest.fixture
def make_sweeper(make_automated):
    def make(slide, **xy_stage):
        hardware = {"xy_stage": {"reach_um": 50, "field_grid": 2} | xy_stage}
        rig = make_automated(slide, hardware=hardware, scan=SCAN, **OPTICS)
        rig.core.python_devices["XY"].move_image = slide.move
        return Sweeper(rig, threading.Event(), silent, lambda frame: None)

    return make


def assert_back(rig):
    assert (*rig.xy_stage.measure_um(), rig.z_um) == pytest.approx((*XY_START_UM, 50), abs=0.01)


@pytest.mark.parametrize("matrix", [TURNED, np.diag([1, -1])])
def test_bead_reaches_every_place_however_the_stage_is_mounted(make_sweeper, matrix):
    sweeper = make_sweeper(slide := Slide([70, 50], matrix), field_grid=3)
    stops_px = np.array([slide.beads_px[0] for _ in tour_field(sweeper, 50, 3)])
    x_px, y_px = (np.linspace(MARGIN_PX, side - MARGIN_PX, 3) for side in SHAPE[::-1])
    places_px = np.reshape(np.stack(np.meshgrid(x_px, y_px), axis=-1), (-1, 1, 2))
    assert len(stops_px) == 9
    assert np.linalg.norm(places_px - stops_px, axis=2).min(axis=1).max() < 4
    assert_back(sweeper.rig)


def test_places_that_have_a_bead_are_passed_over(make_sweeper):
    left = make_sweeper(Slide([[20, 20], [20, 120]]))
    assert len(list(tour_field(left, 50, 2))) in (1, 2)
    everywhere = make_sweeper(Slide([[20, 20], [20, 120], [160, 20], [160, 120]]))
    assert list(tour_field(everywhere, 50, 2)) == []
    assert set(everywhere.rig.core.python_devices["XY"].visited_um) == {XY_START_UM}


def test_tour_keeps_to_the_limits_and_says_what_they_cost(make_sweeper):
    sweeper = make_sweeper(Slide([90, 70]), reach_um=3)
    with pytest.warns(TetrascopeWarning, match="only 0 of 4 places.*limits"):
        list(tour_field(sweeper, 50, 2))
    assert abs(np.subtract(sweeper.rig.core.python_devices["XY"].visited_um, XY_START_UM)).max() == 3


@pytest.mark.parametrize(
    ("slide", "message"),
    [
        (Slide([]), "no isolated bead"),
        (Slide([90, 70], np.diag([1, 0])), "does not move with XY"),
        (Slide([90, 70], 1.3 * TURNED), r"a pixel is 10\d nm, but the settings give 140"),
    ],
)
def test_what_the_images_show_to_be_wrong_is_told(make_sweeper, slide, message):
    sweeper = make_sweeper(slide)
    with pytest.warns(TetrascopeWarning, match=message):
        list(tour_field(sweeper, 50, 2))
    assert_back(sweeper.rig)


def test_bead_that_bleaches_ends_the_tour(make_sweeper):
    sweeper = make_sweeper(slide := Slide([90, 70]))
    tour = tour_field(sweeper, 50, 2)
    next(tour)
    slide.photons = 0
    with pytest.warns(TetrascopeWarning, match="only 1 of 4 places.*lost"):
        assert list(tour) == []
    assert_back(sweeper.rig)


def test_scans_are_kept_and_ctrl_c_brings_the_stages_back(make_sweeper, tmp_path):
    def interrupt(step, done, total):
        if (step, done) == ("Covering the field", 2):
            raise KeyboardInterrupt

    rig = make_sweeper(Slide([90, 70]), field_frames_per_step=1).rig
    (tmp_path / "scan_xy_09.tif").write_text("of another slide")
    scans = BeadScans(Sweeper(rig, threading.Event(), interrupt, lambda frame: None), tmp_path, is_kept=True)
    with pytest.raises(tetrascope.InputError, match="exists already"):
        scans.check(overwrite=False)
    with pytest.raises(KeyboardInterrupt):
        scans.take()
    assert_back(rig)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["scan", "scan_xy_01", "scan_xy_02"]
    with tetrascope.open_movie(tmp_path / "scan_xy_02.tif") as movie:
        assert [movie.info(index).kind for index in range(len(movie))] == ["scan"] * 8


def test_one_bead_and_the_stage_show_that_the_pupil_varies(quick_fits, monkeypatch, tmp_path):
    monkeypatch.setattr("tetrascope.simulation.scene.SENSOR_PX", 64)
    xy_stage = {"reach_um": 20, "field_grid": 3, "field_frames_per_step": 1}
    settings = rigs.settings(
        scan=SCAN | {"step_um": 0.35}, hardware={"config": "real.cfg", "xy_stage": xy_stage}
    )
    with tetrascope.Controller.simulated(settings, sample="sparse", field_aberration_rad=0.3) as scope:
        calibration = scope.calibrate(tmp_path)
        assert scope.xy_um == XY_START_UM
    [reason] = calibration.reasons  # none about coverage; benchmarks/field_tour.py fits the richer model
    assert "The PSF changes over the field" in reason
    assert len(calibration.rois) == len(list(tmp_path.glob("scan*.tif"))) >= 9
