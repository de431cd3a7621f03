"""Colours that were taken in turn on the same pixels."""

from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile

import tetrascope
from tetrascope import InputError, TetrascopeWarning
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies.recording import RecordingWriter
from tetrascope.localization.channels import channel_image, frame_position_px
from tetrascope.roi import Roi
from tetrascope.settings import SIDE_BY_SIDE, stored_settings, validate_settings
from tetrascope.workflows.camera_maps import read_camera_maps
from tetrascope.workflows.colours import COLOUR_NAMES

RED = stored_settings(rigs.SMALL)["channels"]["red"]
IN_TURN = rigs.settings(channels={"far": RED})
PLACES_NM = {"red": [2800, 3500, 500], "far": [3920, 3080, -500]}


@pytest.fixture(scope="module")
def two_colours(small):
    channels = dict.fromkeys(("red", "far"), small[1].channels["red"])
    return replace(small[1], settings=IN_TURN, channels=channels, rois=(Roi((48, 96)),))


@pytest.fixture(scope="module")
def images(small):
    """`[time, colour, y, x]`, with one molecule in each colour."""
    emitters = [[[*np.divide(place_nm, 1e3), 8000]] for place_nm in PLACES_NM.values()]
    return rigs.movie(small[0], np.array(emitters * 2), 48).reshape(2, 2, 48, 48)


def write(path, images, names=None, axes="TCYX"):
    channels = {"Channel": {"Name": names}} if names else {}
    tifffile.imwrite(path, images, ome=True, metadata={"axes": axes, **channels})
    return path


def assert_in_place(table):
    assert list(zip(table["frame"], table["channel"], strict=True)) == [
        (t, c) for t in (1, 2) for c in PLACES_NM
    ]
    assert rigs.xyz_nm(table) == pytest.approx(np.array([*PLACES_NM.values()] * 2), abs=50)
    assert (table.attrs["frames"], table.attrs["width_px"]) == (2, 48)


@pytest.mark.parametrize("layout", ["in order", "by name", "by the scan's names", "in blocks", "ours"])
def test_each_colour_finds_its_channel(two_colours, images, tmp_path, layout):
    path = tmp_path / "a.ome.tif"
    if layout == "ours":
        with RecordingWriter(path, {SIDE_BY_SIDE: ["red", "far"]}) as writer:
            for pair in images:
                writer.write(Frame(np.hstack(pair), FrameInfo()))
    elif layout == "in blocks":
        write(path, images.swapaxes(0, 1), axes="CTYX")
    elif layout == "in order":
        write(path, images, ["Cy3", "Cy5"])
    else:
        write(path, images[:, ::-1], ["FAR", "x"] if layout == "by name" else ["Cy5", "Cy3"])
    known = replace(two_colours, acquisition={COLOUR_NAMES: {"red": "Cy3", "far": "Cy5"}})
    assert_in_place(tetrascope.localize(path, known, check=False))


def test_forgotten_regions_never_halve_a_frame(two_colours, small_scan):
    with pytest.raises(InputError, match="needs a region"):
        rigs.calibrate(np.tile(small_scan, 2), IN_TURN)
    with pytest.raises(InputError, match="needs a region"):
        tetrascope.localize(small_scan, two_colours, check=False)
    region = {"x_px": 0, "y_px": 0, "width_px": 9, "height_px": 9}
    with pytest.raises(InputError, match=r"add one to channels\.red"):
        rigs.settings(channels={"far": RED | {"region": region}})


def test_one_channel_does_not_mix_colours(small, images, tmp_path):
    with pytest.raises(InputError, match=r"2 channels in turn \(Cy3, Cy5\)"):
        tetrascope.localize(write(tmp_path / "a.ome.tif", images, ["Cy3", "Cy5"]), small[1])
    with pytest.warns(TetrascopeWarning, match="Only Red is used"):
        table = tetrascope.localize(
            write(tmp_path / "b.ome.tif", images, ["x", "Red"]), small[1], check=False
        )
    assert rigs.xyz_nm(table) == pytest.approx(np.array([PLACES_NM["far"]] * 2), abs=50)


def test_tiles_survive_storing_and_lead_back_to_the_frame():
    far = validate_settings(stored_settings(IN_TURN), "the test").channels["far"]
    assert channel_image(np.arange(8)[None], far).tolist() == [[4, 5, 6, 7]]
    assert frame_position_px(np.array([[1.5, 2.0]]), far, (48, 96)).tolist() == [[49.5, 2.0]]


def test_colours_share_the_maps_of_the_chip(tmp_path):
    np.save(tmp_path / "offset.npy", chip := np.arange(60.0 * 70).reshape(60, 70))
    rig = rigs.settings(channels={"far": RED}, camera={"offset_map": str(tmp_path / "offset.npy")})
    for maps in read_camera_maps(rig, Roi((48, 96), (20, 5))).values():
        assert (maps.corner_px, maps.offset_adu.tolist()) == ((-20, -5), chip.tolist())
