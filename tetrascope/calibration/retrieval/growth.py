"""Phase retrieval: the paper's model, the theoretical one, and one that grows while
held-out planes improve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.retrieval import starts
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.optimizers import Solution, levenberg_marquardt, polish
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.retrieval.residual import fit_residual
from tetrascope.calibration.retrieval.wavefront import defocus_as_zernikes
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.optics.pupil import Pupil
from tetrascope.optics.zernike import FIRST_MODE

POSE = {"mask_shift", "mask_rotation_rad"}
NUISANCE = {"bead_xy_um", "blur_um2"}
_AMPLITUDE_MODES = 21  # Noll 2 to 22
_LEAST_GAIN = 0.01  # of the held-out loss
_FINAL_TOLERANCE = 2e-3  # of the loss; the model is polished afterwards
_COMPARISON_PLANES = 8  # on which the best starts are compared at full resolution
_COMPARISON_TOLERANCE = 1e-2  # of the loss; they need only be ranked
_MOST_LOSS_RATIO = 1.5  # a start further behind the best is not worth full resolution
_NOISE_DISPERSION = 1.1  # 1 is noise alone, whose law is known to about 10%
_SMALL_FOCUS_UM = 0.7  # up to here Noll 4 and 11 stand in for true defocus
_NEARLY_FULL_NA = 0.995  # of the objective's; at the full NA the aperture could not vary
_VECTORIAL_PLANES = 5  # for the first, cheap trial of vectorial light
_VECTORIAL_ITERATIONS = 4  # of that trial
_VECTORIAL_LOSS_RATIO = 1.03  # further behind the scalar model, it is not fitted in full
_RESIDUAL_ITERATIONS = 20  # more than a step's, since it starts from nothing
_STEP_ITERATIONS = 12  # enough to judge a step; later ones go on from there


@dataclass(frozen=True, eq=False)
class Retrieval:
    model: Model
    free: set[str]
    converged: bool
    steps: tuple[
        tuple[str, float, bool], ...
    ] = ()  # each thing tried, its gain on held-out planes, and if it was kept


def retrieve_theory(likelihood: Likelihood, nominal: Pupil, kind: str, iterations: int) -> Retrieval:
    """No aberrations and a centred mask; only its rotation and the bead are fitted."""
    coarse = starts.coarse_problem(likelihood, nominal)
    guess = replace(starts.ranked_guesses(coarse, nominal, kind)[0][1], zernike_rad=np.zeros(0))
    free = NUISANCE | {"focus_um"} | ({"mask_rotation_rad"} if kind != "none" else set())
    rough = levenberg_marquardt(coarse, Model(guess), free - {"blur_um2"}, iterations)
    solution = levenberg_marquardt(likelihood, rough.model, free - {"blur_um2"}, iterations)
    return Retrieval(solution.model, free - {"blur_um2"}, solution.converged)


def retrieve_paper(likelihood: Likelihood, nominal: Pupil, kind: str, iterations: int) -> Retrieval:
    """Noll 4 to 15 and the mask's pose, for one bead, from a search over starts."""
    free = NUISANCE | {"zernike_rad"} | (set() if kind in ("none", "astigmatic") else POSE)
    coarse = starts.coarse_problem(likelihood, nominal)
    guesses = [pupil for _, pupil in starts.ranked_guesses(coarse, nominal, kind)]
    rough = starts.successive_halving(coarse, guesses, iterations)
    few = likelihood.subset(spaced_indices(len(likelihood.planes), _COMPARISON_PLANES))
    best = _best_of(few, rough, free, iterations)
    solution = levenberg_marquardt(likelihood, best.model, free, iterations, _FINAL_TOLERANCE)
    return Retrieval(solution.model, free, solution.converged)


def _best_of(few: Likelihood, rough: list[Solution], free: set[str], iterations: int) -> Solution:
    """Take the best starts to full resolution, stopping early at one that noise alone explains."""
    solutions = []
    for start in rough:
        if start.loss <= _MOST_LOSS_RATIO * rough[0].loss:
            solutions.append(
                levenberg_marquardt(
                    few, _focus_as_zernikes(start.model), free, iterations, _COMPARISON_TOLERANCE
                )
            )
            if few.dispersion(solutions[-1].loss) < _NOISE_DISPERSION:
                break
    return min(solutions, key=lambda solution: solution.loss)


def _focus_as_zernikes(model: Model) -> Model:
    """The paper takes up a focus error in Noll 4 and 11. That holds for small ones only."""
    if abs(model.pupil.focus_um) > _SMALL_FOCUS_UM:
        return model
    defocus_rad = model.pupil.focus_um * defocus_as_zernikes(model.pupil.microscope, PAPER_MODES)
    return model.having(focus_um=0.0, zernike_rad=model.pupil.zernike_rad + defocus_rad)


