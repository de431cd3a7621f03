"""The vectorial pupil of a freely rotating dipole near the coverslip."""

import numpy as np

from tetrascope.optics.microscope import Microscope, PupilGrid


def dipole_fields(microscope: Microscope, grid: PupilGrid) -> np.ndarray:
    """Pupil amplitudes `[term, eta, xi]` whose images add incoherently, Eq. 2's apodization aside.

    The Fresnel factors are those from the immersion into the sample, by reciprocity; they stay finite
    past the critical angle, which gives the supercritical light.
    """
    n_i, n_s = microscope.immersion_index, microscope.sample_index
    cos_i, cos_s = microscope.cosine(grid.rho, n_i), microscope.cosine(grid.rho, n_s)
    t_s = 2 * n_i * cos_i / (n_i * cos_i + n_s * cos_s)
    t_p = 2 * n_i * cos_i / (n_s * cos_i + n_i * cos_s)
    even, odd = (t_p * cos_s + t_s) / 2, (t_p * cos_s - t_s) / 2
    axial = t_p * microscope.na * grid.rho / n_s
    if microscope.polarizer_deg is not None:
        phi = grid.phi - np.radians(microscope.polarizer_deg)
        return np.array([even + odd * np.cos(2 * phi), odd * np.sin(2 * phi), axial * np.cos(phi)])
    # Three dipoles in two polarizations make six terms; their cross terms cancel, which leaves five.
    phi = grid.phi
    in_plane = np.sqrt(2) * np.array([even, odd * np.cos(2 * phi), odd * np.sin(2 * phi)])
    return np.concatenate([in_plane, [axial * np.cos(phi), axial * np.sin(phi)]])
