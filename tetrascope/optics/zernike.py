"""Zernike polynomials in Noll's order, each of unit RMS over the pupil."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy.special import eval_jacobi

FIRST_MODE = 4  # piston, tip and tilt do not change the PSF's shape
_FAMILIES = {0: "spherical", 1: "coma", 2: "astigmatism", 3: "trefoil", 4: "quadrafoil", 5: "pentafoil"}


def noll_to_nm(noll: int) -> tuple[int, int]:
    """Radial order n and azimuthal order m; m is negative for the sine terms."""
    n = (math.isqrt(8 * noll - 7) - 1) // 2
    within_order = noll - n * (n + 1) // 2
    m = 2 * ((within_order - n % 2) // 2) + n % 2
    return n, -m if noll % 2 else m


def mode_name(noll: int) -> str:
    n, m = noll_to_nm(noll)
    if noll <= FIRST_MODE:
        return ("piston", "tip", "tilt", "defocus")[noll - 1]
    rank = (n - {0: 4, 1: 3}.get(abs(m), abs(m))) // 2
    family = _FAMILIES.get(abs(m), f"{abs(m)}-foil")
    side = {0: "", 1: " x", -1: " y"}.get(m, " cos" if m > 0 else " sin")
    return ("", "secondary ", "tertiary ", "higher ")[min(rank, 3)] + family + side


def zernike(noll: int, rho: np.ndarray, phi: np.ndarray) -> np.ndarray:
    n, m = noll_to_nm(noll)
    radial = rho ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1)
    if m == 0:
        return math.sqrt(n + 1) * radial
    return math.sqrt(2 * (n + 1)) * radial * (np.cos(m * phi) if m > 0 else np.sin(-m * phi))


def zernike_sum(coefficients: Iterable[tuple[int, float]], rho: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Eq. 7, from pairs of Noll index and coefficient."""
    return sum((value * zernike(noll, rho, phi) for noll, value in coefficients), np.zeros(rho.shape))


@cache
def peak_to_valley(noll: int) -> float:
    """The mode's peak-to-valley for a coefficient of one."""
    rho, phi = np.meshgrid(np.linspace(0, 1, 201), np.radians(np.arange(0, 360, 1.5)))
    return float(np.ptp(zernike(noll, rho, phi)))
