"""Whether a movie's focus was stepped on purpose, by its stage's readings."""

import numpy as np

_LEAST_STEP_UM = 0.015  # smaller changes are a sensor's noise
_PLAIN_STEP_UM = 0.08  # a focus hold seldom moves so far at once, so such steps need not be regular
_CONTRAST = 2  # the smallest step over the largest change that is none
_FLAT_SHARE = 0.25  # of a step: how far the readings between two steps may scatter
_LEAST_FINE_STEPS = 4  # before they can be called regular
_REGULAR_SHARE, _STEP_TOLERANCE = 0.75, 0.3  # so many fine steps are alike, to this share of their size


def stepped_focus_um(stage_um: np.ndarray) -> np.ndarray | None:
    """Each frame's stage position without its jitter, or None unless the focus was stepped.

    Steps stand clear of the other changes, and the stage rests between them. Jitter has no such gap, and a
    focus hold's corrections are small and irregular.
    """
    if len(stage_um) < 2 or not np.isfinite(stage_um).all():
        return None
    changes_um = abs(np.diff(stage_um))
    sizes_um = np.unique(np.append(changes_um, 0))
    is_gap = (sizes_um[1:] >= _LEAST_STEP_UM) & (sizes_um[1:] >= _CONTRAST * sizes_um[:-1])
    for least_um in sizes_um[1:][is_gap]:
        starts = np.flatnonzero(changes_um >= least_um) + 1
        rests = np.split(stage_um, starts)
        levels_um = np.repeat([np.median(rest) for rest in rests], [len(rest) for rest in rests])
        is_flat = np.std(stage_um - levels_um) < _FLAT_SHARE * least_um
        if is_flat and _are_deliberate(levels_um, starts):
            return levels_um
    is_swept = np.median(changes_um) >= _PLAIN_STEP_UM  # without rest, as by a sine wave
    return stage_um if is_swept else None


def _are_deliberate(levels_um: np.ndarray, starts: np.ndarray) -> bool:
    steps_um = abs(levels_um[starts] - levels_um[starts - 1])
    if (typical_um := np.median(steps_um)) >= _PLAIN_STEP_UM:
        return True
    if len(starts) < _LEAST_FINE_STEPS or np.ptp(levels_um) < (_LEAST_FINE_STEPS - 0.5) * typical_um:
        return False
    rests = np.diff(starts)
    are_alike = (abs(steps_um[1:] / typical_um - 1) < _STEP_TOLERANCE) & (rests == np.median(rests))
    return bool(are_alike.mean() >= _REGULAR_SHARE)
