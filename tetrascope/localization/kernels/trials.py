"""Changing the list of emitters: each change is tried, and kept if the likelihood supports it."""

import math
from typing import Any

import numpy as np

from tetrascope.localization.kernels import groups, patches
from tetrascope.localization.kernels.jit import by_reference, compiled, internal, keep_compact, step
from tetrascope.localization.kernels.render import PHOTONS, X, Y, Z
from tetrascope.localization.kernels.search import NEAR_PX, PROMISING, NearSearch, is_elsewhere, other_places
from tetrascope.localization.kernels.state import State

_ROUGH = 0.5  # χ² left to gain at the end of a trial fit
_TRIAL_STEPS = 6
_KEPT_SCORE = 0.6  # a candidate that has lost more of its score to those before it waits for the next search
_UNFITTED_SHARE = 0.8  # of its signal-to-noise that a candidate has before its place is fitted
_CENTRING_PX = 0.8
_ROUGH_SHARE = 0.7  # of its score that an emitter keeps in the filter that allows for no background
_REVIEW_CHANGE = 10.0  # χ²; less cannot make another reading of the light the better one
_UNSURE_CHI2 = 200.0  # a brighter emitter that is far from its place leaves a residual that the search finds
_RIVAL_SHARE = 0.45  # of an emitter's worth: a fit elsewhere that cannot reach it is given up
_NOISE_SIGMAS = 2.0
_TWIN_LIKENESS = 0.6
_LEAST_SURVIVAL = 0.3  # times (1 - coupling)²: the least share of its evidence that a group member keeps
_PAIR_HINT = 1.5  # the signal-to-noise of a widening above which two emitters are tried for one
_EVEN_PAIR_CHI2 = 12.0  # two are as likely as one if they gain this, which one in 200 single emitters does
_PAIR_PX = 0.5  # how far to either side the two start
ADOPTED, REJECTED, POSTPONED = range(3)


@internal
def _match_photons(state: State, index: int) -> float:
    """Draw an emitter that is not in the residual, with least-squares photons. Returns their score."""
    keep_compact()
    emitter = state.emitters[index]
    emitter.parameters[Z] = min(max(emitter.parameters[Z], 1.0), state.table.shape[1] - 2.001)
    patches.cut(state, index)
    information = patches.fisher_row(state, index, index, np.intp(PHOTONS))[PHOTONS] + 1e-30
    photons = patches.scores(state, index)[PHOTONS] / information
    emitter.parameters[PHOTONS] = max(photons, 1.0)
    return photons * math.sqrt(information)


@internal
def _fit_alone(state: State, index: int) -> None:
    """Put a drawn emitter into the residual, fit it roughly and weigh its evidence."""
    keep_compact()
    patches.stamp(state, index, 1.0)
    state.work[0].members[0] = index
    groups.fit_group(state, np.intp(1), np.intp(_TRIAL_STEPS), _ROUGH * state.emitters[index].clutter, 0.0)
    patches.weigh_evidence(state, index)


@internal
def _update_strength(emitter: Any) -> bool:
    """What the model gets wrong about a bright emitter must not become another. Returns if it is enough."""
    clear = emitter.evidence * emitter.survival * emitter.sharp_share - emitter.shadow
    emitter.strength = max(clear, 0.0) / emitter.clutter
    return emitter.strength >= emitter.least_strength


@internal
def _admit(state: State, index: int, gain: float) -> None:
    """For an emitter whose neighbours were just listed."""
    emitter = state.emitters[index]
    emitter.alive, emitter.judged, emitter.has_fisher, emitter.unrest = True, False, False, np.inf
    groups.enter_cell(state, index)
    groups.unsettle_neighbours(state, gain, np.intp(0))


