"""Fitting emitters in turn, each together with the few neighbours that share most of its light.

An emitter that moves unsettles its neighbours in proportion to what they share, and only unsettled emitters
are fitted again. Work thus follows the real overlaps.
"""

import math

import numpy as np

from tetrascope.localization.kernels import patches
from tetrascope.localization.kernels.algebra import invert, newton_step
from tetrascope.localization.kernels.jit import by_reference, compiled, internal, keep_compact, step
from tetrascope.localization.kernels.render import PHOTONS, X, Y, half_width_px, take_step
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.state import GROUP, NEIGHBOURS, State

GROUPED = 0.15  # with a coupling below this, fitting in turn converges in a few rounds
_NEGLIGIBLE = 0.002  # coupling
# A neighbour that shares this little touches with its outskirts only, where the model may be this far out.
_OUTSKIRTS_COUPLING, _OUTSKIRTS_ERROR = 0.02, 0.5
_STRAY_SHARE = 0.05  # of the model's error: light that may lie in a spot where the model has none
_STEPS_A_VISIT = 4
_WEIGHT_SHARE = 0.01  # of a gain: what may be left to gain once the weights have followed
_NOTABLE_GAIN = 10.0  # times the tolerance; less unsettles no neighbour outside the group
_LEAST_DAMPING, _FIRST_DAMPING = 1e-4, 0.3
_MOST_OF_PROMISE = 2.0  # a fit gains up to this many times what its linear model promises
_ROUNDING = 1e-6  # of an emitter's evidence: what single precision leaves of a change in χ²


@internal
def _cell(state: State, index: int) -> tuple[int, int]:
    side, at = 2 * half_width_px(state.table) + RUN_PX, state.emitters[index].anchor
    rows, columns = state.cells.shape
    return min(max(int(at[Y] / side), 0), rows - 1), min(max(int(at[X] / side), 0), columns - 1)


@internal
def enter_cell(state: State, index: int) -> None:
    cell = _cell(state, index)
    state.emitters[index].next_in_cell, state.cells[cell] = state.cells[cell], index


@internal
def sort_into_cells(state: State) -> None:
    """Every kernel that looks for neighbours begins with this, and uses no freed slot again."""
    keep_compact()
    for i in range(state.cells.shape[0]):
        for j in range(state.cells.shape[1]):
            state.cells[i, j] = -1
    for index in range(len(state.emitters)):
        if state.emitters[index].alive:
            enter_cell(state, index)


@step
def _note_neighbour(state: State, index: int, other: int) -> None:
    one, two, work = state.emitters[index], state.emitters[other], state.work[0]
    rows = min(one.top + one.height, two.top + two.height) - max(one.top, two.top)
    columns = min(one.left + one.width, two.left + two.width) - max(one.left, two.left)
    if rows <= 0 or columns <= 0:
        return
    one.other_evidence += two.evidence * rows * columns / (two.height * two.width)
    shared, coupling = patches.fisher_row(state, index, other, np.intp(PHOTONS)), 0.0
    for a in range(4):
        coupling += shared[a] ** 2 / (one.information[a] * two.information[PHOTONS])
    if two.parameters[PHOTONS] > one.parameters[PHOTONS]:
        error = state.misfit + _OUTSKIRTS_ERROR * math.exp(-coupling / _OUTSKIRTS_COUPLING)
        share = error * abs(shared[PHOTONS]) / one.information[PHOTONS] + _STRAY_SHARE * state.misfit
        # The more two are alike, the more they may be one, whose error goes with all its light.
        photons = two.parameters[PHOTONS] + min(coupling, 1.0) * one.parameters[PHOTONS]
        one.shadow += (share * photons) ** 2 * one.information[PHOTONS]
    if not coupling > _NEGLIGIBLE:
        return
    place = min(work.neighbour_count, NEIGHBOURS - 1)
    work.neighbour_count = place + 1
    while place and work.couplings[place - 1] < coupling:
        work.neighbours[place], work.couplings[place] = work.neighbours[place - 1], work.couplings[place - 1]
        place -= 1
    work.neighbours[place], work.couplings[place] = other, min(coupling, 1.0)


@internal
def gather_group(state: State, index: int) -> int:
    """List an emitter's neighbours, closest first, and make it and the closest the members of a group.

    Returns the group's size.
    """
    keep_compact()
    work, (row, column) = state.work[0], _cell(state, index)
    work.neighbour_count, state.emitters[index].shadow, state.emitters[index].other_evidence = 0, 0.0, 0.0
    for i in range(max(row - 1, 0), min(row + 2, state.cells.shape[0])):
        for j in range(max(column - 1, 0), min(column + 2, state.cells.shape[1])):
            other = state.cells[i, j]
            while other >= 0:
                if other != index and state.emitters[other].alive:
                    _note_neighbour(state, index, other)
                other = state.emitters[other].next_in_cell
    work.members[0], size = index, 1
    while size < min(GROUP, work.neighbour_count + 1) and work.couplings[size - 1] > GROUPED:
        work.members[size] = work.neighbours[size - 1]
        state.emitters[work.members[size]].grouped = True
        size += 1
    state.emitters[index].grouped = size > 1
    return size


