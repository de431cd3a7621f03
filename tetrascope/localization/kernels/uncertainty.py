"""The Cramér-Rao bound of each emitter among its neighbours."""

import numpy as np

from tetrascope.localization.kernels import groups, patches
from tetrascope.localization.kernels.algebra import invert
from tetrascope.localization.kernels.jit import by_reference, compiled, internal, keep_compact
from tetrascope.localization.kernels.state import State

_LEAST_COUPLING = 0.005  # a neighbour that shares less adds under 1% to a variance


@internal
def _variances(state: State, size: int) -> tuple[float, float, float, float]:
    """Of the group's first member."""
    work = state.work[0]
    groups.normal_equations(state, size)
    invert(work.fisher, 4 * size, 1e-7, work.inverse)
    return abs(work.inverse[0, 0]), abs(work.inverse[1, 1]), abs(work.inverse[2, 2]), abs(work.inverse[3, 3])


@compiled
def bound_errors(whole: State) -> None:
    """Exactly within each emitter's group; every other neighbour adds what it would as the only one."""
    keep_compact()
    state = by_reference(whole)
    groups.sort_into_cells(state)
    work = state.work[0]
    for index in range(len(state.emitters)):
        state.emitters[index].has_fisher = False
    for index in range(len(state.emitters)):
        emitter = state.emitters[index]
        if not emitter.alive:
            continue
        patches.weigh_evidence(state, index)
        size = groups.gather_group(state, index)
        emitter.overlap = 0.0
        for k in range(work.neighbour_count):
            emitter.overlap += work.couplings[k]
        alone = _variances(state, np.intp(1))
        together = _variances(state, size) if size > 1 else alone
        for a in range(4):
            emitter.variance[a] = together[a]
        for k in range(size - 1, work.neighbour_count):
            if work.couplings[k] < _LEAST_COUPLING:
                break
            work.members[1] = work.neighbours[k]
            pair = _variances(state, np.intp(2))
            for a in range(4):
                emitter.variance[a] += max(pair[a] - alone[a], 0.0)
        emitter.crowding = 1.0
        for a in range(3):
            emitter.crowding = max(emitter.crowding, emitter.variance[a] / alone[a])
