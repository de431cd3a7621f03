"""Stage positions, times and a stepped focus, from a file to its table."""

from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import tetrascope
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies.recording import RecordingWriter
from tetrascope.workflows.focus_steps import stepped_focus_um
from tetrascope.workflows.localizing import MovieJob


def bead_frames(pupil, z_um, x_px=20):
    return rigs.scan(pupil, rigs.bead(x_px, 22, 20_000), z_um=z_um, side_px=44)


def write_stepped(path, frames, stage_um):
    planes = {"PositionZ": list(stage_um), "PositionZUnit": ["µm"] * len(frames)}
    tifffile.imwrite(
        path, frames, ome=True, photometric="minisblack", metadata={"axes": "TYX", "Plane": planes}
    )
    return path


@pytest.fixture
def two_positions(small, tmp_path):
    """Visited in turn, three times each, as Micro-Manager stores them."""
    fields = [bead_frames(small[0], [0.3] * 3, x_px) for x_px in (18, 26)]
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for index in range(6):
            tags = f'{{"PositionIndex": {index % 2}, "ElapsedTime-ms": {50 * index}}}'
            tiff.write(fields[index % 2][index // 2], extratags=[(51123, "s", 0, tags, True)], metadata=None)
    return tmp_path / "a.tif", fields


def test_positions_are_localized_as_movies_of_their_own(small, two_positions):
    table = tetrascope.localize(two_positions[0], small[1], check=False)
    apart = tetrascope.localize(two_positions[1], small[1], check=False)
    assert_frame_equal(table[apart.columns], apart, check_exact=True)
    assert table["position"].tolist() == [1, 1, 1, 2, 2, 2]
    assert table["time_s"].tolist() == pytest.approx([0, 0.1, 0.2, 0.05, 0.15, 0.25])
    assert "z_sample_nm" not in table


def test_the_new_columns_survive_any_format_and_resuming(small, two_positions, out):
    job = MovieJob.of(two_positions[0], small[1], check=False)

    def stop(rows):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.to_file(out, False, False, 1, None, lambda *_: None, stop)
    job.to_file(out, False, True, 2, None, lambda *_: None)
    expected = tetrascope.localize(two_positions[0], small[1], check=False)
    assert_frame_equal(tetrascope.read_table(out), expected, atol=2e-3)


@pytest.mark.parametrize(("direction", "sign"), [("toward_sample", 1), ("away_from_sample", -1)])
def test_a_fixed_bead_has_one_z_in_the_sample(small, tmp_path, direction, sign):
    depth_um = np.repeat([0, 0.6, 1.2], 2)  # the deeper the focus, the lower the bead lies from it
    path = write_stepped(tmp_path / "a.ome.tif", bead_frames(small[0], 0.5 - depth_um), 50 + sign * depth_um)
    calibration = replace(small[1], settings=rigs.settings(stage={"focus_direction": direction}))
    table = tetrascope.localize(path, calibration, check=False)
    assert table["z_nm"].to_numpy() == pytest.approx(500 - 1e3 * depth_um, abs=30)
    assert table["z_sample_nm"].to_numpy() == pytest.approx(500, abs=30)


def test_each_step_into_water_gets_the_psf_of_its_depth(small, tmp_path):
    def in_water(pupil):
        return replace(pupil, microscope=replace(pupil.microscope, sample_index=1.33))

    red = small[1].channels["red"]
    calibration = replace(small[1], channels={"red": replace(red, pupil=in_water(red.pupil))})
    frames = bead_frames(replace(in_water(red.pupil), height_um=1.5), [-1.5, -2.5])
    table = tetrascope.localize(
        write_stepped(tmp_path / "a.ome.tif", frames, [50, 51]), calibration, focus_depth_um=1.5, check=False
    )
    # Adding the stage's travel to a z fitted at the first depth would be off by about 200 nm.
    assert table["z_sample_nm"].to_numpy() == pytest.approx(1500, abs=40)


def test_the_moves_of_our_focus_hold_are_no_steps(small, tmp_path):
    with RecordingWriter(tmp_path / "a.tif", {"focus_hold": True}) as writer:
        for image, stage_um in zip(bead_frames(small[0], [0, 0]), (50, 50.5), strict=True):
            writer.write(Frame(image, FrameInfo(stage_um=stage_um, commanded_um=stage_um)))
    assert "z_sample_nm" not in tetrascope.localize(tmp_path / "a.tif", small[1], check=False)


@given(
    step_um=st.sampled_from([-1, -0.1, 0.025, 0.05, 0.3]),
    planes=st.integers(6, 12),
    rest=st.integers(1, 40),
    sweeps=st.integers(1, 3),
)
def test_steps_are_found_under_jitter(step_um, planes, rest, sweeps):
    true_um = 50 + step_um * np.tile(np.repeat(np.arange(planes), rest), sweeps)
    jitter_um = np.random.default_rng(0).normal(0, 0.0015, len(true_um))
    assert stepped_focus_um(true_um + jitter_um) == pytest.approx(true_um, abs=0.006)


@given(count=st.integers(6, 2000), seed=st.integers(0, 99))
def test_jitter_and_corrections_are_no_steps(count, seed):
    rng = np.random.default_rng(seed)
    corrections_um = rng.normal(0.003, 0.015, count) * (np.arange(count) % 3 == 0)
    quantized_um = 0.025 * rng.choice([-1, 0, 1], count, p=[0.05, 0.8, 0.15])
    for moves_um in (rng.normal(0, 0.01, count), corrections_um.cumsum(), quantized_um.cumsum()):
        assert stepped_focus_um(50 + moves_um) is None


def test_the_shared_cases(shared_data, synthetic):
    cases = shared_data.parent / "cases"
    table = tetrascope.localize(cases / "z-stepped-movie" / "stepped.ome.tif", synthetic)
    assert (len(table), np.ptp(table["z_nm"])) == (6, pytest.approx(2000, abs=60))
    assert np.ptp(table["z_sample_nm"]) < 80
    folder = cases / "positions-channels-maps"
    scans = tetrascope.localize(folder / "both_positions.ome.tif", synthetic, check=False)
    assert scans.groupby("position")["z_sample_nm"].std().tolist() == pytest.approx([0, 0], abs=20)
    calibration = tetrascope.calibrate(folder / "both_positions.ome.tif", folder / "rig.toml", model="paper")
    assert (calibration.verdict, len(calibration.rois)) == ("pass", 2)
