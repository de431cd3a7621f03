"""A rough pupil for each bead, and its likelihood to second order around a pupil.

Those expansions are all that the fit over the field needs, so it can be repeated with each bead left out.
"""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.retrieval import starts
from tetrascope.calibration.retrieval.likelihood import Likelihood, misfit
from tetrascope.calibration.retrieval.optimizers import levenberg_marquardt, rough_fisher
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Layout, Model, Priors

OWN = ("focus_um", "blur_um2", "bead_xy_um")  # what no two beads share
_COARSE_ITERATIONS, _COARSE_TOLERANCE = 10, 0.02  # enough to reach the right minimum
_HELD_RAD = 1e-4  # Noll 4 would only trade with the bead's z
# How far a bead's own pupil may be from the first bead's, as the widths of priors.
_LOW_ORDER_RAD, _HIGH_ORDER_RAD = 0.5, 0.1
_WIDTHS = {
    "log_amplitude": 0.2,
    "mask_shift": 0.1,
    "mask_rotation_rad": 0.03,
    "mask_scale": 0.1,
    "focus_um": 1.0,
}


def own_priors(model: Model) -> Priors:
    """Centred on the model as it stands."""
    widths_rad = np.full(len(model.pupil.zernike_rad), _HIGH_ORDER_RAD)
    widths_rad[:PAPER_MODES], widths_rad[:1] = _LOW_ORDER_RAD, _HELD_RAD
    return {name: (None, width) for name, width in (_WIDTHS | {"zernike_rad": widths_rad}).items()}


@dataclass(frozen=True, eq=False)
class Expansion:
    model: Model
    gradient: np.ndarray
    fisher: np.ndarray
    signal: float  # the χ² of the bead's whole image
    dispersion: float
    misfit: float

    @classmethod
    def at(
        cls, likelihood: Likelihood, model: Model, layout: Layout, fisher: np.ndarray | None = None
    ) -> "Expansion":
        """A `fisher` from a model nearby saves most of the work."""
        fits, scores = likelihood.scored_fits(model, layout)
        signal = float(sum(fit.signal**2 @ fit.inverse_variance for fit in fits))
        fisher = rough_fisher(likelihood, model, layout) if fisher is None else fisher
        dispersion = likelihood.dispersion(sum(fit.loss for fit in fits))
        return cls(model, scores.sum(axis=0), fisher, signal, dispersion, misfit(fits))


def roughly_fitted(likelihood: Likelihood, start: Model, free: set[str]) -> Model:
    """From another bead's pupil, which may be far off: the mask's shift, then the phase, on blurred images.

    Fitted together the two would trade, along a valley too curved for an expansion to follow.
    """
    coarse = starts.coarse_problem(likelihood, start.pupil)
    model = Model(starts.best_focus(coarse, start.pupil)[1], shear=start.shear)
    for name in ("mask_shift", "zernike_rad"):
        layout = Layout(model, {"bead_xy_um", "focus_um"} | {name} & free, own_priors(model))
        model = levenberg_marquardt(coarse, model, layout, _COARSE_ITERATIONS, _COARSE_TOLERANCE).model
    return model