@internal
def unsettle_neighbours(state: State, gain: float, first: int) -> None:
    """From one on, of the emitter whose neighbours were last listed and which has changed by so much χ²."""
    keep_compact()
    work = state.work[0]
    for k in range(first, work.neighbour_count):
        neighbour = state.emitters[work.neighbours[k]]
        neighbour.unrest += work.couplings[k] * gain
        neighbour.change += work.couplings[k] * gain
        neighbour.judged &= work.couplings[k] * gain < 1


@internal
def normal_equations(state: State, size: int) -> None:
    """The Fisher matrix and the score of the group's parameters."""
    keep_compact()
    work = state.work[0]
    for m in range(size):
        index = work.members[m]
        emitter, score = state.emitters[index], patches.scores(state, index)
        for column in range(4 * m if emitter.has_fisher else 4 * m + 4):
            row = patches.fisher_row(state, index, work.members[column // 4], column % 4)
            for a in range(4):
                work.fisher[4 * m + a, column] = work.fisher[column, 4 * m + a] = row[a]
        for a in range(4):
            for b in range(4):
                scale = emitter.parameters[PHOTONS] ** ((a != PHOTONS) + (b != PHOTONS))
                if emitter.has_fisher:
                    work.fisher[4 * m + a, 4 * m + b] = scale * emitter.fisher[a, b]
                else:
                    emitter.fisher[a, b] = work.fisher[4 * m + a, 4 * m + b] / scale
            work.score[4 * m + a], emitter.information[a] = (
                score[a],
                work.fisher[4 * m + a, 4 * m + a] + 1e-30,
            )
        emitter.has_fisher = True


@internal
def move_group(state: State, size: int, others: np.ndarray) -> float:
    """Exchange the members' parameters with `others`, in the residual too. Returns the change in χ²."""
    keep_compact()
    change = 0.0
    for m in range(size):
        index = state.work[0].members[m]
        parameters = state.emitters[index].parameters
        change += patches.stamp(state, index, -1.0)
        for a in range(4):
            parameters[a], others[m, a] = others[m, a], parameters[a]
        patches.redraw(state, index, others[m])
        state.emitters[index].judged = False
        change += patches.stamp(state, index, 1.0)
    return change


@internal
def fit_group(state: State, size: int, steps: int, tolerance: float, needed: float) -> tuple[float, float]:
    """Levenberg-Marquardt with the weights as they are. Returns the χ² gained, and that left to gain.

    It gives up at once if a gain of `needed` is out of reach.
    """
    keep_compact()
    work, gain, damping, is_current = state.work[0], 0.0, _LEAST_DAMPING, False
    for _ in range(steps):
        if not is_current:
            normal_equations(state, size)
        invert(work.fisher, 4 * size, damping, work.inverse)
        promised, rounding = newton_step(work.inverse, work.score, 4 * size, work.step), 0.0
        if not promised > tolerance:
            return gain, promised if promised > 0 else 0.0
        if _MOST_OF_PROMISE * promised < needed - gain:
            break
        for m in range(size):
            member = state.emitters[work.members[m]]
            for a in range(4):
                work.before_step[m, a] = member.parameters[a]
            take_step(state.table, work.before_step[m], work.step[4 * m :], member.anchor)
            rounding += _ROUNDING * member.evidence
        gained = -move_group(state, size, work.before_step)
        is_current = not gained > -rounding
        if is_current:
            move_group(state, size, work.before_step)
            damping = max(10 * damping, _FIRST_DAMPING)
            continue
        gain, damping = gain + max(gained, 0.0), max(damping / 10, _LEAST_DAMPING)
        if gained < tolerance and promised > rounding:  # against a limit
            return gain, 0.0
    return gain, np.inf


@step
def _visit(state: State, index: int, tolerance: float) -> float:
    emitter, work = state.emitters[index], state.work[0]
    if patches.has_left_window(emitter):
        patches.stamp(state, index, -1.0)
        patches.cut(state, index)
        patches.stamp(state, index, 1.0)
    patches.reweigh(state, patches.window_of(emitter))
    # Most have nothing to gain, and then need not look for neighbours.
    work.members[0], has_looked = index, emitter.grouped
    size = gather_group(state, index) if has_looked else 1
    gain, left = fit_group(state, size, np.intp(_STEPS_A_VISIT), tolerance, 0.0)
    emitter.converged = left <= tolerance
    emitter.unrest = left + _WEIGHT_SHARE * gain
    for m in range(1, size):
        partner = state.emitters[work.members[m]]
        partner.change += gain
        partner.unrest, partner.converged = min(emitter.unrest, partner.unrest), emitter.converged
    if not has_looked and gain > _NOTABLE_GAIN * tolerance:
        has_looked = True
        emitter.unrest += np.inf if gather_group(state, index) > 1 else 0.0
    if has_looked:
        emitter.change += gain
        unsettle_neighbours(state, gain, size - 1)
    return gain


@compiled
def settle(whole: State, sweeps: int, tolerance: float) -> float:
    """Fit the emitters that might gain more χ² than `tolerance` × clutter. Returns the largest gain."""
    keep_compact()
    state = by_reference(whole)
    sort_into_cells(state)
    largest = 0.0
    for _ in range(sweeps):
        for index in range(len(state.emitters)):
            emitter = state.emitters[index]
            if emitter.alive and emitter.unrest > tolerance * emitter.clutter:
                largest = max(largest, _visit(state, index, tolerance * emitter.clutter))
    return largest
