"""What the ways of measuring drift return, and how two halves of the field check each other."""

from dataclasses import dataclass

import numpy as np

AXES = ["x_nm", "y_nm", "z_nm"]
LEAST_FRAMES = 10
DISTINCT_NM = 500  # anything closer may be one object
MOST_ERROR_NM = np.array([20, 20, 40])  # a less certain correction would itself blur the picture


@dataclass(frozen=True, eq=False)
class Estimate:
    drift_nm: np.ndarray  # [frame, axis]
    error_nm: np.ndarray
    details: dict[str, object]


class Unsupported(Exception):
    """The data cannot give a drift this way. The text says why."""


def field_halves(points_nm: np.ndarray) -> list[np.ndarray]:
    """Which points lie on either side of the middle, so far from it that no object is on both."""
    along_nm = points_nm[:, points_nm[:, :2].std(axis=0).argmax()]
    return [side * (along_nm - np.median(along_nm)) > DISTINCT_NM / 2 for side in (-1, 1)]


def agreed_error_nm(one_nm: np.ndarray, other_nm: np.ndarray) -> np.ndarray:
    """The standard error of the mean of the two halves' paths, each `[time, axis]`."""
    error_nm = (one_nm - other_nm).std(axis=0) / 2
    if (error_nm > MOST_ERROR_NM[: len(error_nm)]).any():
        raise Unsupported(
            f"The two halves of the field disagree by {2 * error_nm.max():.0f} nm: the rows are too few, or "
            "the sample does not move as one. Use beads."
        )
    return error_nm
