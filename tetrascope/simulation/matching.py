"""Scoring a table of localizations against the emitters that were really there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

LATERAL_NM, AXIAL_NM = 100, 200
WIDE_NM = 250, 500  # sideways and in z, for dim molecules
XYZ, UNCERTAINTIES = ["x_nm", "y_nm", "z_nm"], ["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]


@dataclass(frozen=True, eq=False)
class Matches:
    jaccard: float
    errors_nm: np.ndarray  # `[match, axis]`
    crlbs_nm: np.ndarray
    unflagged_strays: int  # rows that match no emitter, and carry no warning of it


def paired(
    rows: pd.DataFrame, truth: pd.DataFrame, lateral_nm: float, axial_nm: float
) -> tuple[np.ndarray, np.ndarray]:
    """The positions in two tables of rows that pair off, one to one within each frame."""
    found_nm, true_nm, pairs = rows[XYZ].to_numpy(), truth[XYZ].to_numpy(), [np.zeros((2, 0), int)]
    by_frame = rows.groupby("frame").indices
    for frame, trues in truth.groupby("frame").indices.items():
        founds = by_frame.get(frame, np.zeros(0, int))
        gaps = found_nm[founds, None] - true_nm[trues]
        close = (np.hypot(gaps[..., 0], gaps[..., 1]) < lateral_nm) & (abs(gaps[..., 2]) < axial_nm)
        i, j = linear_sum_assignment(np.where(close, np.linalg.norm(gaps, axis=2), 1e9))
        pairs.append(np.array([founds[i], trues[j]])[:, close[i, j]])
    found, true = np.concatenate(pairs, axis=1)
    return found, true


def as_truth(true_nm: list[np.ndarray]) -> pd.DataFrame:
    """A table from each frame's rows of (x, y, z)."""
    frames = np.repeat(np.arange(len(true_nm)) + 1, [len(rows) for rows in true_nm])
    return pd.DataFrame(np.concatenate(true_nm)[:, :3], columns=XYZ).assign(frame=frames)


def match(table: pd.DataFrame, true_nm: list[np.ndarray]) -> Matches:
    """Pair all rows with each frame's true (x, y, z), within 100 nm sideways and 200 nm in z."""
    truth = as_truth(true_nm)
    found, true = paired(table, truth, LATERAL_NM, AXIAL_NM)
    return Matches(
        len(found) / max(len(table) + len(truth) - len(found), 1),
        table[XYZ].to_numpy()[found] - truth[XYZ].to_numpy()[true],
        table[UNCERTAINTIES].to_numpy()[found],
        int(np.sum(np.delete(table["flags"].to_numpy(), found) == 0)),
    )


@dataclass(frozen=True, eq=False)
class Score:
    jaccard: float
    false_share: float  # of the unflagged rows
    rms_nm: np.ndarray  # in x, y and z
    over_reported: np.ndarray  # the RMS of each error over its row's uncertainty
    steady_shares: list[float]  # for each emitter that stays on: the frames in which it is an unflagged row


def score(table: pd.DataFrame, truth: pd.DataFrame, plane: bool = False) -> Score:
    """Of the unflagged rows, within 250 nm sideways and 500 nm in z, after taking out one offset.

    With `plane` the offset is linear in x and y: no bead scan can know a field's stretch or tilt.
    True rows with a negative `blink` are of emitters that stay on, and are counted apart.
    """
    rows = table[table["flags"] == 0].copy()
    for _ in range(2):
        found, true = paired(rows, truth, *WIDE_NM)
        rows[XYZ] -= np.median(rows[XYZ].to_numpy()[found] - truth[XYZ].to_numpy()[true], axis=0)
    if plane:
        design = np.column_stack([np.ones(len(rows)), rows[XYZ[:2]]])
        gaps_nm = rows[XYZ].to_numpy()[found] - truth[XYZ].to_numpy()[true]
        rows[XYZ] -= design @ np.linalg.lstsq(design[found], gaps_nm)[0]
    blinks = truth["blink"].to_numpy() if "blink" in truth else np.zeros(len(truth))
    hits, false = blinks[true] >= 0, len(rows) - len(found)
    errors_nm = (rows[XYZ].to_numpy()[found] - truth[XYZ].to_numpy()[true])[hits]
    return Score(
        hits.sum() / (np.sum(blinks >= 0) + false),
        false / len(rows),
        np.sqrt(np.mean(errors_nm**2, axis=0)),
        np.sqrt(np.mean((errors_nm / rows[UNCERTAINTIES].to_numpy()[found[hits]]) ** 2, axis=0)),
        [np.sum(blinks[true] == one) / np.sum(blinks == one) for one in np.unique(blinks[blinks < 0])],
    )
