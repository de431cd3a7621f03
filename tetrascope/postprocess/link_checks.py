"""Signs that the tracks' steps are not the emitters' own: long ones lost, or strangers linked."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tetrascope.errors import warn
from tetrascope.postprocess.displacements import Displacements
from tetrascope.postprocess.history import is_filtered_by_z, steps_of

_MOST_STEP_SQUARE = 0.22  # of the largest step's square, on average: D is then 2% too low for the steps lost
_SHORT_TRACK_STEPS = 10
_LEAST_MOTION_SHARE = 0.5  # of a step's square; the fixed molecules of a real movie gave about 0.2
_LEAST_SEEN_SHARE = 0.1  # of the ends, since those that were linked on are not seen as ends
_STRANGERS_FRAMES = 50  # later, what lights up has nothing to do with a track, but is about as dense


def warn_of_false_steps(table: pd.DataFrame, rows: Displacements, error_um2_per_s: float) -> None:
    """Only a table that states its largest step can be checked against it."""
    if is_filtered_by_z(table):
        warn("filtered-first", "Rows were removed by z, and with them long steps in z. D may be too low.")
    linked = (steps_of(table, "link") or [{}])[-1]
    if not {"max_step_nm", "max_step_z_nm"} <= set(linked):
        return
    squares_um2, frame_s = rows.steps()
    axes = squares_um2.shape[1]
    reach_um = np.array([linked["max_step_nm"]] * 2 + [linked["max_step_z_nm"]])[:axes] / 1e3
    if (squares_um2.mean(axis=0) / reach_um**2).sum() > _MOST_STEP_SQUARE:
        warn(
            "steps-cut-short",
            f"The steps are {1e3 * np.sqrt(squares_um2.sum(axis=1).mean()):.0f} nm RMS, so near the largest "
            "allowed that longer ones were lost. Do not trust D until a larger step gives the same.",
        )
    if (added := _chance_squares_um2(rows, reach_um) / (2 * axes * frame_s.sum())) > error_um2_per_s:
        warn(
            "chance-links",
            f"Where one emitter goes dark, another so often lights up within a step that chance adds about "
            f"{added:.1g} µm²/s to D. Give a smaller step, or record fewer emitters at a time.",
        )


def warn_of_slight_motion(rows: Displacements, d_um2_per_s: float, error_um2_per_s: float) -> None:
    """Real errors have long tails, and grow as a neighbour lights up. Only long tracks average that out."""
    squares_um2, frame_s = rows.steps()
    share = 2 * d_um2_per_s * frame_s.mean() / max(squares_um2.mean(), np.finfo(float).tiny)
    is_short = len(frame_s) < _SHORT_TRACK_STEPS * rows.track_count
    if is_short and share < _LEAST_MOTION_SHARE and d_um2_per_s > 2 * error_um2_per_s:
        warn(
            "slight-motion",
            "The tracks are short, and their steps are mostly localization error. Fixed molecules can seem "
            "to move as much, so take D as an upper limit.",
        )


def _chance_squares_um2(rows: Displacements, reach_um: np.ndarray) -> float:
    """The summed squares of the steps to strangers, as if the tracks' ends met the starts of another time."""
    frames, has_next = rows.frames - rows.frames.min(), rows.later[1] >= 0
    is_start, span = np.ones(len(frames), bool), frames.max() + 1
    is_start[rows.later[1][has_next]] = False
    ends, starts = np.flatnonzero(~has_next & (frames < span - 1)), np.flatnonzero(is_start & (frames > 0))
    if not (len(ends) and len(starts)):
        return 0.0

    def scaled(own: np.ndarray, shift: int) -> np.ndarray:
        times = (frames[own] + shift) % span
        return np.column_stack([rows.points_um[own] / reach_um, 2 * times, 2 * rows.groups[own]])

    later = scaled(ends, min(_STRANGERS_FRAMES, span // 2))
    distances, found = KDTree(scaled(starts, 0)).query(later, distance_upper_bound=1)
    is_met = distances < np.inf
    squares_um2 = (rows.points_um[starts[found[is_met]]] - rows.points_um[ends[is_met]]) ** 2
    return float(squares_um2.sum() / max(1 - is_met.mean(), _LEAST_SEEN_SHARE))
