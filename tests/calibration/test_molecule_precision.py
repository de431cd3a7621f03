"""The precision that the report promises, against real fits of simulated molecules."""

from dataclasses import replace

import numpy as np
import pytest
import rigs

import tetrascope
from tetrascope.calibration.molecule_precision import molecule_precisions
from tetrascope.calibration.wording import key_figures

SIDE_PX = 48


def promised(channel, photons, background):
    return next(
        one
        for one in molecule_precisions(channel)
        if (one.photons, one.background_photons) == (photons, background)
    )


def fitted(small, photons, background, z_nm, repeats):
    """Each frame's error in nm, NaN where it gave no sound row. Only noise differs between the repeats."""
    truth, calibration = small
    rng = np.random.default_rng(0)
    rows = np.array([rigs.bead(*rng.uniform(20, 28, 2), photons, 1e-3 * z) for z in z_nm])
    expected = rigs.expected_frames(truth, list(rows[:, None]), (SIDE_PX, SIDE_PX), background)
    frames = rigs.noisy(np.tile(expected, (repeats, 1, 1)))
    table = tetrascope.localize(frames, calibration, check=False, threads=1)
    table = table[table["flags"] == 0].sort_values("photons").drop_duplicates("frame", keep="last")
    found_nm = rigs.xyz_nm(table.set_index("frame").reindex(range(1, len(frames) + 1)))
    return found_nm.reshape(repeats, len(rows), 3) - 1e3 * rows[:, :3]


@pytest.mark.parametrize(("photons", "background"), [(3000, 20), (3000, 100)])
def test_molecules_scatter_as_promised(small, photons, background):
    expected = promised(small[1].channels["red"], photons, background)
    is_found = np.isfinite(expected.xyz_nm[:, 0])
    errors_nm = fitted(small, photons, background, expected.z_nm[is_found], 10)
    assert np.isfinite(errors_nm).mean() > 0.85
    sigmas = (errors_nm - np.nanmean(errors_nm, axis=(0, 1))) / expected.xyz_nm[is_found]
    assert np.nanstd(sigmas, axis=(0, 1)) == pytest.approx(1, abs=0.2)


def test_nothing_is_promised_for_molecules_that_are_not_found(small):
    expected = promised(small[1].channels["red"], 1000, 100)
    assert expected.summary()["median_xyz_nm"] is None
    assert np.isfinite(fitted(small, 1000, 100, expected.z_nm, 1)).mean() < 0.5


def test_it_is_the_pupils_own_bound_and_the_models_error(small):
    channel = small[1].channels["red"]
    errors = {"rms_error_xyz_nm": [30, 0, 40], "crlb_xyz_nm": [0, 0, 0], "frames": 100}
    poor = replace(channel, details=channel.details | {"validation": errors})
    expected, bounds = promised(poor, 10_000, 20), tetrascope.expected_precision(small[1], 10_000, 20)
    for axis, name in enumerate("xyz"):
        bound_nm = np.interp(expected.z_nm, bounds["z_nm"], bounds[f"crlb_{name}_nm"])
        assert expected.xyz_nm[:, axis] == pytest.approx(np.hypot(bound_nm, [30, 0, 40][axis]), rel=0.08)


def test_the_key_figures_say_at_what_light_they_hold(small):
    figures = key_figures(small[1].channels["red"])
    photons = float(figures["Measured at"].split()[2].replace(",", ""))
    assert photons == pytest.approx(50_000, rel=0.1)
    assert "nm in x, y, z from 3,000 photons on a background of 20" in figures["A molecule"]
