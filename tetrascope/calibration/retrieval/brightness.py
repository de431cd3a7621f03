"""The photons and sloping background that best match a unit image to one measured plane."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numba import njit

from tetrascope.localization.kernels.algebra import invert
from tetrascope.localization.kernels.render import LEAST_MEAN


@dataclass(frozen=True, eq=False)
class PlaneFit:
    """All arrays are flat."""

    image: np.ndarray
    photons: float
    mean: np.ndarray
    inverse_variance: np.ndarray
    residual: np.ndarray
    loss: float

    @property
    def signal(self) -> np.ndarray:
        return self.photons * self.image

    @cached_property
    def basis(self) -> np.ndarray:
        """What was fitted: the unit image, a constant, and two slopes."""
        return np.vstack([self.image, np.ones_like(self.image), _coordinates(round(self.image.size**0.5))])


@cache
def _coordinates(size: int) -> np.ndarray:
    return np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j].reshape(2, -1).astype(np.float32)


def fit_plane(image: np.ndarray, data: np.ndarray, weight: np.ndarray, floor: np.ndarray) -> PlaneFit:
    """Poisson maximum likelihood, by iteratively reweighted least squares."""
    unit, counts, used, least = (
        np.asarray(values, np.float32).ravel() for values in (image, data, weight, floor)
    )
    mean = np.maximum(counts, 0) + np.float32(abs(counts.mean()) / 2 + LEAST_MEAN)
    photons = _reweigh(unit, *_coordinates(len(image)), counts, used, least, mean)
    residual = counts - mean
    loss = np.sum(used * (counts * np.log(np.maximum(counts, LEAST_MEAN) / mean) - residual), dtype=float)
    return PlaneFit(unit, photons, mean, used / mean, residual, float(loss))


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _reweigh(
    h: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    data: np.ndarray,
    weight: np.ndarray,
    floor: np.ndarray,
    mean: np.ndarray,
) -> float:
    """Updates `mean` in place and returns the photons."""
    gram, inverse = np.zeros((6, 6)), np.zeros((6, 6))
    photons = 0.0
    for _ in range(3):
        hh = h1 = hx = hy = n = x1 = y1 = xx = xy = yy = dh = d1 = dx = dy = 0.0
        for i in range(len(h)):
            w = np.float64(weight[i] / mean[i])
            wh, wx, wy, d = w * h[i], w * x[i], w * y[i], np.float64(data[i] - floor[i])
            hh, h1, hx, hy, n = hh + wh * h[i], h1 + wh, hx + wh * x[i], hy + wh * y[i], n + w
            x1, y1, xx, xy, yy = x1 + wx, y1 + wy, xx + wx * x[i], xy + wx * y[i], yy + wy * y[i]
            dh, d1, dx, dy = dh + d * wh, d1 + d * w, dx + d * wx, dy + d * wy
        rows = (hh, h1, hx, hy), (h1, n, x1, y1), (hx, x1, xx, xy), (hy, y1, xy, yy)
        for a in range(4):
            for b in range(4):
                gram[a, b] = rows[a][b]
        invert(gram, 4, 1e-12, inverse)
        for a in range(4):
            gram[5, a] = inverse[a, 0] * dh + inverse[a, 1] * d1 + inverse[a, 2] * dx + inverse[a, 3] * dy
        photons, level, along_x, along_y = gram[5, 0], gram[5, 1], gram[5, 2], gram[5, 3]
        for i in range(len(h)):
            fitted = photons * h[i] + level + along_x * x[i] + along_y * y[i] + floor[i]
            mean[i] = max(fitted, LEAST_MEAN + floor[i] / 2)
    return photons
