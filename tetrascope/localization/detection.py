"""Matched filters over a whole frame and the whole z range, and the threshold for a false-alarm rate."""

from functools import lru_cache

import numpy as np
from scipy import optimize

from tetrascope.localization.kernels import search
from tetrascope.localization.kernels.search import BUNDLE, NEAR_PX, TILE_ROWS, Filters, NearSearch
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.psf.spline import Z_MARGIN_KNOTS, PsfSpline, bin_pixels, kept_with_spline, unit_vectors

_LEAST_EFFICIENCY = 0.6  # the score that an emitter at the worst place must keep on a grid of double pixels
_KEPT_ENERGY = 0.72  # of a filter, in the pixels that it asks for; the rest of its bundle adds some
_LEAST_SEEN = 0.2  # of a filter's energy: the frame's edge earns it no more gain than at this share
# A tile with no score this near the level, of either sign, is left out of all but every third search.
_QUIET_SHARE, _FULL_EVERY = 0.95, 3
_FRAME_LIKENESS, _NEAR_LIKENESS = 0.8, 0.85  # of filters that are next to each other in z
_END_KNOTS = 2  # filters go beyond the calibrated range, so that an emitter there is found and flagged
_RETRY_GAIN = 1.2  # a place that was tried in vain is tried again once its score has risen by this factor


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


class _Bank:
    """Filters cut to the pixels that hold most of their energy.

    A PSF's energy sits in a few lobes, so summing those pixels is several times faster than an FFT.
    """

    def __init__(self, images: np.ndarray, z_knots: np.ndarray, binning: int) -> None:
        taps, weights = [], []
        for bundle in np.maximum(images, 0).reshape(-1, BUNDLE, images[0].size):
            taps.append(np.unique(np.concatenate([_brightest(image) for image in bundle])))
            weights.append((bundle[:, taps[-1]] / np.linalg.norm(bundle[:, taps[-1]], axis=1)[:, None]).T)
        self.z_knots, self.binning, self.half = z_knots, binning, images.shape[1] // 2
        self._taps = np.divmod(np.concatenate(taps), images.shape[2])
        self._weights = np.ascontiguousarray(np.concatenate(weights), np.float32)
        self._ends = np.cumsum([0, *map(len, taps)])
        self.laid_out = lru_cache(8)(self._laid_out)

    def _laid_out(self, shape: tuple[int, int], stride: int) -> Filters:
        """For a frame of so many places, in an image with rows so long."""
        offsets, gains = self._taps[0] * stride + self._taps[1], map(self._edge_gain, self._taps, shape)
        return Filters(offsets, self._weights, self._ends, self.z_knots, *gains)

    def _edge_gain(self, taps: np.ndarray, size: int) -> np.ndarray:
        places = np.arange(-RUN_PX, size + 2 * RUN_PX)[:, None, None] + taps[:, None] - self.half
        energy = np.add.reduceat(
            ((places >= 0) & (places < size)) * self._weights**2, self._ends[:-1], axis=1
        )
        return np.ascontiguousarray(np.maximum(energy.reshape(len(places), -1).T, _LEAST_SEEN) ** -0.5)


def _brightest(values: np.ndarray) -> np.ndarray:
    order = np.argsort(-values)
    energy = np.cumsum(values[order] ** 2)
    return order[: np.searchsorted(energy, _KEPT_ENERGY * energy[-1]) + 1]


