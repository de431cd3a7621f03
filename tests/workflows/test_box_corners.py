"""Where cut-outs lie in a channel's image, against the pixels that they hold."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from tetrascope import Calibration, TetrascopeWarning
from tetrascope.localization.channels import channel_image, recropped
from tetrascope.roi import Roi
from tetrascope.settings_table import Region
from tetrascope.workflows.spots import _corners_px


@pytest.fixture(scope="module")
def calibration(small_folder):
    return Calibration.load(small_folder)


def seen_through(calibration, roi, **views):
    red = calibration.settings.channels["red"]
    channels = {name: red.model_copy(update=changes) for name, changes in views.items()}
    return replace(
        calibration, settings=calibration.settings.model_copy(update={"channels": channels}), rois=(roi,)
    )


@pytest.mark.parametrize("region", [None, Region(x_px=7, y_px=3, width_px=60, height_px=45)])
@pytest.mark.parametrize(("transpose", "flip_x", "flip_y"), list(itertools.product([False, True], repeat=3)))
def test_a_box_is_found_at_its_corner(calibration, region, transpose, flip_x, flip_y):
    turn = {"transpose": transpose, "flip_x": flip_x, "flip_y": flip_y}
    turned = seen_through(calibration, Roi((50, 70), (100, 200)), red=turn | {"region": region})
    view, scan = turned.settings.channels["red"], np.arange(50 * 70).reshape(50, 70)
    places_px = np.array([[10, 20], [41, 5]])
    cuts = np.array([scan[y : y + 9, x : x + 12] for x, y in places_px])
    boxes = channel_image(cuts, view.model_copy(update={"region": None}))
    corners_px = _corners_px(turned, "red", boxes.shape, np.add(places_px, (100, 200))).astype(int)
    assert [channel_image(scan, view)[y, x] for x, y in corners_px] == boxes[:, 0, 0].tolist()


def test_boxes_cropped_like_a_scan_without_an_origin_warn_once(calibration):
    mirrored = seen_through(calibration, Roi((48, 48)), red={}, green={"flip_x": True})
    with pytest.warns(TetrascopeWarning) as caught:
        _corners_px(mirrored, "red", (3, 48, 48), (520, 440))
    assert [one.message.code for one in caught] == ["origin"]


def test_a_smaller_frame_at_the_scans_own_corner_gets_its_part_of_a_region(calibration):
    region = Region(x_px=8, y_px=4, width_px=60, height_px=44)
    view = calibration.settings.channels["red"].model_copy(update={"region": region, "flip_x": True})
    scan = np.arange(50 * 70).reshape(50, 70)
    part, (x_px, y_px) = recropped(view, scan.shape, (40, 48), (0, 0), is_known=True)
    assert (x_px, y_px) == (20, 0)
    assert np.array_equal(channel_image(scan[:40, :48], part), channel_image(scan, view)[:36, 20:])
    for scan_shape, is_known in ((scan.shape, False), ((40, 48), True)):  # then it stays, and is refused
        assert recropped(view, scan_shape, (40, 48), (0, 0), is_known)[0] == view


def test_no_boxes_have_no_corners(calibration):
    assert _corners_px(calibration, "red", (0, 16, 16), (5, 5)).shape == (0, 2)


def test_a_coverage_that_was_used_still_goes_to_a_worker(calibration):
    channel, far_px = calibration.channels["red"], np.array([[500.0, 0.0]])
    beyond_um = channel.coverage.beyond_um(far_px)
    assert pickle.loads(pickle.dumps(channel)).coverage.beyond_um(far_px) == beyond_um > 0
