"""Matched filters over a whole frame and the whole z range, and the threshold for a false-alarm rate."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from tetrascope.localization.kernel import compiled
from tetrascope.localization.simd import LANES, load, maximum, splat, store, total
from tetrascope.localization.spline import Z_MARGIN_KNOTS, PsfSpline, bin_pixels, unit_vectors

_LEAST_EFFICIENCY = 0.6
_KEPT_ENERGY = 0.85
_STRIDE = 4 * LANES
MAX_CANDIDATES = 20_000


@lru_cache(8)
def _roughness_per_px2(spline: PsfSpline) -> float:
    """∫ √det Λ dz, where Λ is the covariance of the gradient of the filters' output for white noise."""
    filters = unit_vectors(spline.planes.astype(float))
    slopes = np.array(np.gradient(filters, 1, 0.5, 0.5)).reshape(3, len(filters), -1).swapaxes(0, 1)
    covariance = (slopes @ slopes.swapaxes(1, 2))[Z_MARGIN_KNOTS // 2 : -Z_MARGIN_KNOTS // 2]
    return float(np.sqrt(abs(np.linalg.det(covariance))).sum())


@lru_cache(32)
def threshold_sigma(spline: PsfSpline, pixels: int, false_alarms: float) -> float:
    """The level that noise passes `false_alarms` times in so many pixels, anywhere in z.

    By the expected number of high maxima of a smooth Gaussian field in three dimensions (Adler, 1981).
    """
    cells = pixels * _roughness_per_px2(spline) / (2 * np.pi) ** 2

    def surplus(level: float) -> float:
        return np.log(cells * (level**2 - 1) / false_alarms) - level**2 / 2

    return optimize.brentq(surplus, 3, 50) if surplus(3) > 0 else 3.0


class MatchedFilters:
    """A filter for each z, on a coarse grid and of its brightest pixels only; the likelihood then decides.

    A PSF's energy sits in a few lobes, so summing those pixels is several times faster than an FFT.
    """

    def __init__(self, spline: PsfSpline) -> None:
        self.z_knots = spline.spread_knots(0.75)
        pixels = spline.planes[self.z_knots, 1::2, 1::2]  # of an emitter on a pixel's corner
        centred, off_grid = unit_vectors(pixels), unit_vectors(bin_pixels(np.roll(pixels, 1, (1, 2)), 2))
        kept = np.sum(bin_pixels(centred, 2) / 2 * off_grid, axis=(1, 2))
        self.binning = 2 if np.median(kept) > _LEAST_EFFICIENCY else 1
        filters = unit_vectors(bin_pixels(pixels, self.binning))
        self._half, taps, weights = filters.shape[1] // 2, [], []
        for values in filters.reshape(len(filters), -1):
            order = np.argsort(-values)
            energy = np.cumsum(np.maximum(values[order], 0) ** 2)
            taps.append(np.sort(order[: np.searchsorted(energy, _KEPT_ENERGY * energy[-1]) + 1]))
            weights.append(values[taps[-1]] / np.linalg.norm(values[taps[-1]]) / self.binning)
        self._ends = np.cumsum([0, *map(len, taps)])
        self._taps, self._weights = np.divmod(np.concatenate(taps), 2 * self._half), np.concatenate(weights)

    def search(self, whitened: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Filter a residual of unit variance. Returns rows of (x, y, z, score) for the peaks above `level`,
        highest first, and each filter's RMS output, which noise alone would make 1.
        """
        binned = bin_pixels(whitened, self.binning)
        height, width = (n + 1 for n in binned.shape)  # pixel corners
        padded = np.pad(binned, [(self._half, self._half), (self._half, self._half + _STRIDE)])
        offsets = self._taps[0] * padded.shape[1] + self._taps[1]
        best, power = _best_scores(padded, offsets, self._weights, self._ends, height, width)
        peaks = _peaks(padded, offsets, self._weights, self._ends, best, width, level)
        peaks[:, :2] = self.binning * peaks[:, :2] - 0.5
        peaks[:, 2] = self.z_knots[peaks[:, 2].astype(int)]
        return peaks[np.argsort(-peaks[:, 3], kind="stable")], np.sqrt(power / (height * width))


@compiled
def _best_scores(
    image: np.ndarray, offsets: np.ndarray, weights: np.ndarray, ends: np.ndarray, height: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The highest output of any filter at each place, and each filter's sum of squares."""
    best, power = np.zeros((height, width + _STRIDE), np.float32), np.zeros(len(ends) - 1)
    for i in range(height):
        for j in range(0, width, _STRIDE):
            for k in range(len(power)):
                a = b = c = d = splat(0)
                for tap in range(np.uintp(ends[k]), np.uintp(ends[k + 1])):
                    at, weight = i * image.shape[1] + j + offsets[tap], splat(weights[tap])
                    a += weight * load(image, at)
                    b += weight * load(image, at + LANES)
                    c += weight * load(image, at + 2 * LANES)
                    d += weight * load(image, at + 3 * LANES)
                power[k] += total(a * a + b * b + c * c + d * d)
                for lane, scores in enumerate((a, b, c, d)):
                    at = i * best.shape[1] + j + lane * LANES
                    store(best, at, maximum(scores, load(best, at)))
    return best, power


@compiled
def _peaks(
    image: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    ends: np.ndarray,
    best: np.ndarray,
    width: int,
    level: float,
) -> np.ndarray:
    """Rows of (column, row, filter, score) for the local maxima of `best` above a level."""
    peaks, count, flat = np.empty((MAX_CANDIDATES, 4)), 0, image.reshape(-1)
    for i in range(len(best)):
        for j in range(width):
            if best[i, j] <= level or count == MAX_CANDIDATES:
                continue
            highest = True
            for y in range(max(i - 1, 0), min(i + 2, len(best))):
                for x in range(max(j - 1, 0), min(j + 2, width)):
                    highest &= best[i, j] >= best[y, x]
            if not highest:
                continue
            peaks[count, 0], peaks[count, 1], peaks[count, 3] = j, i, -np.inf
            for k in range(len(ends) - 1):
                score = 0.0
                for tap in range(ends[k], ends[k + 1]):
                    score += weights[tap] * flat[i * image.shape[1] + j + offsets[tap]]
                if score > peaks[count, 3]:
                    peaks[count, 2], peaks[count, 3] = k, score
            count += 1
    return peaks[:count]


matched_filters = lru_cache(8)(MatchedFilters)