class Growth:
    """Adds to a model one step at a time, keeping a step only if planes that were not fitted gain by it."""

    def __init__(self, fitted: Likelihood, held_out: Likelihood, start: Retrieval, iterations: int) -> None:
        self.fitted, self.held_out, self.iterations = fitted, held_out, iterations
        self.best, self._held_loss = start, held_out.loss(start.model)

    def run(self, kind: str, progress: Callable[[int, int], None]) -> Retrieval:
        exact_pose = self.best.model.pupil.mask.known or kind == "double-helix"
        if not exact_pose:  # a typical mask's pose is just more Zernikes, and they are about to be added
            self.best = replace(self.best, free=self.best.free - POSE)
        geometry = {"focus_um", "z_scale", "shear"} | ({"mask_scale"} if exact_pose else set())
        steps: list[Callable[[], object]] = [
            self._vectorial,
            lambda: self._try("focus offset, scales and shear", self.best.model, geometry),
            self._amplitude,
            lambda: self._modes(36) and (self.best.model.pupil.vectorial or self._vectorial()),
            lambda: self._modes(66) and self._modes(105),
            self._residual,
        ]
        for done, step in enumerate(steps):
            progress(done, len(steps))
            step()
        return self.best

    def _vectorial(self) -> bool:
        pupil = self.best.model.pupil
        aperture_na = pupil.aperture_na and _NEARLY_FULL_NA * pupil.microscope.na
        model = self.best.model.having(
            vectorial=True, aperture_na=aperture_na, log_amplitude=0 * pupil.log_amplitude
        )
        # Each image now costs five, so a few planes first say whether it can come near the scalar model.
        few = self.fitted.subset(spaced_indices(len(self.fitted.planes), _VECTORIAL_PLANES))
        trial = polish(
            few, model, self.best.free & {"zernike_rad", "log_amplitude", *NUISANCE}, _VECTORIAL_ITERATIONS
        )[0]
        if trial.loss > _VECTORIAL_LOSS_RATIO * few.loss(self.best.model):
            return self._judge("vectorial light", trial, self.best.free)
        return self._try("vectorial light", trial.model, set())

    def _amplitude(self) -> bool:
        pupil = self.best.model.pupil
        model = self.best.model.having(
            aperture_na=min(pupil.effective_na, _NEARLY_FULL_NA * pupil.microscope.na)
        )
        model = model.with_modes("log_amplitude", _AMPLITUDE_MODES)
        return self._try("effective NA and pupil amplitude", model, {"aperture_na", "log_amplitude"})

    def _modes(self, last_noll: int) -> bool:
        model = self.best.model.with_modes("zernike_rad", last_noll - FIRST_MODE + 1)
        return self._try(f"Zernike modes to Noll {last_noll}", model, set())

    def _residual(self) -> bool:
        solution = fit_residual(self.fitted, self.best.model, min(self.iterations, _RESIDUAL_ITERATIONS))
        return self._judge("pixel-wise residual", solution, self.best.free)

    def _try(self, name: str, model: Model, also_free: set[str]) -> bool:
        free = self.best.free - {"focus_um"} | also_free  # once found, the focus would only trade with Noll 4
        # Later steps go on from here, so this one need only get far enough to be judged.
        return self._judge(
            name, polish(self.fitted, model, free, min(self.iterations, _STEP_ITERATIONS))[0], free
        )

    def _judge(self, name: str, solution: Solution, free: set[str]) -> bool:
        held_loss = self.held_out.loss(solution.model)
        gain = 1 - held_loss / self._held_loss if self._held_loss > 0 else 0.0
        kept = bool(gain > _LEAST_GAIN)
        if kept:
            self.best, self._held_loss = replace(self.best, model=solution.model, free=free), held_loss
        self.best = replace(self.best, steps=(*self.best.steps, (name, float(gain), kept)))
        return kept


def refit(likelihood: Likelihood, retrieval: Retrieval, iterations: int) -> tuple[Retrieval, np.ndarray]:
    """The chosen model on more planes, with its Fisher matrix."""
    model = retrieval.model
    if model.pupil.residual is not None:
        model = fit_residual(likelihood, model, min(iterations, _STEP_ITERATIONS)).model
    solution, fisher = polish(likelihood, model, retrieval.free, iterations)
    grown = any(kept for _, _, kept in retrieval.steps)
    return replace(
        retrieval, model=solution.model, converged=solution.converged and (retrieval.converged or grown)
    ), fisher
