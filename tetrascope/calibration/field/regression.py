"""The polynomials that suit all beads' likelihoods, and what they predict for a bead that is left out.

Coefficients come in groups. Each has a Gaussian prior, whose width the left-out beads choose; with a width of
zero the group is left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tetrascope.calibration.field.own_fits import OWN, Expansion
from tetrascope.calibration.retrieval.parameters import Layout, Model
from tetrascope.optics.field import EXPONENTS, monomials

SLIDE = "the mask's place in the pupil"
# Each group's field, its values that vary, and the polynomials' degree. Noll 4 is the bead's own z.
GROUPS = {
    SLIDE: ("mask_shift", slice(0, 2), 1),
    "Noll 5 to 15, linear": ("zernike_rad", slice(1, 12), 1),
    "chief ray, linear": ("chief_ray", slice(0, 2), 1),
    "amplitude, linear": ("log_amplitude", slice(0, 21), 1),
    "Noll 16 to 45, linear": ("zernike_rad", slice(12, 42), 1),
    "Noll 5 to 15, quadratic": ("zernike_rad", slice(1, 12), 2),
    "chief ray, quadratic": ("chief_ray", slice(0, 2), 2),
    "amplitude, quadratic": ("log_amplitude", slice(0, 21), 2),
    "Noll 16 to 45, quadratic": ("zernike_rad", slice(12, 42), 2),
    "Noll 5 to 15, cubic": ("zernike_rad", slice(1, 12), 3),
}
_WIDTHS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)  # at the field's edge, in rad, or pupil radii for the slide
_LEAST_GAIN = 0.03  # of the left-out beads' squared error, for a width to change
_PASSES = 2
_CLEAR_GAIN, _CLEAR_SIGMAS = 1.25, 2.0  # in that error, for the pupil to vary at all
_LEAST_BEADS = 3  # of two, neither can predict a slope for the other
_BEAD_ERROR = 0.02  # relative: no two real beads' images are more alike, and less moves no fit
_MISFIT_SHARE = 0.3  # of a misfit, what a pupil could imitate. A doublet thus counts for little
Widths = dict[str, float]


class Quadratic:
    """A bead's loss as ½ d F d - r d, for a change d of the shared parameters, with its own at their best."""

    def __init__(self, expansion: Expansion, layout: Layout) -> None:
        self.expansion, self._layout = expansion, layout
        self._own = np.isin(layout.owners, OWN)
        shared, own = ~self._own, self._own
        # A very bright bead must not outvote the others with what is peculiar to it.
        own_error = max(_BEAD_ERROR, _MISFIT_SHARE * expansion.misfit)
        discount = max(expansion.dispersion, expansion.signal * own_error**2 / shared.sum())
        fisher = expansion.fisher / discount + np.diag(own * layout.prior_width**-2.0)
        pull = fisher @ (layout.pack(expansion.model) - layout.prior_centre) - expansion.gradient / discount
        self._best_own = np.linalg.solve(
            fisher[np.ix_(own, own)], np.column_stack([pull[own], -fisher[np.ix_(own, shared)]])
        )
        across = fisher[np.ix_(shared, own)]
        self.fisher = fisher[np.ix_(shared, shared)] + across @ self._best_own[:, 1:]
        self.pull = pull[shared] - across @ self._best_own[:, 0]
        self._signal = expansion.signal / discount
        self.alone = np.linalg.solve(self.fisher + np.diag(layout.prior_width[shared] ** -2.0), self.pull)
        self._least = self._loss(self.alone)

    def _loss(self, change: np.ndarray) -> float:
        return float(change @ (self.fisher @ change / 2 - self.pull))

    def error(self, change: np.ndarray) -> float:
        """How far the images then are from those of the bead's own pupil, relative to their signal."""
        return float(np.sqrt(2 * max(self._loss(change) - self._least, 0) / self._signal + _BEAD_ERROR**2))

    def distance(self, model: Model) -> float:
        """How far a model's images are from the expansion's, relative to their signal."""
        step = self._layout.pack(model) - self._layout.pack(self.expansion.model)
        # Parameters that trade can go far while the images stay, and the expansion fails there too.
        each = np.max(step**2 * self.expansion.fisher.diagonal())
        return float(np.sqrt(max(step @ self.expansion.fisher @ step, each) / self.expansion.signal))

    def vector(self, change: np.ndarray) -> np.ndarray:
        """All parameters, in the layout's order."""
        vector = self._layout.prior_centre.copy()
        vector[~self._own] += change
        vector[self._own] += self._best_own @ np.append(1, change)
        return vector


