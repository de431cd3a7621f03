"""The compiled fit of a plane's photons and background, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from tetrascope.calibration.retrieval.brightness import fit_plane


@given(st.floats(500, 50_000), st.integers(0, 99))
def test_photons_and_a_sloping_background_are_at_the_poisson_maximum(photons, seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[-1:1:24j, -1:1:24j]
    image, floor = np.exp(-(x**2 + y**2) / 0.05) / 20, rng.uniform(0, 2, x.shape)
    basis, truth = np.reshape([image, 1 + 0 * x, x, y], (4, -1)), np.array([photons, 20, 5, -3])
    data, weight = rng.poisson(truth @ basis + floor.ravel()), rng.choice([0, 0.5, 2], x.size)

    def score(values):
        return basis @ (weight * (data / (values @ basis + floor.ravel()) - 1))

    best, fit = optimize.fsolve(score, truth), fit_plane(image, data, weight, floor)
    assert fit.photons == pytest.approx(best[0], rel=1e-3)
    np.testing.assert_allclose(fit.mean, best @ basis + floor.ravel(), rtol=2e-3)
