"""Maximizing the likelihood: Levenberg-Marquardt from afar, and a cheaper polish for large models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import Layout, Model
from tetrascope.calibration.sampling import spaced_indices

_FARTHEST_WIDTHS = 8  # of the prior, in one polish
_FISHER_PLANES = 7  # where the Fisher matrix only has to be roughly right
_NEGLIGIBLE_GAIN = 0.3  # in log-likelihood; a move of one standard error is worth 0.5
_FIRST_DAMPING = 1e-4  # nearly Newton's step
_MOST_RETRIES = 6  # of one step, each damped more
_DAMPING_FALL = 30  # after a step that gains
_DAMPING_RISE = 20  # after one that does not
_LEAST_RETRY_DAMPING = 1e-3  # or a damping that has fallen far would use up the retries
_RIDGE = 1e-7  # keeps Cholesky's factor real where parameters are nearly equivalent
_SETTLED_TOLERANCE = 1e-3  # of the loss, gained over two steps
_MOST_LINE_STEPS = 8  # each costs a gradient, and the first is usually right


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    loss: float
    converged: bool


def _negligible(loss: float, tolerance: float) -> float:
    """A gain, in units of the discounted log-likelihood, that is not worth another step."""
    return _NEGLIGIBLE_GAIN + tolerance * loss


def levenberg_marquardt(
    likelihood: Likelihood, model: Model, free: set[str] | Layout, iterations: int, tolerance: float = 1e-4
) -> Solution:
    """Damped Fisher scoring with the analytic Jacobian."""
    layout = Layout.of(model, free)
    vector, damping, loss = layout.pack(model), _FIRST_DAMPING, np.inf
    for _ in range(iterations):
        here = likelihood.derivatives(model, layout)
        loss, dispersion = here.loss, likelihood.dispersion(here.loss)
        prior_loss, prior_gradient = layout.prior(vector)
        gradient = here.scores.sum(axis=0) / dispersion + prior_gradient
        fisher = here.fisher / dispersion + np.diag(layout.prior_width**-2.0)
        for _ in range(_MOST_RETRIES):
            step = -np.linalg.solve(fisher + damping * np.diag(fisher.diagonal()), gradient)
            trial = layout.unpack(vector + step, model)
            trial_loss = likelihood.loss(trial)
            gain = (loss - trial_loss) / dispersion + prior_loss - layout.prior(vector + step)[0]
            if gain > 0:
                model, vector, loss, damping = trial, vector + step, trial_loss, damping / _DAMPING_FALL
                break
            damping = max(_DAMPING_RISE * damping, _LEAST_RETRY_DAMPING)
        if not gain > _negligible(loss / dispersion, tolerance):
            return Solution(model, loss, True)
    return Solution(model, loss, False)


def rough_fisher(likelihood: Likelihood, model: Model, layout: Layout) -> np.ndarray:
    """The Fisher matrix of all planes, from a few."""
    few = spaced_indices(len(likelihood.planes), _FISHER_PLANES)
    return likelihood.subset(few).derivatives(model, layout).fisher * len(likelihood.planes) / len(few)


def polish(
    likelihood: Likelihood, model: Model, free: set[str] | Layout, iterations: int
) -> tuple[Solution, np.ndarray]:
    """L-BFGS on adjoint gradients, in coordinates that one Fisher matrix whitens.

    Also returns that matrix.
    """
    layout = Layout.of(model, free)
    start, first_loss = layout.pack(model), likelihood.loss(model)
    dispersion = likelihood.dispersion(first_loss)
    fisher = rough_fisher(likelihood, model, layout)
    root = linalg.cholesky(
        fisher / dispersion + np.diag(layout.prior_width**-2.0 + _RIDGE * fisher.diagonal())
    )

    def objective(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        vector = start + linalg.solve_triangular(root, whitened)
        if (reach := np.max(abs(vector - start) / layout.prior_width)) > _FARTHEST_WIDTHS:
            return reach * (first_loss / dispersion + layout.prior(start)[0]), np.zeros_like(
                vector
            )  # no physics there: turn the search back
        loss, scores = likelihood.gradient(layout.unpack(vector, model), layout)
        prior_loss, prior_gradient = layout.prior(vector)
        gradient = scores.sum(axis=0) / dispersion + prior_gradient
        return loss / dispersion + prior_loss, linalg.solve_triangular(root, gradient, trans="T")

    whitened, converged = descend(objective, np.zeros(len(start)), iterations)
    model = layout.unpack(start + linalg.solve_triangular(root, whitened), model)
    return Solution(model, likelihood.loss(model), converged), fisher


def descend(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, iterations: int
) -> tuple[np.ndarray, bool]:
    """L-BFGS for an objective whose Hessian is near the identity, so that its first step is Newton's."""
    first = objective(start)
    # SciPy's first trial has unit length; in these units that is the whole Newton step.
    unit = max(float(np.linalg.norm(first[1])), 1e-6)
    losses = [first[0]]

    def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = objective(start + unit * point) if point.any() else first
        return loss, unit * gradient

    def settled() -> bool:
        return len(losses) > 2 and losses[-3] - losses[-1] < _negligible(losses[-1], _SETTLED_TOLERANCE)

    def after_step(intermediate_result: optimize.OptimizeResult) -> None:
        losses.append(intermediate_result.fun)
        if settled():
            raise StopIteration

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxls": _MOST_LINE_STEPS}
    result = optimize.minimize(
        scaled, 0 * start, jac=True, method="L-BFGS-B", callback=after_step, options=options
    )
    return start + unit * result.x, settled() or result.status != 1
