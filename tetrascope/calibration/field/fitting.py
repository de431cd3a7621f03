"""One pupil for all beads, which changes over the field as far as beads that are left out support.

It is Gauss-Newton: each bead's likelihood is expanded, the polynomials are solved for, and the expansions are
renewed there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.selection import CLUMP, DIFFERS, NOT_A_BEAD
from tetrascope.calibration.field.own_fits import OWN, Expansion, own_priors, roughly_fitted
from tetrascope.calibration.field.regression import GROUPS, Design, Fit, Quadratic, Regression, Widths
from tetrascope.calibration.retrieval.bad_planes import BadPlane, bad_planes
from tetrascope.calibration.retrieval.growth import Retrieval
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import Layout, Model
from tetrascope.optics.field import FieldVariation, field_scale_px
from tetrascope.parallel import thread_map

_MOST_PLANES, _LEAST_PLANES = 240, 8  # of all beads together, which bounds the time; and of each
_VARYING_MODES = {"zernike_rad": 12, "log_amplitude": 9}  # to Noll 15 and 10, even if one bead needs fewer
_MISFIT_RATIO, _MISFIT_ALLOWANCE = 1.5, 0.05  # a bead may be fitted so much worse than the typical one
_CLUMP_WIDTHS = 0.15  # in λ / NA, of extra blur: two beads that are three times as far apart give it
_CLUMP_RATIO = 1.5  # of the blur's variance: where all are blurred, they also differ more
_ODD_RATIO, _ODD_ERROR = 3.0, 0.08  # a bead so far from the others' pupil, by both, is not like them
_LEAST_SPREAD_PX = 16  # beads that are closer together say nothing of the field
_MOST_ROUNDS = 7
_CHOOSING_ROUNDS = (0, 2, 4)  # choosing the groups costs as much as a round
_TRUSTED_ERROR = 0.04  # relative: so near, an expansion needs no renewing
_FAR_ERROR = 0.2  # and further off, nor does its Fisher matrix hold
_GOLDEN_RATIO = 0.618  # its multiples fill an interval evenly


@dataclass(frozen=True, eq=False)
class FieldFit:
    """Beads are numbered as they were given. The first is at the centre, and its z is the calibration's."""

    variation: FieldVariation | None
    groups: tuple[str, ...]  # that vary, or would have were it allowed
    faults: dict[int, str]  # of the beads that were not used; if the first is among them, nothing else holds
    bad_planes: dict[int, list[BadPlane]]  # that were left out, of beads that were not
    fitted: dict[int, Model]  # of those that were, each with its own position
    left_out: dict[int, Model]  # the same, with the pupil that the others predict
    replicates: list[Model]  # the first bead's, with each bead left out in turn
    information_share: float  # the first bead's, of all
    misfit: float  # of a typical bead


