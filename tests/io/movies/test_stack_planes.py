import json

import numpy as np
import pytest
import rigs
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies.opening import open_movie
from tetrascope.io.movies.recording import RecordingWriter
from tetrascope.settings import Stage
from tetrascope.workflows.movie_axes import sort_movie
from tetrascope.workflows.plane_grouping import steps_by_position
from tetrascope.workflows.stacks import bead_scan

pytestmark = pytest.mark.filterwarnings("error::tetrascope.errors.TetrascopeWarning")

STAGE = Stage(focus_direction="away_from_sample")
Z_UM = np.linspace(-0.5, 0.5, 6)
Z_FAST = [(i, i + 6) for i in range(6)]
T_FAST = [(2 * i, 2 * i + 1) for i in range(6)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def scan_of(path, z_um=None, frames_per_step=None):
    with open_movie(path) as movie:
        return bead_scan(sort_movie(movie, rigs.SMALL).frames, STAGE, z_um, frames_per_step)


def frames_of(scan):
    return [plane.frames for plane in scan.planes]


def astigmatic_bead(z_um, photons=3000, side_px=24):
    y, x = np.mgrid[:side_px, :side_px] - 11.7
    wide, tall = (1.3 * np.hypot(1, (z_um[:, None, None] + shift) / 0.4) for shift in (0.25, -0.25))
    spot = np.exp(-((x / wide) ** 2 + (y / tall) ** 2) / 2) / (2 * np.pi * wide * tall)
    return np.random.default_rng(0).poisson(photons * spot + 10)


@pytest.mark.parametrize("expected", [Z_FAST, T_FAST])
@pytest.mark.parametrize("key", ["ZPositionUm", "ZPosition_um_Intended"])
@pytest.mark.parametrize("has_slices", [True, False])
def test_micro_manager_z_in_either_order(path, images, write_mm, expected, key, has_slices):
    slices = np.argsort(np.ravel(expected)) // 2
    tags = [{key: 50 - Z_UM[k], "Z-Position": 7, "SliceIndex": int(k) * has_slices} for k in slices]
    scan = scan_of(write_mm(path, images, tags))
    assert frames_of(scan) == expected
    assert (scan.z_um, scan.middle_stage_um) == (pytest.approx(-Z_UM), 50)


def test_our_own_scan_keeps_its_steps(path, images):
    aims = [("dark", None), *(("scan", z) for z in np.repeat(Z_UM, 2)), ("revisit", Z_UM[0])]
    with RecordingWriter(path, {}) as writer:
        for index, (kind, z) in enumerate(aims):
            writer.write(Frame(images[0], FrameInfo(kind, index, z and z + index % 2 / 100, z)))
    with pytest.warns(TetrascopeWarning, match="its own steps"):
        scan = scan_of(path, (3, -3))
    assert (scan.dark_frames, scan.planes[1].frames, scan.revisit.frames) == ((0,), (3, 4), (13,))
    assert scan.z_um == pytest.approx(Z_UM)


def test_a_sweep_of_a_stage_that_cannot_be_read(path, images):
    with RecordingWriter(path, {}) as writer:
        for z_um in Z_UM:
            writer.write(Frame(images[0], FrameInfo(commanded_um=z_um)))
    assert scan_of(path).z_um == pytest.approx(Z_UM)


def test_micro_manager_single_images(tmp_path, images):
    for k, z_um in enumerate(Z_UM):
        info = json.dumps({"SliceIndex": k, "ZPositionUm": z_um, "PixelSizeUm": 0.11})
        tifffile.imwrite(tmp_path / f"img_{k:03}.tif", images[k], imagej=True, metadata={"Info": info})
    assert scan_of(tmp_path).z_um == pytest.approx(Z_UM)
    assert open_movie(tmp_path).metadata == {"pixel_nm": 110}


@pytest.mark.parametrize(
    ("tags", "doubt"),
    [
        ([{"ZPositionUm": 5, "SliceIndex": k} for k in range(12)], "stale"),
        ([{"ZPositionUm": k // 3, "SliceIndex": k} for k in range(12)], "stale"),
        ([{"ZPositionUm": 5 + k % 2 / 500} for k in range(12)], "standing still"),
        ([{"ZPositionUm": k or None} for k in range(12)], "only some"),
    ],
)
def test_untrustworthy_positions(path, images, write_mm, tags, doubt):
    with pytest.raises(InputError, match=f"{doubt}.*--z-um"):
        scan_of(write_mm(path, images, tags))
    assert scan_of(path, (0, 1.1)).z_um == pytest.approx(np.linspace(-0.55, 0.55, 12))


@pytest.mark.parametrize(("unit", "per_um"), [("µm", 1), ("nm", 1e3), ("mm", 1e-3)])
def test_ome_positions_with_their_unit(path, images, unit, per_um):
    planes = {"PositionZ": (np.repeat(Z_UM, 2) * per_um).tolist(), "PositionZUnit": [unit] * 12}
    metadata = {"axes": "ZTYX", "Plane": planes, "PhysicalSizeX": 0.12, "PhysicalSizeZ": 9}
    tifffile.imwrite(path, images.reshape(6, 2, 7, 9), ome=True, metadata=metadata)
    scan = scan_of(path)
    assert (scan.z_um, frames_of(scan)) == (pytest.approx(Z_UM), T_FAST)
    assert open_movie(path).metadata == {"pixel_nm": 120}


@pytest.mark.parametrize(
    ("kind", "metadata", "doubt"),
    [
        ("ome", {"PhysicalSizeZ": 0.1}, "step of 0.1 µm, but not which way"),
        ("ome", {"Plane": {"PositionZ": list(range(12))}}, "no unit"),
        ("imagej", {"spacing": 100, "unit": "nm"}, "step of 0.1 µm, but not which way"),
        ("imagej", {"spacing": 10, "unit": "pixel"}, "no unit"),
        ("imagej", {}, "does not record"),
    ],
)
def test_a_spacing_is_not_enough(path, images, kind, metadata, doubt):
    tifffile.imwrite(path, images, **{kind: True}, metadata={"axes": "ZYX", **metadata})
    with pytest.raises(InputError, match=f"{doubt}.*--z-um"):
        scan_of(path)


@pytest.mark.parametrize(
    ("unit", "size", "pixel_nm"),
    [("um", 0.108, 108), ("\\u00B5m", 0.1, 100), ("nm", 65, 65), ("pixel", 0.1, None), ("um", 1, None)],
)
def test_imagej_pixel_size(path, images, unit, size, pixel_nm):
    metadata = {"axes": "TYX", "unit": unit}
    tifffile.imwrite(path, images, imagej=True, resolution=(1 / size, 1 / size), metadata=metadata)
    assert open_movie(path).metadata.get("pixel_nm") == pixel_nm


@pytest.mark.parametrize(
    ("options", "axes"),
    [({"imagej": True}, "TZ"), ({"ome": True}, "TZ"), ({"ome": True}, "ZT"), ({}, "TZ"), ({}, "ZT")],
)
def test_time_and_z_are_picked_apart(path, images, options, axes):
    shape, expected = ((2, 6), Z_FAST) if axes == "TZ" else ((6, 2), T_FAST)
    tifffile.imwrite(path, images.reshape(*shape, 7, 9), **options, metadata={"axes": axes + "YX"})
    assert frames_of(scan_of(path, (-0.5, 0.5))) == frames_of(scan_of(path, (-0.5, 0.5), 2)) == expected
    with pytest.warns(TetrascopeWarning, match="records 6 planes of 2"):
        scan_of(path, (-0.5, 0.5), 1)


@pytest.mark.parametrize(
    "kind", ["imagej", "ome", "shaped", "series", "ChannelIndex", "PositionIndex", "Axes"]
)
def test_channels_and_positions_are_never_one_stack(path, images, write_mm, kind):
    if kind == "series":
        with tifffile.TiffWriter(path, ome=True) as tiff:
            for half in (images[:6], images[6:]):
                tiff.write(half, metadata={"axes": "ZYX"})
    elif kind.islower():
        tifffile.imwrite(path, images.reshape(6, 2, 7, 9), **{kind: True}, metadata={"axes": "ZCYX"})
    else:
        values = [{"channel": "ab"[k % 2], "z": k // 2} if kind == "Axes" else k % 2 for k in range(12)]
        write_mm(path, images, [{kind: value, "ZPositionUm": k // 2} for k, value in enumerate(values)])
    if kind in ("series", "PositionIndex"):
        stacks = sort_movie(open_movie(path), rigs.SMALL).by_position()
        assert [len(bead_scan(stack, STAGE, (0, 5), 1).planes) for stack in stacks] == [6, 6]
    else:
        with pytest.raises(InputError, match="2 channels in turn"):
            sort_movie(open_movie(path), rigs.SMALL)


def test_stack_whose_only_axis_is_called_channels(path, images):
    tifffile.imwrite(path, images, imagej=True)
    assert len(scan_of(path, (0, 1)).planes) == 12


def test_stated_z_against_recorded_z(path, images, write_mm):
    write_mm(path, images[:6], [{"ZPositionUm": 50 + z} for z in Z_UM])
    assert scan_of(path, (-0.5, 0.5)).z_um == pytest.approx(Z_UM)
    with pytest.warns(TetrascopeWarning, match="other way"):
        assert scan_of(path, (0.5, -0.5)).z_um == pytest.approx(-Z_UM)
    with pytest.warns(TetrascopeWarning, match="spans 2 µm"):
        scan_of(path, (-1, 1))


@given(
    planes=st.integers(5, 60),
    repeats=st.integers(1, 20),
    step_um=st.sampled_from([-0.25, -0.02, 0.005, 0.05, 1]),
    jitter=st.floats(0, 0.08),
    is_z_fast=st.booleans(),
)
def test_jittery_readings_group_into_their_planes(planes, repeats, step_um, jitter, is_z_fast):
    labels = (np.tile if is_z_fast else np.repeat)(np.arange(planes), repeats)
    readings_um = 50 + step_um * (labels + np.random.default_rng(0).uniform(-jitter, jitter, len(labels)))
    assert steps_by_position(readings_um) == [np.flatnonzero(labels == k).tolist() for k in range(planes)]


def test_finer_steps_near_focus_are_not_jitter():
    readings_um = np.r_[-3:-0.4:0.5, -0.1, -0.05, 0, 0.05, 0.1, 0.5:3.1:0.5]
    assert len(steps_by_position(readings_um)) == len(readings_um)


@pytest.mark.parametrize(("repeats", "side_px"), [(2, 24), (3, 128), (20, 24)])
def test_repeats_are_seen_in_the_images(repeats, side_px):
    frames = astigmatic_bead(np.repeat(np.linspace(-0.7, 0.7, 15), repeats), 10_000, side_px)
    with pytest.raises(InputError, match=rf"give --frames-per-step {repeats}\."):
        bead_scan(frames, STAGE, (-0.7, 0.7), None)
    assert len(bead_scan(frames, STAGE, (-0.7, 0.7), repeats).planes) == 15
    assert len(bead_scan(frames, STAGE, (-0.7, 0.7), 1).planes) == len(frames)


def test_unlabelled_sweeps_and_channels_are_seen_in_the_images():
    z_um = np.linspace(-0.7, 0.7, 15)
    channels = astigmatic_bead(np.repeat(z_um, 2)) * np.tile([1, 3], 15)[:, None, None]
    for frames, length in [(astigmatic_bead(np.tile(z_um, 4)), 15), (channels, 2)]:
        with pytest.raises(InputError, match=f"repeat every {length} frames"):
            bead_scan(frames, STAGE, (-0.7, 0.7), None)


@given(planes=st.integers(5, 120), photons=st.sampled_from([0, 300, 30_000]), range_um=st.floats(0, 2))
def test_plain_scan_is_not_taken_for_repeats(planes, photons, range_um):
    frames = astigmatic_bead(np.linspace(-range_um, range_um, planes), photons)
    assert len(bead_scan(frames, STAGE, (0, 1), None).planes) == planes


@pytest.mark.parametrize("planes", [np.s_[:], np.s_[::2], np.s_[:24:2], np.s_[:30]])
def test_an_extended_depth_of_field_is_not_taken_for_repeats(shared_data, planes):
    frames = open_movie(shared_data / "nebulae-learned" / "edof_bead_stack.tiff")[planes]
    assert len(bead_scan(frames, STAGE, (1, -1), None).planes) == len(frames)


def test_repeats_are_seen_through_a_flickering_laser():
    z_um, rng = np.repeat(np.linspace(-0.7, 0.7, 15), 4), np.random.default_rng(0)
    frames = astigmatic_bead(z_um, 1e5 * rng.normal(1, 0.03, (len(z_um), 1, 1)))
    with pytest.raises(InputError, match="runs of 4"):
        bead_scan(frames, STAGE, (-0.7, 0.7), None)


def test_real_micro_manager_labels(shared_data):
    scan = scan_of(shared_data / "autods3d-astig" / "astig_-06_06.tif")
    assert scan.z_um + scan.middle_stage_um == pytest.approx(np.linspace(53.3854, 54.5854, 25))


@pytest.mark.parametrize(
    "pattern", ["autods3d-tetrapod/z*.tif", "autods3d-dh/*.tif", "vipr*/*.tif", "neb*/*.tiff", "pyotf*/*.tif"]
)
def test_real_stacks_need_z_and_have_no_repeats(shared_data, pattern):
    path = next(shared_data.glob(pattern))
    with pytest.raises(InputError, match="--z-um"):
        scan_of(path)
    assert {len(frames) for frames in frames_of(scan_of(path, (1, -1)))} == {1}


@pytest.mark.parametrize(("name", "repeats"), [("scan.tif", 20), ("steps.tif", 10)])
def test_known_repeats_are_suggested(shared_data, name, repeats):
    with pytest.raises(InputError, match=rf"give --frames-per-step {repeats}\."):
        scan_of(shared_data / "synthetic" / name, (3.5, -3.5))
