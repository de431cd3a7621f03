"""The retrieved pupil in the terms that people read: Zernike coefficients with their errors, and maps."""

from functools import lru_cache

import numpy as np

from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Layout, Model
from tetrascope.optics.microscope import Microscope, pupil_grid
from tetrascope.optics.pupil import Pupil, PupilField
from tetrascope.optics.zernike import FIRST_MODE

MAP_SAMPLES = 128  # across the pupil, for maps and for projecting onto modes
_HOLDING_FACTOR = 1e6  # so much more information holds a parameter fixed


@lru_cache(16)
def defocus_as_zernikes(microscope: Microscope, count: int) -> np.ndarray:
    """The coefficients, from Noll 4, of one µm of true defocus (Eq. 5)."""
    grid = pupil_grid(MAP_SAMPLES)
    cosine = microscope.cosine(grid.rho, microscope.immersion_index).real
    return grid.project(
        2e3 * np.pi * microscope.immersion_index * cosine / microscope.wavelength_nm, FIRST_MODE, count
    )


def zernikes_rad(pupil: Pupil) -> np.ndarray:
    """The aberration at z = 0, from Noll 4, with any focus offset included as the paper includes it."""
    count = max(len(pupil.zernike_rad), PAPER_MODES)
    defocus_rad = pupil.z_scale * pupil.focus_um * defocus_as_zernikes(pupil.microscope, count)
    return np.pad(pupil.zernike_rad, (0, count - len(pupil.zernike_rad))) + defocus_rad


def focus_offset_um(pupil: Pupil) -> float:
    """The z at which the wavefront has no defocus."""
    return float(
        -zernikes_rad(pupil)[0] / defocus_as_zernikes(pupil.microscope, PAPER_MODES)[0] / pupil.z_scale
    )


def aberration_map_rad(pupil: Pupil) -> np.ndarray:
    """The retrieved phase without the mask's, `[eta, xi]` on the square that bounds
    the pupil; NaN outside it.
    """
    grid, coefficients = pupil_grid(MAP_SAMPLES), zernikes_rad(pupil)
    field = PupilField(pupil, grid, pupil.microscope.wavelength_nm)
    phase = np.tensordot(coefficients, grid.modes(FIRST_MODE, len(coefficients)), 1) + np.angle(
        field.residual_factor
    )
    return np.where(grid.disc(pupil.effective_na / pupil.microscope.na) == 1, phase, np.nan)


def pupil_map(pupil: Pupil) -> np.ndarray:
    """The whole complex pupil, mask included, on the same square."""
    return PupilField(pupil, pupil_grid(MAP_SAMPLES), pupil.microscope.wavelength_nm).common


def phase_map_rad(pupil: Pupil) -> np.ndarray:
    """The wrapped phase of `pupil_map`; NaN outside the aperture."""
    return np.angle(pupil_map(pupil)) + 0 * aberration_map_rad(pupil)


def standard_errors(
    likelihood: Likelihood, model: Model, free: set[str], fisher: np.ndarray
) -> dict[str, np.ndarray]:
    """For each free field, the larger of the noise's error and the one that the planes' disagreement shows.

    The second, a sandwich estimate, covers what the model lacks and what the stage gets wrong.
    """
    layout = Layout(model, free)
    loss, scores = likelihood.gradient(model, layout)
    dispersion = likelihood.dispersion(loss)
    information = fisher / dispersion + np.diag(layout.prior_width**-2.0)
    # The Zernikes are reported with the focus in them, and against a typical mask in whatever pose it ended.
    held = (
        {"focus_um"}
        if model.pupil.mask.known
        else {"focus_um", "mask_shift", "mask_rotation_rad", "mask_scale"}
    )
    for where in (layout.slices[name] for name in held & set(layout.slices)):
        information[where, where] += _HOLDING_FACTOR * np.diag(information[where, where].diagonal())
    covariance = np.linalg.inv(information)
    influence = (scores - scores.mean(axis=0)) / dispersion @ covariance
    errors = np.sqrt(np.maximum(covariance.diagonal(), np.sum(influence**2, axis=0)))
    return {name: errors[where] for name, where in layout.slices.items()}
