"""Matched filters over a whole frame and the whole z range, and the threshold for a false-alarm rate."""

from functools import lru_cache

import numpy as np
from scipy import fft, optimize

from tetrascope.localization.kernel import compiled
from tetrascope.localization.spline import Z_MARGIN_KNOTS, PsfSpline, bin_pixels, unit_vectors

_LEAST_EFFICIENCY = 0.6
_BATCH_BYTES = 500_000  # filters applied in one call: about what the processor's cache holds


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
    """Filters for one frame shape. They search a coarse grid; the likelihood then decides."""

    def __init__(self, spline: PsfSpline, shape: tuple[int, int]) -> None:
        self.z_knots = spline.spread_knots(0.75)
        pixels = spline.planes[self.z_knots, 1::2, 1::2]  # of an emitter on a pixel's corner
        centred, off_grid = unit_vectors(pixels), unit_vectors(bin_pixels(np.roll(pixels, 1, (1, 2)), 2))
        kept = np.sum(bin_pixels(centred, 2) / 2 * off_grid, axis=(1, 2))
        self.binning = 2 if np.median(kept) > _LEAST_EFFICIENCY else 1
        filters = unit_vectors(bin_pixels(pixels, self.binning))
        half = filters.shape[1] // 2
        self._shape = tuple(n // self.binning + 1 for n in shape)  # pixel corners
        self._size = tuple(fft.next_fast_len(max(n + half, 2 * half), real=True) for n in self._shape)

        def spectra(images: np.ndarray) -> np.ndarray:
            placed = np.pad(images, [(0, 0), *[(0, n - 2 * half) for n in self._size]])
            return fft.rfft2(np.roll(placed, (-half, -half), (1, 2))).conj()

        self._spectra = spectra(filters)
        frame = fft.rfft2(np.ones([n - 1 for n in self._shape], np.float32), self._size)
        inside = fft.irfft2(frame * spectra(filters**2), self._size)[:, : self._shape[0], : self._shape[1]]
        self._gain = 1 / (self.binning * np.sqrt(np.maximum(inside, 0.1)))  # unit variance up to the edges

    def candidates(self, whitened: np.ndarray, level: float) -> np.ndarray:
        """Rows of (x, y, z, score) for the peaks above `level` in a residual of unit variance, highest first."""
        spectrum = fft.rfft2(bin_pixels(whitened, self.binning), self._size)
        best, which = np.zeros(self._shape, np.float32), np.zeros(self._shape, np.int32)
        batch = max(_BATCH_BYTES // spectrum.nbytes, 1)
        for first in range(0, len(self._spectra), batch):
            rows = fft.ifft(spectrum * self._spectra[first : first + batch], axis=1, overwrite_x=True)
            scores = fft.irfft(rows[:, : self._shape[0]], self._size[1])
            _keep_best(scores, self._gain, first, best, which)
        y, x = np.divmod(np.flatnonzero(best > level), best.shape[1])
        around = np.pad(best, 1)
        peak = np.all([best[y, x] >= around[y + i, x + j] for i in range(3) for j in range(3)], axis=0)
        y, x = y[peak], x[peak]
        found = np.column_stack(
            [self.binning * x - 0.5, self.binning * y - 0.5, self.z_knots[which[y, x]], best[y, x]]
        )
        return found[np.argsort(-found[:, 3], kind="stable")]


@compiled
def _keep_best(scores: np.ndarray, gain: np.ndarray, first: int, best: np.ndarray, which: np.ndarray) -> None:
    for k in range(len(scores)):
        for i in range(best.shape[0]):
            row, gains, high, place = scores[k, i], gain[first + k, i], best[i], which[i]
            for j in range(best.shape[1]):
                score, highest, before = row[j] * gains[j], high[j], place[j]
                place[j] = np.int32(first + k) if score > highest else before
                high[j] = score if score > highest else highest


matched_filters = lru_cache(6)(MatchedFilters)
