"""The bias that remains after retrieval, and its removal (the paper's 5.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polyutils

_MAX_DEGREE = 12  # leave-one-out picks the degree up to this
_LEAST_SLOPE = 0.3  # of fitted against true z, which must rise to be inverted
_INVERSION_POINTS = 2001  # between which the z curve is inverted linearly
_PLANES_A_DEGREE = 3  # so that the curve cannot pass through every plane
_MOST_LEVERAGE = 0.9  # a left-out error has no bound as it nears 1
_SCORE_RATIO = 0.8  # a higher degree must predict clearly better, not by chance


@dataclass(frozen=True, eq=False)
class Bias:
    """Fitted minus true x, y and z, as polynomials of true z.

    Beyond their domain they keep their end values.
    """

    curves_nm: tuple[Chebyshev, Chebyshev, Chebyshev]

    @classmethod
    def none(cls) -> "Bias":
        flat = Chebyshev([0.0])
        return cls((flat, flat, flat))

    @classmethod
    def fit(cls, z_nm: np.ndarray, errors_nm: np.ndarray) -> "Bias":
        """From each plane's true z and mean error `[plane, axis]`."""
        if len(np.unique(z_nm)) < 3:
            return cls.none()
        x, y, z = (
            _best_polynomial(z_nm, errors, invertible=axis == 2) for axis, errors in enumerate(errors_nm.T)
        )
        return cls((x, y, z))

    def at(self, z_nm: np.ndarray) -> np.ndarray:
        """`[len(z), axis]`."""
        return np.column_stack([curve(np.clip(z_nm, *curve.domain)) for curve in self.curves_nm])

    def correct(self, fits: np.ndarray) -> np.ndarray:
        """FIT rows with z inverted through its curve, and x and y corrected at that z."""
        fits, curve = fits.copy(), self.curves_nm[2]
        true_nm = np.linspace(curve.domain[0], curve.domain[1], _INVERSION_POINTS)
        fits["z_nm"] -= np.interp(fits["z_nm"], true_nm + curve(true_nm), curve(true_nm))
        fits["crlb_z_nm"] /= 1 + np.interp(fits["z_nm"], true_nm, curve.deriv()(true_nm), left=0, right=0)
        bias_nm = self.at(fits["z_nm"])
        fits["x_nm"] -= bias_nm[:, 0]
        fits["y_nm"] -= bias_nm[:, 1]
        return fits


def _best_polynomial(z_nm: np.ndarray, errors_nm: np.ndarray, invertible: bool) -> Chebyshev:
    """The degree that predicts left-out planes best, so that the curve does not learn the noise."""
    domain = [z_nm.min(), z_nm.max()]
    best, least = Chebyshev([0.0], domain), np.inf
    for degree in range(min(_MAX_DEGREE, len(np.unique(z_nm)) // _PLANES_A_DEGREE) + 1):
        design = chebyshev.chebvander(polyutils.mapdomain(z_nm, domain, [-1, 1]), degree)
        solver = np.linalg.pinv(design)
        curve = Chebyshev(solver @ errors_nm, domain)
        # The end planes, left out, would be extrapolated, which the curve is never asked to do.
        leverage = np.minimum(np.sum(design * solver.T, axis=1), 2 * (degree + 1) / len(z_nm))
        score = np.mean(((errors_nm - curve(z_nm)) / (1 - np.minimum(leverage, _MOST_LEVERAGE))) ** 2)
        if score < _SCORE_RATIO * least and not (
            invertible and curve.deriv().linspace(200)[1].min() < _LEAST_SLOPE - 1
        ):
            best, least = curve, score
    return best
