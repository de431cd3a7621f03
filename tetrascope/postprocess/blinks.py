"""Which rows are one molecule in successive frames."""

import numpy as np
from scipy.special import chdtri

from tetrascope.postprocess.blink_kernels import follow_blinks

# The share of a blink's rows that the gate turns away. It is small because real errors have longer tails
# than a Gaussian's, while another molecule seldom lights up at the same place in the next frame.
_MISSED_SHARE = 1e-4


def first_rows(
    frames: np.ndarray,
    points_nm: np.ndarray,
    variances_nm2: np.ndarray,
    may_join: np.ndarray,
    gap_frames: int,
) -> np.ndarray:
    """For each row, the index of the first row of its blink. Points and variances are `[row, axis]`.

    A row that may not join stays alone, but keeps a blink open whose gate it passes.
    """
    order = np.lexsort((points_nm[:, 0], frames))
    gate = float(chdtri(points_nm.shape[1], _MISSED_SHARE))
    points_nm, variances_nm2 = (np.ascontiguousarray(v[order], float) for v in (points_nm, variances_nm2))
    first = np.empty_like(order)
    first[order] = order[
        follow_blinks(frames[order], points_nm, variances_nm2, may_join[order], gap_frames, gate)
    ]
    return first