class Design:
    """What each coefficient does: `effects[term, shared parameter, coefficient]`, the constant term first."""

    def __init__(self, layout: Layout, constant: dict[str, int]) -> None:
        """`constant` says how many values of each field are fitted at the centre too."""
        shared = ~np.isin(layout.owners, OWN)
        self.owners = owners = layout.owners[shared]
        fitted = np.concatenate([np.flatnonzero(owners == name)[:n] for name, n in sorted(constant.items())])
        self._constant_widths = layout.prior_width[shared][fitted]
        entries: list[tuple[str, list[tuple[int, int]]]] = [("", [(0, row)]) for row in fitted]
        for group, (name, values, degree) in GROUPS.items():
            rows, terms = (
                np.flatnonzero(owners == name)[values],
                1 + np.flatnonzero(EXPONENTS.sum(1) == degree),
            )
            if group == SLIDE:  # one number: as far along ξ for a step in x as along η for one in y
                entries += [(group, list(zip(terms.tolist(), rows, strict=True)))] if len(rows) else []
            else:
                entries += [(group, [(term, row)]) for term in terms.tolist() for row in rows]
        self.groups = np.array([group for group, _ in entries])
        self.effects = np.zeros((1 + len(EXPONENTS), len(owners), len(entries)))
        for column, (_, cells) in enumerate(entries):
            self.effects[*np.transpose(cells), column] = 1

    def prior_widths(self, widths: Widths) -> np.ndarray:
        varying = [widths.get(group, 0.0) for group in self.groups[len(self._constant_widths) :]]
        return np.append(self._constant_widths, varying)


@dataclass(frozen=True, eq=False)
class Fit:
    polynomials: np.ndarray  # `[term, shared parameter]`, the constant term first
    changes: np.ndarray  # `[bead, shared parameter]`
    left_out: np.ndarray  # the same, for each bead from all the others
    centres_left_out: np.ndarray  # the constant term, without each bead


@dataclass(frozen=True, eq=False)
class Regression:
    design: Design
    beads: list[Quadratic]
    places: np.ndarray  # `[bead, (x, y)]`, of about unit size

    @cached_property
    def _jacobians(self) -> np.ndarray:
        terms = np.column_stack([np.ones(len(self.places)), monomials(self.places)])
        return np.tensordot(terms, self.design.effects, 1)

    @cached_property
    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self.beads, self._jacobians, strict=True))
        fisher = np.sum([jacobian.T @ bead.fisher @ jacobian for bead, jacobian in pairs], axis=0)
        return fisher, np.sum([bead.pull @ jacobian for bead, jacobian in pairs], axis=0)

    def fit(self, widths: Widths) -> Fit:
        prior_widths, (fisher, pull) = self.design.prior_widths(widths), self._normal_equations
        free = prior_widths > 0
        root = linalg.cholesky(fisher[np.ix_(free, free)] + np.diag(prior_widths[free] ** -2.0))
        whitening = linalg.solve_triangular(root, np.eye(len(root)))
        polynomials = self.design.effects[..., free] @ whitening
        whitened, changes, left_out, centres = pull[free] @ whitening, [], [], []
        for bead, jacobian in zip(self.beads, self._jacobians, strict=True):
            effect = jacobian[:, free] @ whitening
            changes.append(effect @ whitened)
            covariance = (
                effect @ effect.T
            )  # taking a bead out again is a small system, by Woodbury's identity
            unmixing = np.eye(len(covariance)) - covariance @ bead.fisher
            left_out.append(np.linalg.solve(unmixing, changes[-1] - covariance @ bead.pull))
            centres.append(polynomials[0] @ (whitened - (bead.pull - bead.fisher @ left_out[-1]) @ effect))
        return Fit(polynomials @ whitened, *map(np.array, (changes, left_out, centres)))

    def errors(self, changes: np.ndarray) -> np.ndarray:
        return np.array([bead.error(change) for bead, change in zip(self.beads, changes, strict=True)])

    def supported_widths(self, start: Widths) -> Widths:
        """The best widths, if they clearly beat one pupil for all on the beads left out; otherwise none."""
        if len(self.beads) < _LEAST_BEADS:
            return {}
        widths = self._best_widths(start)
        gains = np.log(self.errors(self.fit({}).left_out) / self.errors(self.fit(widths).left_out))
        chance = _CLEAR_SIGMAS * gains.std() / np.sqrt(len(gains))
        return widths if gains.mean() > max(np.log(_CLEAR_GAIN), chance) else {}

    def _best_widths(self, start: Widths) -> Widths:
        """Group by group, the widths with which left-out beads are best predicted."""
        scores: dict[tuple, float] = {}

        def score(widths: Widths) -> float:  # the logarithm keeps one odd bead from deciding
            if (key := tuple(widths.values())) not in scores:
                scores[key] = 2 * float(np.log(self.errors(self.fit(widths).left_out)).mean())
            return scores[key]

        best = {group: start.get(group, 0.0) for group in GROUPS if group in self.design.groups}
        for group in _PASSES * list(best):
            for width in _WIDTHS:
                # A group that helps no more than chance goes out again.
                needed = _LEAST_GAIN if width else -_LEAST_GAIN / 2
                if score(trial := best | {group: width}) < score(best) - needed:
                    best = trial
        return {group: width for group, width in best.items() if width}
