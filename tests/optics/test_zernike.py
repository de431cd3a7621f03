import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tetrascope.optics.zernike import noll_to_nm, peak_to_valley, zernike

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
RHO, PHI = np.meshgrid(np.sqrt((NODES + 1) / 2), np.linspace(0, 2 * np.pi, 64, endpoint=False))


@pytest.mark.parametrize(
    ("noll", "formula"),
    [  # Noll (1976), table I
        (4, lambda r, p: np.sqrt(3) * (2 * r**2 - 1)),
        (5, lambda r, p: np.sqrt(6) * r**2 * np.sin(2 * p)),
        (7, lambda r, p: np.sqrt(8) * (3 * r**3 - 2 * r) * np.sin(p)),
        (10, lambda r, p: np.sqrt(8) * r**3 * np.cos(3 * p)),
        (12, lambda r, p: np.sqrt(10) * (4 * r**4 - 3 * r**2) * np.cos(2 * p)),
        (16, lambda r, p: np.sqrt(12) * (10 * r**5 - 12 * r**3 + 3 * r) * np.cos(p)),
        (22, lambda r, p: np.sqrt(7) * (20 * r**6 - 30 * r**4 + 12 * r**2 - 1)),
    ],
)
def test_modes_are_nolls(noll, formula):
    np.testing.assert_allclose(zernike(noll, RHO, PHI), formula(RHO, PHI), atol=1e-12)


@given(st.integers(1, 120), st.integers(1, 120))
def test_modes_are_orthonormal(one, other):
    def mean_product(j, k):
        return np.mean(zernike(j, RHO, PHI) * zernike(k, RHO, PHI) * WEIGHTS) * len(WEIGHTS) / 2

    assert mean_product(one, one) == pytest.approx(1)
    assert mean_product(one, other) == pytest.approx(float(one == other), abs=1e-9)


def test_every_mode_has_one_index():
    assert {noll_to_nm(j) for j in range(1, 121)} == {(n, m) for n in range(15) for m in range(-n, n + 1, 2)}


def test_peak_to_valley():
    assert [peak_to_valley(j) for j in (4, 6, 11)] == pytest.approx(
        [2 * 3**0.5, 2 * 6**0.5, 1.5 * 5**0.5], rel=1e-3
    )
