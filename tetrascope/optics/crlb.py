"""The Cramér-Rao lower bound (Eqs. 12 to 14)."""

import numpy as np

from tetrascope.optics.imaging import Imager, View, on_axis
from tetrascope.parallel import thread_map

_LEAST_BACKGROUND = 1e-3  # photons in a pixel: Eq. 13 divides by it where the PSF is dark
_RIDGE = 1e-12  # a parameter that the image says nothing of gets a vast bound, not a singular matrix


def parameter_images(view: View, position_tangents: np.ndarray, photons: float) -> np.ndarray:
    """d expected image / d (x, y, z in µm, photons, background), `[5, y, x]`."""
    moved = photons * view.derivatives(position_tangents)
    return np.concatenate([moved, [view.image, np.ones_like(view.image)]], dtype=float)


def fisher_matrix(derivatives: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Eq. 13."""
    flat = derivatives.reshape(len(derivatives), -1)
    return (flat / variance.ravel()) @ flat.T


def crlb_nm(
    imager: Imager, z_um: np.ndarray, photons: float, background: float, excess_noise: float
) -> np.ndarray:
    """The least standard deviation of (x, y, z) at each z (Eq. 14).

    `excess_noise` is 2 for an EMCCD, else 1.
    """
    tangents = imager.tangents(["position"])

    def at(position_um: np.ndarray) -> np.ndarray:
        view = View(imager, position_um)
        variance = excess_noise * (photons * np.maximum(view.image, 0) + max(background, _LEAST_BACKGROUND))
        fisher = fisher_matrix(parameter_images(view, tangents, photons), variance)
        return np.diag(np.linalg.inv(fisher + _RIDGE * np.eye(5)))[:3]

    return 1e3 * np.sqrt(thread_map(at, on_axis(z_um)))
