"""The normal equations of all emitters in a frame, five parameters each."""

import numpy as np
from scipy import linalg

from tetrascope.localization.kernel import Z

# Emitters in one place share a window, so their background terms are one and the same.
_RIDGE = np.array([1e-5, 1e-5, 1e-5, 1e-5, 1e-2])


class JointSystem:
    """Worked in units of `unit`: each parameter's standard error if all the others were known."""

    def __init__(self, fisher: np.ndarray, score: np.ndarray) -> None:
        count, unit = len(score) // 5, 1 / np.sqrt(fisher.diagonal() + 1e-20)
        self._fisher = fisher * unit * unit[:, None] + np.diag(np.tile(_RIDGE, count))
        try:
            self._factor = linalg.cho_factor(self._fisher, check_finite=False)
        except linalg.LinAlgError:  # rounding, among emitters that nearly coincide
            self._factor = linalg.cho_factor(self._fisher + 1e-2 * np.eye(len(score)), check_finite=False)
        self.unit = unit.reshape(count, 5)
        self.step = linalg.cho_solve(self._factor, score * unit, check_finite=False).reshape(count, 5)

    def uncertainties(self) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's variance, and the most that neighbours multiply a
        variance of each emitter's position by.
        """
        count = len(self.unit)
        variance = linalg.lapack.dpotri(*self._factor)[0].diagonal().reshape(count, 5)
        alone = np.linalg.inv(self._fisher.reshape(count, 5, count, 5)[range(count), :, range(count)])
        return variance * self.unit**2, np.max(
            (variance / alone.diagonal(axis1=1, axis2=2))[:, : Z + 1], axis=1
        )
