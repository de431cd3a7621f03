"""A pixel-wise correction to the pupil, for what no Zernike series holds: steps, vortices, dust."""

import numpy as np
from scipy import fft

from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.optimizers import Solution, descend
from tetrascope.calibration.retrieval.parameters import Model

PRIOR_RMS = 0.2  # of the pupil's field: a correction, not a second mask
_CORNER_CYCLES = 5  # across the pupil; the prior's spectrum falls as 1 / f² above it
_SCATTER_SHARE = 0.2  # of the pupil's samples, in cycles; finer structure scatters light far out


def fit_residual(likelihood: Likelihood, model: Model, iterations: int) -> Solution:
    """The most probable complex residual under a smooth Gaussian prior, all else held."""
    n = likelihood.samples
    cycles = np.hypot(*np.meshgrid(fft.fftfreq(n) * n, fft.fftfreq(n) * n))
    prior = 1 / (1 + (cycles / _CORNER_CYCLES) ** 2)
    prior *= PRIOR_RMS / np.sqrt(np.mean(prior**2))
    fits = likelihood.fits(model)
    dispersion = likelihood.dispersion(sum(fit.loss for fit in fits))
    # Each pupil sample carries about an equal share of the information; less if it scatters light far out.
    information = sum(fit.signal**2 @ fit.inverse_variance for fit in fits) / dispersion
    curvature = 2 * information / n**2 / (1 + (cycles / (_SCATTER_SHARE * n)) ** 2)
    spread = 1 / np.sqrt(curvature + prior**-2)  # whitens the posterior

    def residual_of(vector: np.ndarray) -> np.ndarray:
        return fft.ifft2(spread * vector.view(complex).reshape(n, n), norm="ortho")

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        imager, fits, adjoints, _ = likelihood.adjoints(
            model.having(residual=residual_of(vector)), with_blur=False
        )
        loss = sum(fit.loss for fit in fits)
        by_residual = sum(
            q * field.residual_tangent for q, field in zip(adjoints.sum(axis=0), imager.fields, strict=True)
        )
        whitened = vector.view(complex).reshape(n, n) * spread / prior
        gradient = spread * (fft.fft2(np.conj(by_residual), norm="ortho") / dispersion + whitened / prior)
        return loss / dispersion + 0.5 * np.sum(abs(whitened) ** 2), gradient.astype(complex).ravel().view(
            float
        )

    start = (
        np.zeros((n, n), complex)
        if model.pupil.residual is None
        else fft.fft2(model.pupil.residual, norm="ortho")
    )
    vector, converged = descend(objective, (start / spread).ravel().view(float), iterations)
    model = model.having(residual=residual_of(vector))
    return Solution(model, likelihood.loss(model), converged)
