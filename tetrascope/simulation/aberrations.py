"""Random aberrations for a simulated rig: the instrument's, its field's and the sample's."""

from dataclasses import replace

import numpy as np

from tetrascope.errors import InputError
from tetrascope.optics.field import EXPONENTS, FieldVariation
from tetrascope.optics.pupil import Pupil

_MOST_RAD = 2.0  # RMS; beyond it no PSF is left
_SLIDE_A_RAD = 0.03  # pupil radii of the mask's slide, which changes a tetrapod's pupil by about half as much


def random_modes_rad(rng: np.random.Generator, rms_rad: float, modes: int = 12) -> np.ndarray:
    """From Noll 4, falling with their order."""
    zernike_rad = rng.normal(size=modes) / np.sqrt(1 + np.arange(modes) / 2)
    return rms_rad * zernike_rad / np.linalg.norm(zernike_rad)


def aberrated(
    nominal: Pupil, rng: np.random.Generator, rms_rad: float, shift_um: float, modes: int = 12
) -> Pupil:
    """Random aberrations, and the mask shifted so far in a random direction."""
    zernike_rad, direction = random_modes_rad(rng, rms_rad, modes), rng.uniform(0, 2 * np.pi)
    shift = shift_um / (nominal.microscope.pupil_radius_um or np.inf)
    return replace(
        nominal, zernike_rad=zernike_rad, mask_shift=shift * np.array([np.cos(direction), np.sin(direction)])
    )


def random_variation(
    rng: np.random.Generator, shape: tuple[int, ...], edge_rad: float
) -> FieldVariation | None:
    """A lens's astigmatism and coma, a tilted element, and a mask out of the Fourier plane.

    `edge_rad` is about how much the pupil has changed at the middle of an edge.
    """
    if not _checked(edge_rad):
        return None
    astigmatism, coma, tilt, slide = edge_rad * rng.choice([-1, 1], 4) * rng.uniform(0.3, 0.7, 4)
    zernike_rad, shift = np.zeros((len(EXPONENTS), 12)), np.zeros((len(EXPONENTS), 2))
    zernike_rad[:2, 1:] = random_modes_rad(rng, tilt, 11), random_modes_rad(rng, tilt, 11)
    zernike_rad[[2, 4, 3], [2, 2, 1]] += astigmatism * np.array(
        [1, -1, 2]
    )  # x² - y² in Noll 6, 2xy in Noll 5
    zernike_rad[[0, 1], [4, 3]] += coma  # x in Noll 8, y in Noll 7
    shift[:2] = 2 * _SLIDE_A_RAD * slide * np.eye(2)
    centre_px = np.array(shape[::-1]) / 2
    return FieldVariation(
        centre_px, float(centre_px.max()), {"zernike_rad": zernike_rad, "mask_shift": shift}
    )


def random_sample_rad(rng: np.random.Generator, rms_rad: float) -> np.ndarray:
    """From Noll 4, which is zero: a sample's defocus only moves z."""
    return np.append(0, random_modes_rad(rng, _checked(rms_rad), 11))


def _checked(rms_rad: float) -> float:
    if not 0 <= rms_rad <= _MOST_RAD:
        raise InputError(f"Cannot simulate an aberration of {rms_rad:g} rad. Give 0 to {_MOST_RAD:g}.")
    return rms_rad
