from dataclasses import replace

import numpy as np
import pytest
import rigs
import tifffile

import tetrascope
from tetrascope import Flag, InputError, TetrascopeWarning
from tetrascope.optics import masks
from tetrascope.simulation.stacks import random_emitters


def movie_through(pupil, reach_um=1.4):
    rng = np.random.default_rng(0)
    return rigs.movie(
        pupil,
        [random_emitters(rng, 3, 0.128 * pupil.microscope.pixel_nm, reach_um, 10_000) for _ in range(6)],
        128,
    )


@pytest.mark.parametrize(
    ("turn", "cause"),
    [(np.s_[..., ::-1], "mirrored left to right"), (np.s_[:, ::-1], "mirrored top to bottom")],
)
def test_a_mirrored_movie(small, turn, cause):
    with pytest.raises(InputError, match=cause):
        tetrascope.localize(movie_through(small[0])[turn], small[1])


@pytest.mark.parametrize("pixel_nm", [110, 170])
def test_another_pixel_size(small, pixel_nm):
    frames = movie_through(replace(small[0], microscope=replace(small[0].microscope, pixel_nm=pixel_nm)))
    with pytest.raises(InputError, match="pixel size"):
        tetrascope.localize(frames, small[1])
    assert len(tetrascope.localize(frames, small[1], check=False)) > 0


def test_a_stated_pixel_size_that_differs(small, tmp_path):
    tifffile.imwrite(
        tmp_path / "m.ome.tif",
        movie_through(small[0]),
        metadata={"axes": "TYX", "PhysicalSizeX": 0.16, "PhysicalSizeY": 0.16},
    )
    with pytest.warns(TetrascopeWarning, match="pixel size of 160"):
        tetrascope.localize(tmp_path / "m.ome.tif", small[1])


def test_another_psf(small):
    with pytest.warns(TetrascopeWarning, match="another PSF") as caught:
        table = tetrascope.localize(
            movie_through(replace(small[0], mask=masks.double_helix(small[0].microscope)), 0.8), small[1]
        )
    assert all(table["flags"] & Flag.OTHER_PSF)
    assert caught[0].filename == __file__


def test_another_gain_and_offset_are_allowed_for(small):
    with pytest.warns(TetrascopeWarning, match="estimated from its frames"):
        table = tetrascope.localize(3.0 * movie_through(small[0]) + 500, small[1])
    assert table["photons"].median() == pytest.approx(10_000, rel=0.2)
    assert table["chi2"].median() == pytest.approx(1, abs=0.1)


def test_real_storm_frames_leave_only_noise(shared_data):
    folder = shared_data / "autods3d-tetrapod"
    calibration = tetrascope.calibrate(
        folder / "zstack1_-35_20.tif", folder / "rig.toml", z_um=(-3.5, 2), model="paper"
    )
    frame = tetrascope.open_movie(shared_data / "deepstorm3d" / "frames")[3]
    table = tetrascope.localize(frame, calibration, focus_depth_um=2.25)
    assert len(table) > 80
    assert table["chi2"].median() == pytest.approx(1, abs=0.15)
    assert table["z_nm"].between(0, 4500).mean() > 0.9  # the authors give 0 to 4 µm
