import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tetrascope.calibration.validation.bias import Bias
from tetrascope.localization.results import FIT, positions_nm

Z_NM = np.linspace(-3000, 3000, 29)


@given(st.lists(st.floats(-80, 80), min_size=4, max_size=4))
def test_a_polynomial_bias_is_undone(coefficients):
    def errors_nm(z_nm):
        curve = np.polynomial.polynomial.polyval(z_nm / 3000, coefficients)
        return np.column_stack([curve / 2, -curve / 3, curve])

    true_nm = np.linspace(-2900, 2900, 41)
    fits = np.zeros(len(true_nm), FIT)
    fits["x_nm"], fits["y_nm"], fits["z_nm"] = (errors_nm(true_nm) + np.outer(true_nm, [0, 0, 1])).T
    corrected = Bias.fit(Z_NM, errors_nm(Z_NM)).correct(fits)
    np.testing.assert_allclose(positions_nm(corrected), np.outer(true_nm, [0, 0, 1]), atol=0.01)


def test_noise_is_not_learnt():
    rng = np.random.default_rng(0)
    learnt = [Bias.fit(Z_NM, rng.normal(0, 1, (29, 3))).at(Z_NM) for _ in range(30)]
    assert np.sqrt(np.mean(np.square(learnt))) < 0.4


def test_a_stretched_axis_stretches_the_uncertainty():
    fits = np.zeros(1, FIT)
    fits["crlb_z_nm"] = 10
    np.testing.assert_allclose(Bias.fit(Z_NM, np.outer(Z_NM, [0, 0, -0.2])).correct(fits)["crlb_z_nm"], 12.5)
