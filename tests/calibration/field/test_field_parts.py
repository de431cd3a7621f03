"""The regression, the coverage and the blend of splines, against plain computations."""

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from tetrascope.calibration.field.coverage import Coverage
from tetrascope.calibration.field.curvature import with_curvature
from tetrascope.calibration.field.own_fits import OWN, Expansion, own_priors
from tetrascope.calibration.field.regression import Design, Quadratic, Regression
from tetrascope.calibration.retrieval.parameters import Layout, Model
from tetrascope.localization.kernels import render
from tetrascope.psf.grid import Nodes, SplineGrid


def regression_of(changes_rad, places, seed=0):
    """Beads whose likelihoods are exactly quadratic, with their minima at these Zernike coefficients."""
    rng, start = np.random.default_rng(seed), Model(rigs.true_pupil())
    layout, beads = Layout(start, {"zernike_rad", *OWN}, own_priors(start)), []
    for change_rad in changes_rad:
        root = rng.normal(size=(60, len(layout.owners))) * 40
        model = start.having(zernike_rad=start.pupil.zernike_rad + change_rad)
        beads.append(Quadratic(Expansion(model, 0 * root[0], root.T @ root, 1e5, 1.0, 0.0), layout))
    return Regression(Design(layout, {"zernike_rad": 12}), beads, places)


def test_a_bead_that_is_left_out_is_predicted_as_by_a_fit_without_it():
    rng, widths = np.random.default_rng(0), {"Noll 5 to 15, linear": 0.1, "Noll 5 to 15, quadratic": 0.03}
    whole = regression_of(rng.normal(0, 0.1, (7, 12)), rng.uniform(-1, 1, (7, 2)))
    fit, others = whole.fit(widths), Regression(whole.design, whole.beads[1:], whole.places[1:]).fit(widths)
    x, y = whole.places[0]
    assert fit.left_out[0] == pytest.approx([1, x, y, x * x, x * y, y * y] @ others.polynomials[:6], abs=1e-7)
    assert fit.centres_left_out[0] == pytest.approx(others.polynomials[0], abs=1e-7)


@pytest.mark.parametrize(("slope_rad", "groups"), [(0, []), (0.2, ["Noll 5 to 15, linear"])])
def test_only_what_changes_in_step_with_the_place_is_kept(slope_rad, groups):
    rng = np.random.default_rng(0)
    places, changes_rad = rng.uniform(-1, 1, (12, 2)), rng.normal(0, 0.01, (12, 12))
    changes_rad[:, 0], changes_rad[:, 4] = 0, changes_rad[:, 4] + slope_rad * places[:, 0]
    assert list(regression_of(changes_rad, places).supported_widths({})) == groups


def test_curvature_is_kept_and_tilt_and_refocusing_are_not():
    rng = np.random.default_rng(0)
    places_px, scans = rng.uniform(0, 500, (20, 2)), np.arange(20) % 2
    flat_um = places_px @ [2e-4, 1e-4] + 0.5 * scans + rng.normal(0, 0.005, 20)
    assert with_curvature(None, places_px, flat_um, scans) is None
    sag_um = 2e-6 * np.sum((places_px - places_px.mean(axis=0)) ** 2, axis=1)
    found = with_curvature(None, places_px, flat_um + sag_um, scans)
    assert found.change("focus_um", places_px)[:, 0] == pytest.approx(sag_um - sag_um[0], abs=0.015)
    assert with_curvature(None, places_px, flat_um + sag_um, np.arange(20)) is None


def test_the_distance_beyond_the_beads():
    line = Coverage(np.array([(0.0, 0.0), (1000.0, 0.0)]), pixel_nm=100)
    assert line.beyond_um(np.array([(500, 90), (500, -300), (1300, 400)])) == pytest.approx(
        [0, 20, 40], abs=0.1
    )
    square = Coverage(np.array([(0.0, 0.0), (1000, 0), (0, 1000), (1000, 1000)]), pixel_nm=100)
    assert square.beyond_um(np.array([(500, 500), (500, 1190), (-300, 0)])) == pytest.approx(
        [0, 0, 10], abs=0.1
    )
    assert line.unchecked_share((0, -200), (400, 1000)) == pytest.approx(0.5)


@njit
def blend_and_nearest(lattice, x, y, blend):
    render.set_blend(lattice, x, y, blend)
    return render.nearest_node(lattice, x, y)


@given(st.floats(-20, 120), st.floats(-20, 120), st.integers(1, 4), st.integers(1, 3))
def test_a_blend_of_nodes_is_centred_on_the_place(x, y, columns, rows):
    grid, blend = SplineGrid(Nodes(()), (columns, rows), (3.0, -5.0), (31.0, 47.0)), np.zeros((3, 2))
    nearest = blend_and_nearest(grid.lattice, x, y, blend)
    places = np.array([(3 + 31 * i, -5 + 47 * j) for j in range(rows) for i in range(columns)])
    nodes, shares = blend[:, 0].astype(int), blend[:, 1]
    assert shares.min() >= 0
    assert shares @ places[nodes] == pytest.approx(np.clip((x, y), places[0], places[-1]))
    distances = np.linalg.norm(places - (x, y), axis=1)
    assert distances[[nearest, grid.nearest(np.array([x, y]))]] == pytest.approx(distances.min())
