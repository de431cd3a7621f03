"""Scoring a table of localizations against the emitters that were really there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

LATERAL_NM, AXIAL_NM = 100, 200


@dataclass(frozen=True, eq=False)
class Matches:
    jaccard: float
    errors_nm: np.ndarray  # `[match, axis]`
    crlbs_nm: np.ndarray
    unflagged_strays: int  # rows that match no emitter, and carry no warning of it


def match(table: pd.DataFrame, true_nm: list[np.ndarray]) -> Matches:
    """Pair rows with each frame's true (x, y, z), one to one, within 100 nm sideways and 200 nm in z."""
    errors_nm, crlbs_nm, strays = [], [], 0
    for number, truth in enumerate(true_nm, 1):
        rows = table[table["frame"] == number]
        gaps = rows[["x_nm", "y_nm", "z_nm"]].to_numpy()[:, None] - truth[:, :3]
        close = (np.hypot(gaps[..., 0], gaps[..., 1]) < LATERAL_NM) & (abs(gaps[..., 2]) < AXIAL_NM)
        found, true = linear_sum_assignment(np.where(close, np.linalg.norm(gaps, axis=2), 1e9))
        paired = close[found, true]
        errors_nm.append(gaps[found, true][paired])
        crlbs_nm.append(rows[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].to_numpy()[found[paired]])
        strays += int(np.sum(np.delete(rows["flags"].to_numpy(), found[paired]) == 0))
    hits = sum(map(len, errors_nm))
    return Matches(
        hits / max(len(table) + sum(map(len, true_nm)) - hits, 1),
        np.concatenate(errors_nm),
        np.concatenate(crlbs_nm),
        strays,
    )