class _Beads:
    """Those still in use, each with its latest expansion."""

    def __init__(
        self, likelihoods: list[Likelihood], places: np.ndarray, first: Retrieval, may_vary: bool
    ) -> None:
        start, free = first.model, first.free | set(OWN)
        constant = {name: start.get(name).size for name in free}
        if may_vary:
            free |= {*_VARYING_MODES, "chief_ray"}
            if np.ptp(start.pupil.mask.phase_rad):
                free, constant = free | {"mask_shift"}, constant | {"mask_shift": 2}
            for name, count in _VARYING_MODES.items():
                start = start.with_modes(name, count)
        planes = max(_MOST_PLANES // len(likelihoods), _LEAST_PLANES)
        self._likelihoods = [_thinned(one, planes, k) for k, one in enumerate(likelihoods)]
        self._start, self._free, self._places = start, free, places
        self.layout = Layout(start, free, own_priors(start))
        self.design = Design(self.layout, constant)
        self.expansions: dict[int, Expansion] = {}
        self.faults: dict[int, str] = {}
        self.bad_planes: dict[int, list[BadPlane]] = {}

    def add(self, number: int) -> None:
        likelihood, model = self._likelihoods[number], self._start
        if number:  # the first bead's planes have been through this
            model = roughly_fitted(likelihood, model, self._free)
            if bad := bad_planes(likelihood, model):
                self.bad_planes[number] = bad
                kept = np.delete(np.arange(len(likelihood.planes)), [plane.index for plane in bad])
                likelihood = self._likelihoods[number] = likelihood.subset(kept)
                model = roughly_fitted(likelihood, self._start, self._free)
        self.expansions[number] = Expansion.at(likelihood, model, self.layout)

    def reject(self, faults: dict[int, str]) -> bool:
        self.faults |= faults
        self.expansions = {k: one for k, one in self.expansions.items() if k not in faults}
        return bool(faults)

    def regression(self) -> Regression:
        quadratics = [Quadratic(expansion, self.layout) for expansion in self.expansions.values()]
        return Regression(self.design, quadratics, self._places[list(self.expansions)])

    def models(self, regression: Regression, changes: np.ndarray) -> dict[int, Model]:
        vectors = [bead.vector(change) for bead, change in zip(regression.beads, changes, strict=True)]
        return {
            k: self.layout.unpack(one, self._start) for k, one in zip(self.expansions, vectors, strict=True)
        }

    def renew(self, regression: Regression, fit: Fit) -> bool:
        """Expand around the joint pupil, where that has moved far. Returns whether it has anywhere."""
        models = self.models(regression, fit.changes)
        distances = {k: bead.distance(models[k]) for k, bead in zip(models, regression.beads, strict=True)}

        def renewed(number: int) -> Expansion:
            fisher = self.expansions[number].fisher if distances[number] < _FAR_ERROR else None
            return Expansion.at(self._likelihoods[number], models[number], self.layout, fisher)

        due = [number for number, distance in distances.items() if distance > _TRUSTED_ERROR]
        self.expansions |= zip(due, thread_map(renewed, due), strict=True)
        return bool(due)


def fit_field(
    likelihoods: list[Likelihood],
    places_px: np.ndarray,
    first: Retrieval,
    may_vary: bool,
    progress: Callable[[int, int], None],
) -> FieldFit:
    """From the pupil of the first bead alone."""
    scale_px = field_scale_px(places_px)
    is_spread = 2 * scale_px > _LEAST_SPREAD_PX
    beads = _Beads(likelihoods, (places_px - places_px[0]) / scale_px, first, may_vary and is_spread)
    for number in range(len(likelihoods)):
        progress(number, len(likelihoods) + _MOST_ROUNDS)
        beads.add(number)
    supported: Widths = {}
    for turn in range(_MOST_ROUNDS):
        progress(len(likelihoods) + turn, len(likelihoods) + _MOST_ROUNDS)
        if is_spread and turn in _CHOOSING_ROUNDS[: None if may_vary else 1]:
            supported = beads.regression().supported_widths(supported)
        widths = supported if may_vary else {}
        if not widths:
            beads.reject(_unlike_the_first(beads))
        fit = (regression := beads.regression()).fit(widths)
        has_moved = beads.renew(regression, fit)
        may_judge = not has_moved or turn >= _CHOOSING_ROUNDS[1]
        has_lost = may_judge and beads.reject(_unsound(beads) or _odd_one(beads, widths))
        if 0 in beads.faults or not (has_moved or has_lost):
            break
    return _result(beads, first.model, supported, widths, places_px[0], scale_px)


def _thinned(likelihood: Likelihood, most: int, number: int) -> Likelihood:
    """Beads take different planes, so that together they have them all."""
    count, offset = len(likelihood.planes), (number * _GOLDEN_RATIO + 0.5) % 1
    return likelihood.subset(np.unique(((np.arange(most) + offset) * count / most).astype(int)))


def _unsound(beads: _Beads) -> dict[int, str]:
    """Those that are blurred, or fitted much worse than the others."""
    expansions = beads.expansions
    misfits = {k: one.misfit for k, one in expansions.items()}
    blurs_um2 = {k: one.model.pupil.blur_um2 for k, one in expansions.items()}
    # The lower median, so that of two beads the better is the yardstick.
    misfit, blur_um2 = (np.percentile([*one.values()], 50, method="lower") for one in (misfits, blurs_um2))
    microscope = expansions[0].model.pupil.microscope
    clump_um2 = blur_um2 + (1e-3 * _CLUMP_WIDTHS * microscope.wavelength_nm / microscope.na) ** 2
    faults = {k: CLUMP for k in expansions if blurs_um2[k] > max(clump_um2, _CLUMP_RATIO * blur_um2)}
    return {
        k: NOT_A_BEAD for k in expansions if not misfits[k] < _MISFIT_RATIO * misfit + _MISFIT_ALLOWANCE
    } | faults


def _odd_one(beads: _Beads, widths: Widths) -> dict[int, str]:
    """A bead at the rim is predicted badly but fitted well, and an odd one is neither."""
    fit = (regression := beads.regression()).fit(widths)
    errors = np.sqrt(regression.errors(fit.left_out) * regression.errors(fit.changes))
    is_odd = errors.max() > max(_ODD_RATIO * np.median(errors), _ODD_ERROR)
    return {list(beads.expansions)[errors.argmax()]: DIFFERS} if is_odd else {}


def _unlike_the_first(beads: _Beads) -> dict[int, str]:
    """Where one pupil must do, it is that of the beads which share the first one's."""
    quadratics = dict(zip(beads.expansions, beads.regression().beads, strict=True))
    errors = {k: bead.error(quadratics[0].alone) for k, bead in quadratics.items()}
    tolerated = _MISFIT_RATIO * beads.expansions[0].misfit + _ODD_ERROR
    return {k: DIFFERS for k, error in errors.items() if error > tolerated}


def _result(
    beads: _Beads, first: Model, supported: Widths, widths: Widths, centre_px: np.ndarray, scale_px: float
) -> FieldFit:
    fit = (regression := beads.regression()).fit(widths)
    names = sorted({GROUPS[group][0] for group in widths})
    coefficients = {name: fit.polynomials[1:, beads.design.owners == name] for name in names}

    def models(changes: np.ndarray) -> dict[int, Model]:
        """Without the modes that were added only to vary, and do not."""
        unused = {name: first.get(name).size for name in _VARYING_MODES if name not in names}
        found = beads.models(regression, changes).items()
        return {k: one.having(**{name: one.get(name)[:n] for name, n in unused.items()}) for k, one in found}

    fitted, information = models(fit.changes), [np.trace(bead.fisher) for bead in regression.beads]
    centre = next(iter(fitted.values()))
    return FieldFit(
        variation=FieldVariation(centre_px, scale_px, coefficients) if widths else None,
        groups=tuple(supported),
        faults=beads.faults,
        bad_planes={k: planes for k, planes in beads.bad_planes.items() if k in fitted},
        fitted=fitted,
        left_out=models(fit.left_out),
        replicates=[
            replace(one, pupil=replace(one.pupil, focus_um=centre.pupil.focus_um))
            for one in models(fit.centres_left_out).values()
        ],
        information_share=float(information[0] / sum(information)),
        misfit=float(np.median([one.misfit for one in beads.expansions.values()])),
    )
