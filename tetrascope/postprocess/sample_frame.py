"""Where a table's rows lie in the sample: at which stage position, and at what z if the focus was stepped."""

import numpy as np
import pandas as pd

from tetrascope.localization.results import positions_nm
from tetrascope.postprocess import POSITION, Z_SAMPLE


def sample_points_nm(table: pd.DataFrame) -> np.ndarray:
    """`[row, axis]`. A row without a z in the sample has that from the focus."""
    points_nm = np.array(positions_nm(table), float)
    if Z_SAMPLE in table:
        z_nm = pd.to_numeric(table[Z_SAMPLE], errors="coerce").to_numpy(float)
        points_nm[:, 2] = np.where(np.isfinite(z_nm), z_nm, points_nm[:, 2])
    return points_nm


def in_sample(table: pd.DataFrame, first_frame: int) -> pd.DataFrame:
    """Rows of one position as if they were a movie of their own, taken at one focus."""
    moved = table.assign(frame=table["frame"] - (first_frame - 1), z_nm=sample_points_nm(table)[:, 2])
    return moved.drop(columns=Z_SAMPLE, errors="ignore").reset_index(drop=True)


def rows_by_position(table: pd.DataFrame) -> dict[object, np.ndarray]:
    """The row numbers at each stage position. Empty unless there are several."""
    found = table.groupby(POSITION, observed=True, dropna=False).indices if POSITION in table else {}
    return found if len(found) > 1 else {}


def group_numbers(table: pd.DataFrame) -> np.ndarray:
    """Rows can be of one emitter only if they share this number: by channel and stage position."""
    numbers = np.zeros(len(table), int)
    for name in ("channel", POSITION):
        if name in table:
            codes, labels = pd.factorize(table[name], use_na_sentinel=False)
            numbers = numbers * len(labels) + codes
    return numbers


def frame_span(table: pd.DataFrame, rows: np.ndarray) -> tuple[int, int]:
    """The first and last frame of the movie that these rows, all of one position, are from."""
    frames = table["frame"].to_numpy()
    if POSITION not in table:
        # An experiment's table may start after its bleaching frames.
        first = int(frames.min(initial=table.attrs.get("first_frame") or 1))
        return first, max(int(frames.max(initial=0)), table.attrs.get("frames") or 0)
    own = frames[table[POSITION].isin(table[POSITION].iloc[rows[:1]]).to_numpy()]
    return int(own.min()), int(own.max())
