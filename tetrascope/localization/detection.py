"""Matched filters over a whole frame and the whole z range, and the threshold for a false-alarm rate."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from tetrascope.localization.kernel import compiled
from tetrascope.localization.simd import LANES, load, maximum, splat, store, total
from tetrascope.psf.spline import (
    Z_MARGIN_KNOTS,
    PsfSpline,
    bin_pixels,
    kept_with_spline,
    unit_vectors,
)

_LEAST_EFFICIENCY = 0.6  # the score that an emitter at the worst place must keep on a grid of double pixels
_KEPT_ENERGY = 0.8
_STRIDE = 8 * LANES
_POWER_ROWS = 4
MAX_CANDIDATES = 20_000


@kept_with_spline
def _roughness_per_px2(spline: PsfSpline) -> float:
    """∫ √det Λ dz, where Λ is the covariance of the gradient of the filters' output for white noise."""
    filters = unit_vectors(spline.planes.astype(float))
    slopes = np.array(np.gradient(filters, 1, 0.5, 0.5)).reshape(3, len(filters), -1).swapaxes(0, 1)
    covariance = (slopes @ slopes.swapaxes(1, 2))[Z_MARGIN_KNOTS // 2 : -Z_MARGIN_KNOTS // 2]
    return float(np.sqrt(abs(np.linalg.det(covariance))).sum())


@kept_with_spline
def threshold_sigma(spline: PsfSpline, pixels: int, false_alarms: float) -> float:
    """The level that noise passes `false_alarms` times in so many pixels, anywhere in z.

    By the expected number of high maxima of a smooth Gaussian field in three dimensions (Adler, 1981).
    """
    cells = pixels * _roughness_per_px2(spline) / (2 * np.pi) ** 2

    def surplus(level: float) -> float:
        return np.log(cells * (level**2 - 1) / false_alarms) - level**2 / 2

    return optimize.brentq(surplus, 3, 50) if surplus(3) > 0 else 3.0


def brightest_taps(filters: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
    """The pixels that hold most of each filter's energy, end to end.

    Returns their rows and columns, their weights, and the index at which each filter begins and ends.
    """
    taps, weights = [], []
    for values in filters.reshape(len(filters), -1):
        order = np.argsort(-values)
        energy = np.cumsum(np.maximum(values[order], 0) ** 2)
        taps.append(np.sort(order[: np.searchsorted(energy, _KEPT_ENERGY * energy[-1]) + 1]))
        weights.append(values[taps[-1]] / np.linalg.norm(values[taps[-1]]))
    ends = np.cumsum([0, *map(len, taps)])
    return np.divmod(np.concatenate(taps), filters.shape[2]), np.concatenate(weights), ends


class MatchedFilters:
    """A filter for each z, on a coarse grid and of its brightest pixels only; the likelihood then decides.

    A PSF's energy sits in a few lobes, so summing those pixels is several times faster than an FFT.
    """

    def __init__(self, spline: PsfSpline) -> None:
        self.z_knots = spline.spread_knots(0.75)
        pixels = spline.planes[self.z_knots, 1::2, 1::2]  # of an emitter on a pixel's corner
        centred, off_grid = unit_vectors(pixels), unit_vectors(bin_pixels(np.roll(pixels, 1, (1, 2)), 2))
        kept = np.sum(bin_pixels(centred, 2) / 2 * off_grid, axis=(1, 2))
        self.binning = 2 if np.percentile(kept, 10) > _LEAST_EFFICIENCY else 1
        filters = off_grid if self.binning == 2 else centred  # off_grid has the emitter mid-bin
        self.taps, weights, self.ends = brightest_taps(filters)
        self.half, self.weights = filters.shape[1] // 2, weights / self.binning

    def search(
        self, whitened: np.ndarray, level: float, around_px: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter a residual of unit variance: all of it, or only near some rows of (x, y).

        Returns rows of (x, y, z, score) for the peaks above `level`, highest first, and each filter's RMS
        output, which noise alone would make 1.
        """
        height, width = (n // self.binning for n in whitened.shape)
        padded = np.zeros((height + 2 * self.half, width + 2 * self.half + _STRIDE), np.float32)
        padded[self.half : -self.half, self.half : self.half + width] = bin_pixels(whitened, self.binning)
        wanted = np.full((height, -(-width // _STRIDE)), around_px is None)
        reach = round(1.3 * self.half)  # of a filter's lobes and an emitter's together
        for x, y in [] if around_px is None else (around_px // self.binning).astype(int):
            wanted[
                max(y - reach, 0) : max(y + reach, 0),
                max(x - reach, 0) // _STRIDE : max(x + reach, 0) // _STRIDE + 1,
            ] = True
        offsets = self.taps[0] * padded.shape[1] + self.taps[1]
        bank = offsets, self.weights, self.ends, _edge_gain(self, 0, height), _edge_gain(self, 1, width)
        best, power = _best_scores(padded, bank, wanted)
        peaks = _peaks(padded, bank, best, width, level)
        peaks[:, :2] = self.binning * (peaks[:, :2] + 1) - 1.5
        peaks[:, 2] = self.z_knots[peaks[:, 2].astype(int)]
        places = wanted[::_POWER_ROWS].sum(axis=0) @ np.diff(np.append(np.arange(0, width, _STRIDE), width))
        return peaks[np.argsort(-peaks[:, 3], kind="stable")], np.sqrt(power / max(places, 1))


@lru_cache(32)
def _edge_gain(filters: MatchedFilters, axis: int, size: int) -> np.ndarray:
    """`[filter, place]`: what keeps a filter's output at unit variance where the frame's edge cuts it."""
    inside = np.arange(size + _STRIDE)[:, None] + filters.taps[axis] - filters.half
    energy = np.add.reduceat(
        ((inside >= 0) & (inside < size)) * filters.weights**2, filters.ends[:-1], axis=1
    )
    return np.ascontiguousarray(np.maximum(energy.T * filters.binning**2, 0.2) ** -0.5, np.float32)


@compiled
def _best_scores(image: np.ndarray, bank: tuple, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest output of any filter in the wanted runs of a row, and each
    filter's sum of squares on some rows.
    """
    offsets, weights, ends, row_gain, column_gain = bank
    best, power = np.zeros((len(wanted), wanted.shape[1] * _STRIDE), np.float32), np.zeros(len(ends) - 1)
    for run in range(wanted.shape[1]):
        for i in range(len(wanted)):
            source, target = i * image.shape[1] + run * _STRIDE, i * best.shape[1] + run * _STRIDE
            for k in range(len(power) * wanted[i, run]):
                a = b = c = d = e = f = g = h = splat(0)  # eight sums hide the latency of one
                for tap in range(np.uintp(ends[k]), np.uintp(ends[k + 1])):
                    at, w = source + offsets[tap], splat(weights[tap])
                    a, b = a + w * load(image, at), b + w * load(image, at + LANES)
                    c, d = c + w * load(image, at + 2 * LANES), d + w * load(image, at + 3 * LANES)
                    e, f = e + w * load(image, at + 4 * LANES), f + w * load(image, at + 5 * LANES)
                    g, h = g + w * load(image, at + 6 * LANES), h + w * load(image, at + 7 * LANES)
                for lane, sums in enumerate((a, b, c, d, e, f, g, h)):
                    scores = (
                        sums
                        * row_gain[k, i]
                        * load(column_gain, k * column_gain.shape[1] + run * _STRIDE + lane * LANES)
                    )
                    store(best, target + lane * LANES, maximum(scores, load(best, target + lane * LANES)))
                if i % _POWER_ROWS == 0:
                    power[k] += total(a * a + b * b + c * c + d * d + e * e + f * f + g * g + h * h)
    return best, power


@compiled
def _peaks(image: np.ndarray, bank: tuple, best: np.ndarray, width: int, level: float) -> np.ndarray:
    """Rows of (column, row, filter, score) for the local maxima of `best` above a level."""
    offsets, weights, ends, row_gain, column_gain = bank
    peaks, count, flat = np.empty((MAX_CANDIDATES, 4)), 0, image.reshape(-1)
    for i in range(len(best)):
        surplus = splat(0)
        for at in range(i * best.shape[1], (i + 1) * best.shape[1], LANES):
            surplus += maximum(load(best, at) - level, 0)
        for j in range(width if total(surplus) else 0):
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
                score *= row_gain[k, i] * column_gain[k, j]
                if score > peaks[count, 3]:
                    peaks[count, 2], peaks[count, 3] = k, score
            count += 1
    return peaks[:count]


matched_filters = kept_with_spline(MatchedFilters)