@internal
def _centre(state: State, at: np.ndarray, score: float) -> float:
    """Move a candidate to the best place within its cell of the search grid, as fine fringes need."""
    x, y = best_x, best_y = at[X], at[Y]
    for cell in range(9):
        at[X], at[Y] = x + _CENTRING_PX * (cell % 3 - 1), y + _CENTRING_PX * (cell // 3 - 1)
        there = patches.rough_score(state, at)
        if there > score:
            score, best_x, best_y = there, at[X], at[Y]
    at[X], at[Y] = best_x, best_y
    return score


@compiled
def rough_scores(whole: State, places: np.ndarray, out: np.ndarray) -> None:
    state = by_reference(whole)
    for k in range(len(places)):
        out[k] = patches.rough_score(state, places[k])


@compiled
def adopt(
    whole: State, candidates: np.ndarray, first_scores: np.ndarray, slots: np.ndarray, outcomes: np.ndarray
) -> int:
    """Try candidates in order, until the free slots are used up. Returns how many were tried.

    `first_scores` are their rough scores before any was adopted. A candidate's evidence is the square of the
    score that the search gave it, or 0.
    """
    keep_compact()
    state, used = by_reference(whole), 0
    groups.sort_into_cells(state)
    for k in range(len(candidates)):
        if used == len(slots):
            return k
        rough = patches.rough_score(state, candidates[k].parameters)
        least = _UNFITTED_SHARE * math.sqrt(candidates[k].least_strength * candidates[k].clutter)
        outcomes[k] = POSTPONED if rough < _KEPT_SCORE * first_scores[k] else REJECTED
        if outcomes[k] == POSTPONED:
            continue
        if rough < PROMISING * math.sqrt(candidates[k].evidence):
            rough = _centre(state, candidates[k].parameters, rough)
        if rough < _ROUGH_SHARE * least:
            continue
        index, emitter = slots[used], state.emitters[slots[used]]
        state.emitters[index] = candidates[k]
        if not _match_photons(state, index) > least:
            continue
        _fit_alone(state, index)
        patches.weigh_blur(state, index)
        groups.gather_group(state, index)
        if _update_strength(emitter):
            _admit(state, index, emitter.evidence)
            outcomes[k], used = ADOPTED, used + 1
        else:
            patches.stamp(state, index, -1.0)
    return len(candidates)


@step
def _try_removal(state: State, index: int) -> bool:
    """Remove an emitter unless it keeps enough evidence when its group takes over what light it can."""
    emitter, work = state.emitters[index], state.work[0]
    size, loss = groups.gather_group(state, index) - 1, patches.stamp(state, index, -1.0)
    for m in range(size):
        work.members[m] = work.members[m + 1]
        for a in range(4):
            work.before_trial[m, a] = state.emitters[work.members[m]].parameters[a]
    gain = (
        groups.fit_group(state, size, np.intp(_TRIAL_STEPS), _ROUGH * emitter.clutter, 0.0)[0]
        if size
        else 0.0
    )
    emitter.survival = 1 - gain / max(loss, 1e-9)
    if _update_strength(emitter):
        groups.move_group(state, size, work.before_trial)
        patches.stamp(state, index, 1.0)
        return False
    emitter.alive = False
    groups.unsettle_neighbours(state, loss, np.intp(0))
    return True


@step
def _may_be_redundant(state: State, index: int) -> bool:
    """Whether an emitter is the fainter of a close pair, and its partner might do for both."""
    emitter, work = state.emitters[index], state.work[0]
    emitter.survival = 1.0
    if groups.gather_group(state, index) == 1:
        return False
    least = (
        _LEAST_SURVIVAL * (1 - work.couplings[0]) ** 2 * emitter.evidence - emitter.shadow
    ) / emitter.clutter
    is_fainter = emitter.parameters[PHOTONS] <= state.emitters[work.neighbours[0]].parameters[PHOTONS]
    return is_fainter and least < 2 * emitter.least_strength


@compiled
def prune(whole: State) -> int:
    """Weigh every emitter's evidence, and remove those with too little. Returns their number."""
    keep_compact()
    state = by_reference(whole)
    groups.sort_into_cells(state)
    removed = 0
    for index in range(len(state.emitters)):
        emitter = state.emitters[index]
        if emitter.judged or not emitter.alive:
            continue
        emitter.judged = True
        patches.weigh_evidence(state, index)
        patches.weigh_blur(state, index)
        has_changed = emitter.change > _REVIEW_CHANGE * emitter.clutter
        doubtful = emitter.grouped and has_changed and _may_be_redundant(state, index)
        if not _update_strength(emitter) or doubtful:
            removed += _try_removal(state, index)
    return removed


@internal
def _try_elsewhere(state: State, index: int, spare: int, worth: float) -> bool:
    """Fit `spare` from where it stands, in place of an emitter whose removal from the residual cost `worth`.

    Returns whether it is the better, and leaves it out of the residual too.
    """
    keep_compact()
    emitter, other, work = state.emitters[index], state.emitters[spare], state.work[0]
    _match_photons(state, spare)
    work.members[0], reached, is_rival = spare, -patches.stamp(state, spare, 1.0), True
    for _ in range(_TRIAL_STEPS // 2):
        needed = _RIVAL_SHARE * worth - reached
        gain, left = groups.fit_group(state, np.intp(1), np.intp(2), _ROUGH * other.clutter, needed)
        reached += gain
        is_rival = (gain > 0 or needed < 0) and is_elsewhere(emitter.parameters, other.parameters)
        if left < np.inf or not is_rival or not gain:
            break
    patches.weigh_evidence(state, spare)
    patches.stamp(state, spare, -1.0)
    if not is_rival:
        return False
    lead = emitter.evidence - other.evidence
    if lead + emitter.support >= other.support:
        emitter.margin = min(emitter.margin, lead)
        return False
    other.margin = -lead
    return True


@internal
def _replace(state: State, index: int, spare: int) -> None:
    """For two emitters that are both out of the residual."""
    state.emitters[index].alive = False
    patches.stamp(state, spare, 1.0)
    groups.gather_group(state, spare)
    _admit(state, spare, state.emitters[spare].evidence)


@internal
def _copy_to(state: State, index: int, spare: int, start: np.ndarray) -> Any:
    state.emitters[spare] = state.emitters[index]
    other = state.emitters[spare]
    other.alive, other.change, other.survival = False, np.inf, 1.0
    for a in range(3):
        other.parameters[a] = start[a]
    return other


@step
def _is_sure(state: State, near: NearSearch, emitter: Any) -> bool:
    """A bright emitter in the wrong place leaves a residual, unless the edge cuts it or z has a twin."""
    freedom = emitter.pixels * state.excess_noise
    is_noise = emitter.pearson < freedom + _NOISE_SIGMAS * math.sqrt(2 * freedom)
    has_twin = near.likeness[round(emitter.parameters[Z])] > _TWIN_LIKENESS
    return (
        emitter.strength > _UNSURE_CHI2
        and is_noise
        and not (has_twin or patches.touches_edge(state, emitter))
    )


@step
def _try_other_places(state: State, near: NearSearch, index: int, spare: int) -> bool:
    emitter, starts = state.emitters[index], state.work[0].starts
    patches.weigh_evidence(state, index)
    worth = patches.stamp(state, index, -1.0)
    # With a lobe out of the frame, the others can belong to an emitter twice as far away.
    is_wide = emitter.evidence < _UNSURE_CHI2 and patches.touches_edge(state, emitter)
    shift = NEAR_PX // 2 - 1 if is_wide else 0
    for square in range(4 if is_wide else 1):
        dx, dy = shift * (2 * (square & 1) - 1), shift * (2 * (square >> 1) - 1)
        for k in range(other_places(state, near, emitter.parameters, dx, dy, starts)):
            _copy_to(state, index, spare, starts[k]).support = 0.0
            if _try_elsewhere(state, index, spare, worth):
                _replace(state, index, spare)
                return True
    patches.stamp(state, index, 1.0)
    return False


@step
def _try_pair(state: State, index: int, spares: np.ndarray) -> bool:
    emitter, work = state.emitters[index], state.work[0]
    hint, angle = emitter.widening[0], emitter.widening[1]
    for a in range(4):
        emitter.pair_variance[a] = 0
    model_error = state.misfit**2 * abs(emitter.evidence)
    if hint < math.sqrt(_PAIR_HINT**2 * emitter.clutter + model_error / 4):
        return False
    loss = patches.stamp(state, index, -1.0)
    for m in range(2):
        half, work.members[m] = _copy_to(state, index, spares[m], emitter.parameters), spares[m]
        half.parameters[X] += (2 * m - 1) * _PAIR_PX * math.cos(angle)
        half.parameters[Y] += (2 * m - 1) * _PAIR_PX * math.sin(angle)
        half.parameters[PHOTONS] /= 2
        patches.cut(state, spares[m])
        loss += patches.stamp(state, spares[m], 1.0)
    gain = (
        groups.fit_group(state, np.intp(2), np.intp(2 * _TRIAL_STEPS), _ROUGH * emitter.clutter, 0.0)[0]
        - loss
    )
    if not gain - model_error > emitter.least_strength * emitter.clutter:
        for m in range(2):
            patches.stamp(state, spares[m], -1.0)
        first, second = state.emitters[spares[0]].parameters, state.emitters[spares[1]].parameters
        brighter = first if first[PHOTONS] > second[PHOTONS] else second
        chance = 1 / (1 + math.exp((_EVEN_PAIR_CHI2 - (gain - model_error) / emitter.clutter) / 2))
        for a in range(4):
            emitter.pair_variance[a] = chance * (brighter[a] - emitter.parameters[a]) ** 2
        patches.stamp(state, index, 1.0)
        return False
    emitter.alive = False
    for m in range(2):
        groups.gather_group(state, spares[m])
        _admit(state, spares[m], gain)
    return True


@compiled
def review(whole: State, near: NearSearch, due: np.ndarray, may_split: bool, slots: np.ndarray) -> int:
    """Where things have changed, try other places and a pair for each emitter. Returns how many gave way."""
    keep_compact()
    state = by_reference(whole)
    groups.sort_into_cells(state)
    used = changes = 0
    for index in due:
        emitter = state.emitters[index]
        if emitter.change <= _REVIEW_CHANGE * emitter.clutter or used + 2 > len(slots):
            continue
        emitter.change = 0.0
        emitter.margin = (1 - PROMISING**2) * emitter.evidence  # over any place that is not tried
        if not _is_sure(state, near, emitter) and _try_other_places(state, near, index, slots[used]):
            used, changes = used + 1, changes + 1
        elif may_split and _try_pair(state, index, slots[used:]):
            used, changes = used + 2, changes + 1
    return changes


@compiled
def challenge(whole: State, slots: np.ndarray, holders: np.ndarray) -> None:
    """Try the candidates that have been written into free slots, each in place of an emitter."""
    keep_compact()
    state = by_reference(whole)
    groups.sort_into_cells(state)
    for k in range(len(slots)):
        patches.weigh_evidence(state, holders[k])
        worth = patches.stamp(state, holders[k], -1.0) - state.emitters[slots[k]].support
        if _try_elsewhere(state, holders[k], slots[k], worth):
            _replace(state, holders[k], slots[k])
        else:
            patches.stamp(state, holders[k], 1.0)