def _bundled_knots(spline: PsfSpline, likeness: float) -> np.ndarray:
    """z knots that cover the range in whole bundles, each at least about this alike to the next."""
    knots = spline.spread_knots(likeness, margin=_END_KNOTS)
    places = np.linspace(0, len(knots) - 1, -(-len(knots) // BUNDLE) * BUNDLE)
    return np.rint(np.interp(places, np.arange(len(knots)), knots)).astype(int)


@kept_with_spline
def _frame_bank(spline: PsfSpline) -> _Bank:
    """On a grid of double pixels, unless the PSF is too fine for that."""
    z_knots = _bundled_knots(spline, _FRAME_LIKENESS)
    pixels = spline.planes[z_knots, 1::2, 1::2]  # of an emitter on a pixel's corner
    centred, mid_bin = unit_vectors(pixels), unit_vectors(bin_pixels(np.roll(pixels, 1, (1, 2)), 2))
    kept = np.sum(bin_pixels(centred, 2) / 2 * mid_bin, axis=(1, 2))
    return (
        _Bank(mid_bin, z_knots, 2)
        if np.percentile(kept, 10) > _LEAST_EFFICIENCY
        else _Bank(centred, z_knots, 1)
    )


@kept_with_spline
def _near_bank(spline: PsfSpline) -> _Bank:
    z_knots = _bundled_knots(spline, _NEAR_LIKENESS)
    return _Bank(unit_vectors(spline.planes[z_knots, 1::2, 1::2]), z_knots, 1)


def near_search(spline: PsfSpline, shape: tuple[int, int]) -> NearSearch:
    """For one thread at a time."""
    bank, side = _near_bank(spline), spline.width_px + NEAR_PX
    square = np.zeros((side, side + 2 * RUN_PX - side % RUN_PX), np.float32)
    scores = np.empty((len(bank.z_knots), NEAR_PX, NEAR_PX), np.float32)
    return NearSearch(bank.laid_out(shape, square.shape[1]), spline.look_alikes[1], square, scores)


class FrameSearch:
    """Of a frame's residual, again and again. The search is coarse; the likelihood then decides."""

    def __init__(self, spline: PsfSpline, shape: tuple[int, int]) -> None:
        self._bank = bank = _frame_bank(spline)
        self._shape = height, width = shape[0] // bank.binning, shape[1] // bank.binning
        self._extremes = np.zeros((-(-height // TILE_ROWS), -(-width // RUN_PX)))  # score, in each tile
        self._best = np.empty(np.multiply(self._extremes.shape, (TILE_ROWS, RUN_PX)), np.float32)
        self._image = np.zeros(np.add(self._best.shape, 2 * bank.half), np.float32)
        self._tile = np.empty((len(bank.z_knots), TILE_ROWS, RUN_PX), np.float32)
        self._tried, self._peaks = (
            np.zeros((height + 2, width + 2), np.float32),
            np.empty((self._best.size // 4, 4)),
        )
        self._filters, self._count = bank.laid_out(self._shape, self._image.shape[1]), 0

    def begin(self) -> None:
        """Another frame."""
        self._tried[:], self._count = 0, 0

    def peaks(self, residual: np.ndarray, weight: np.ndarray, level: float) -> np.ndarray:
        """Rows of (x, y, z, signal-to-noise) for the peaks above a level."""
        bank, (height, width) = self._bank, self._shape
        quiet, self._count = _QUIET_SHARE * level if self._count % _FULL_EVERY else -1.0, self._count + 1
        search.whiten(residual, weight, bank.binning, bank.half, self._image)
        search.best_scores(self._image, self._filters, quiet, self._extremes, self._tile, self._best)
        self._best[height:], self._best[:, width:] = 0, 0
        peaks = self._peaks[
            : search.find_peaks(self._image, self._filters, self._best, level, self._peaks)
        ].copy()
        peaks[:, :2] = bank.binning * (peaks[:, :2] + 1) - 1.5
        return peaks

    def _cells(self, peaks: np.ndarray) -> np.ndarray:
        return np.rint((peaks[:, 1::-1].T + 1.5) / self._bank.binning).astype(int)

    def is_new(self, peaks: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return scores > _RETRY_GAIN * self._tried[*self._cells(peaks)]

    def mark_tried(self, peaks: np.ndarray, scores: np.ndarray) -> None:
        (rows, columns), around = self._cells(peaks), np.arange(-1, 2)
        self._tried[rows[:, None, None] + around[:, None], columns[:, None, None] + around] = scores[
            :, None, None
        ]
