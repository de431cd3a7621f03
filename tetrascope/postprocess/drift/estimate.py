"""What both ways of measuring drift return."""

from dataclasses import dataclass

import numpy as np

AXES = ["x_nm", "y_nm", "z_nm"]
LEAST_FRAMES = 10
MOST_ERROR_NM = np.array([20, 20, 40])  # a less certain correction would itself blur the picture


@dataclass(frozen=True, eq=False)
class Estimate:
    drift_nm: np.ndarray  # [frame, axis]
    error_nm: np.ndarray
    details: dict[str, object]


class Unsupported(Exception):
    """The data cannot give a drift this way. The text says why."""
