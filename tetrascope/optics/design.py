"""The phase mask that minimises the mean CRLB over a range of z (after Shechtman et al., PRL 113, 133902).

The search stays within the tetrapod's symmetry, modes cos 2φ, cos 6φ and cos 10φ: for those, -z is z turned
by 90°, so half the range suffices and above focus never looks like below.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from tetrascope.optics.crlb import fisher_matrix
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.optics.masks import TETRAPOD_RAD, astigmatic, tetrapod_strength
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.optics.zernike import FIRST_MODE, noll_to_nm, zernike_sum
from tetrascope.parallel import thread_map

NOLLS = [noll for noll in range(FIRST_MODE, 121) if noll_to_nm(noll)[1] in (2, 6, 10)]
MAP_SAMPLES = 512
_ITERATIONS = 40
_TOLERANCE = 1e-5  # on the logarithm of the bound, so a relative gain too small to matter
_STEP_UM = 0.01  # of the central differences: far below the PSF's detail, far above float32's rounding
_UNIT_RAD = 0.3  # over a mode's radial order, which gives all modes about equal slopes of the wavefront
_RIM = 1.02  # in pupil radii; the phase is held from there on, as high orders run away
_REACH_SHARE, _LEAST_SAMPLES = 0.65, 96  # half the range and the mask's own spread; enough for Noll 38
_PLANE_SPACING_UM, _PLANES = 0.2, (12, 36)  # with fewer, the search would favour those planes


@dataclass(frozen=True)
class Goal:
    range_um: float
    photons: float
    background: float  # photons in a pixel
    excess_noise: float


def design_mask(
    microscope: Microscope, goal: Goal, width_px: int, tell: Callable[[int, int], None]
) -> np.ndarray:
    """Phase in radians, `[eta, xi]`, on the square that bounds the pupil."""
    lit = replace(microscope, na=microscope.propagating_na)
    objective = MeanCrlb(lit, goal, width_px)
    start = tetrapod_strength(lit, goal.range_um) * np.array([TETRAPOD_RAD.get(noll, 0.0) for noll in NOLLS])
    unit = _UNIT_RAD / np.array([noll_to_nm(noll)[0] for noll in NOLLS])
    done = iter(range(1, _ITERATIONS + 2))

    def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
        bound_nm, gradient = objective(start + unit * point)
        return math.log(bound_nm), unit * gradient / bound_nm

    options = {"maxiter": _ITERATIONS, "ftol": _TOLERANCE}
    result = optimize.minimize(
        scaled,
        0 * start,
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=lambda _: tell(next(done), _ITERATIONS),
    )
    tell(_ITERATIONS, _ITERATIONS)
    axis = ((np.arange(MAP_SAMPLES) + 0.5) * 2 / MAP_SAMPLES - 1) * microscope.na / lit.na
    rho = np.minimum(np.hypot(axis, axis[:, None]), _RIM)
    return zernike_sum(zip(NOLLS, start + unit * result.x, strict=True), rho, np.arctan2(axis[:, None], axis))


class MeanCrlb:
    """The CRLB in nm, averaged over x, y and z and over the range, and its gradient by the coefficients."""

    def __init__(self, microscope: Microscope, goal: Goal, width_px: int) -> None:
        self._goal, self._plain = goal, Pupil(microscope, astigmatic(microscope, 0))
        self._sensor = Sensor(width_px, 1e-3 * microscope.pixel_nm)
        self._samples = max(microscope.pupil_samples(_REACH_SHARE * goal.range_um, width_px), _LEAST_SAMPLES)
        planes = int(np.clip(goal.range_um / _PLANE_SPACING_UM, *_PLANES))
        self._z_um = np.arange(1, 2 * planes, 2) / (2 * planes - 1) * goal.range_um / 2  # with the end

    def __call__(self, coefficients_rad: np.ndarray) -> tuple[float, np.ndarray]:
        modes = np.array(NOLLS) - FIRST_MODE
        zernike_rad = np.zeros(modes.max() + 1)
        zernike_rad[modes] = coefficients_rad
        imager = Imager(replace(self._plain, zernike_rad=zernike_rad), self._sensor, self._samples)
        bounds_um, adjoints = zip(*thread_map(lambda z_um: self._at(imager, z_um), self._z_um), strict=True)
        gradient = np.einsum(
            "cyx,cpyx->p", np.mean(adjoints, axis=0), imager.tangents(["zernike_rad"])[:, modes]
        ).real
        return 1e3 * float(np.mean(bounds_um)), 1e3 * gradient.astype(float)

    def _at(self, imager: Imager, z_um: float) -> tuple[float, np.ndarray]:
        """Position enters by central differences, so that each of the seven images has a plain adjoint."""
        goal, here = self._goal, np.array([0, 0, z_um])
        centre, pairs = (
            View(imager, here),
            [[View(imager, here + sign * step) for sign in (1, -1)] for step in _STEP_UM * np.eye(3)],
        )
        slope = goal.photons / (2 * _STEP_UM)
        moved = [slope * (ahead.image - behind.image) for ahead, behind in pairs]
        derivatives = np.array([*moved, centre.image, np.ones_like(centre.image)], float)
        variance = goal.excess_noise * (goal.photons * np.maximum(centre.image, 0) + goal.background)
        covariance = np.linalg.inv(fisher_matrix(derivatives, variance))
        sigma_um = np.sqrt(covariance.diagonal()[:3])
        by_fisher = -(covariance[:, :3] / (6 * sigma_um)) @ covariance[:3]
        by_derivatives = 2 * np.tensordot(by_fisher, derivatives, 1) / variance
        by_variance = -0.5 * np.sum(by_derivatives * derivatives, axis=0) / variance
        adjoint = centre.adjoint(by_derivatives[3] + by_variance * goal.excess_noise * goal.photons)
        for (ahead, behind), by_moved in zip(pairs, slope * by_derivatives, strict=False):
            adjoint += ahead.adjoint(by_moved) - behind.adjoint(by_moved)
        return float(sigma_um.mean()), adjoint
