"""Fixtures for the tests of tables, wherever those lie."""

import numpy as np
import pandas as pd
import pytest
import rigs
import tifffile

from tetrascope.simulation.stacks import random_emitters


@pytest.fixture
def table():
    """Three rows on 100 nm pixels. The first lies on the centre of pixel x = 3, y = 7, in the first frame."""
    rows = pd.DataFrame(
        {
            "frame": [1, 2, 5],
            "x_nm": [350.0, 1234.567, 3100.25],
            "y_nm": [750.0, 2001.5, 90.125],
            "z_nm": [500.0, -1250.75, 0.0],
            "photons": [5000.0, 1234.5, 800.0],
            "background_photons": [10.0, 9.5, 11.25],
            "crlb_x_nm": [10.0, 20.0, 30.0],
            "crlb_y_nm": [12.0, 21.0, 31.0],
            "crlb_z_nm": [25.0, 40.0, 60.0],
            "crlb_photons": [100.0, 70.0, 50.0],
            "chi2": [1.0, 1.125, 0.9],
            "flags": [0, 18, 128],
            "channel": pd.Categorical(["red", "grün", "red"], ["red", "grün"]),
        }
    )
    rows.attrs = {
        "pixel_nm": 100.0,
        "width_px": 40,
        "height_px": 30,
        "frames": 6,
        "spot_sigma_nm": 91.5,
        "channels": ["red", "grün"],
        "focus_depth_um": None,
    }
    return rows


@pytest.fixture(params=["locs.csv", "locs.hdf5", "locs_sml.mat"])
def out(request, tmp_path):
    return tmp_path / "my results" / request.param


@pytest.fixture(scope="session")
def movies(small, tmp_path_factory):
    """Two short movies, so that a job has more than one chunk."""
    folder, rng = tmp_path_factory.mktemp("movies"), np.random.default_rng(0)
    for seed, name in enumerate(("a.tif", "b.tif")):
        emitters = [random_emitters(rng, 1, 3, reach_um=1) + np.array([1.3, 1.3, 0, 0]) for _ in range(2)]
        tifffile.imwrite(folder / name, rigs.movie(small[0], emitters, 40, seed=seed))
    return [folder / "a.tif", folder / "b.tif"]
