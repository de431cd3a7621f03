"""Single planes that are not what their z says: taken before the stage moved, or with the shutter closed."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.retrieval.likelihood import Likelihood, misfit
from tetrascope.calibration.retrieval.parameters import Model
from tetrascope.psf.spline import unit_vectors

_LEAST_MISFIT, _MISFIT_RATIO = 0.4, 3.0  # a model that suits the other planes is never so wrong in one
_LOSS_RATIO = 2.0  # over the typical plane's, so that a dim plane's noise is not taken for misfit
_DARK_SHARE = 0.1  # of a typical plane's photons; bleaching never takes so much from one plane alone
_MOST_SHARE = 0.1  # of the planes. If more are bad, the fault is the whole scan's, and none is left out
_SAME_IMAGE = 0.95  # the correlation with the model at another z, for the plane to be of that z


@dataclass(frozen=True)
class BadPlane:
    index: int  # in the likelihood
    z_um: float
    is_dark: bool
    looks_like_z_um: float | None


def bad_planes(likelihood: Likelihood, model: Model) -> list[BadPlane]:
    fits, z_um = likelihood.fits(model), likelihood.planes.z_um
    misfits, losses, photons = np.transpose([(misfit([fit]), fit.loss, fit.photons) for fit in fits])
    is_wrong = (misfits > max(_LEAST_MISFIT, _MISFIT_RATIO * np.median(misfits))) & (
        losses > _LOSS_RATIO * np.median(losses)
    )
    is_dark = ~is_wrong & (photons < _DARK_SHARE * np.median(photons))
    if np.sum(is_wrong | is_dark) > max(_MOST_SHARE * len(fits), 1):
        return []
    models = unit_vectors(np.reshape([fit.image for fit in fits], likelihood.planes.photons.shape))
    found = []
    for index in np.flatnonzero(is_wrong | is_dark).tolist():
        likeness = np.sum(models * unit_vectors(likelihood.planes.photons[index]), axis=(1, 2))
        other_um = float(z_um[likeness.argmax()]) if likeness.max() > _SAME_IMAGE else None
        found.append(BadPlane(index, float(z_um[index]), bool(is_dark[index]), other_um))
    return found
