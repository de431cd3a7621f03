"""Matched filters over a whole frame and the whole z range, and the threshold for a false-alarm rate."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import optimize

from tetrascope.localization.kernels import search
from tetrascope.localization.kernels.search import BUNDLE, NEAR_PX, TILE_ROWS, Filters, NearSearch, Tiles
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.psf.grid import SplineGrid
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

    def __init__(self, images: np.ndarray, z_knots: np.ndarray) -> None:
        taps, weights = [], []
        for bundle in np.maximum(images, 0).reshape(-1, BUNDLE, images[0].size):
            taps.append(np.unique(np.concatenate([_brightest(image) for image in bundle])))
            weights.append((bundle[:, taps[-1]] / np.linalg.norm(bundle[:, taps[-1]], axis=1)[:, None]).T)
        self.z_knots, self.half = z_knots, images.shape[1] // 2
        self._taps = np.divmod(np.concatenate(taps), images.shape[2])
        self._weights = np.ascontiguousarray(np.concatenate(weights), np.float32)
        self._ends = np.cumsum([0, *map(len, taps)])
        self.laid_out = lru_cache(8)(self._laid_out)

    def _laid_out(self, shape: tuple[int, int], stride: int) -> Filters:
        """For a frame of so many places, in an image with rows so long."""
        offsets, gains = self._taps[0] * stride + self._taps[1], map(self._edge_gain, self._taps, shape)
        return Filters(offsets, self._weights, self._ends, self.z_knots, *gains)

    def _edge_gain(self, taps: np.ndarray, size: int) -> np.ndarray:
        """`[filter, place + RUN_PX]`, from the energy of each filter's rows or columns up to each."""
        lines = np.zeros((len(self._ends) - 1, 2 * self.half + 2, BUNDLE))
        np.add.at(lines, (np.repeat(range(len(lines)), np.diff(self._ends)), taps + 1), self._weights**2)
        up_to = np.cumsum(lines, axis=1).swapaxes(1, 2).reshape(len(self.z_knots), -1)
        first = self.half - np.arange(-RUN_PX, size + 2 * RUN_PX)
        energy = up_to.take(first + size, axis=1, mode="clip") - up_to.take(first, axis=1, mode="clip")
        return np.ascontiguousarray(np.maximum(energy, _LEAST_SEEN) ** -0.5, np.float32)


def _brightest(values: np.ndarray) -> np.ndarray:
    order = np.argsort(-values)
    energy = np.cumsum(values[order] ** 2)
    return order[: np.searchsorted(energy, _KEPT_ENERGY * energy[-1]) + 1]


def _bundled_knots(spline: PsfSpline, likeness: float) -> np.ndarray:
    """z knots that cover the range in whole bundles, each at least about this alike to the next."""
    knots = spline.spread_knots(likeness, margin=_END_KNOTS)
    places = np.linspace(0, len(knots) - 1, -(-len(knots) // BUNDLE) * BUNDLE)
    return np.rint(np.interp(places, np.arange(len(knots)), knots)).astype(int)


def _filters(spline: PsfSpline, z_knots: np.ndarray, binning: int) -> np.ndarray:
    """Of an emitter on a pixel's corner, which in double pixels is the middle of one."""
    pixels = spline.pixel_images(z_knots)
    return unit_vectors(pixels if binning == 1 else bin_pixels(np.roll(pixels, 1, (1, 2)), 2))


@kept_with_spline
def _bank(node: PsfSpline, z_knots: tuple[int, ...], binning: int) -> _Bank:
    return _Bank(_filters(node, np.array(z_knots), binning), np.array(z_knots))


@kept_with_spline
def _frame_sampling(spline: PsfSpline) -> tuple[tuple[int, ...], int]:
    """The z knots and the binning: double pixels, unless the PSF is too fine for that."""
    z_knots = _bundled_knots(spline, _FRAME_LIKENESS)
    off_centre = bin_pixels(_filters(spline, z_knots, 1), 2) / 2
    kept = np.sum(off_centre * _filters(spline, z_knots, 2), axis=(1, 2))
    return tuple(z_knots.tolist()), 2 if np.percentile(kept, 10) > _LEAST_EFFICIENCY else 1


@kept_with_spline
def _near_knots(spline: PsfSpline) -> tuple[int, ...]:
    return tuple(_bundled_knots(spline, _NEAR_LIKENESS).tolist())


class NearSearches(dict[int, NearSearch]):
    """By node, made when first asked for. They share their room, so they are for one thread at a time."""

    def __init__(self, spline: PsfSpline, grid: SplineGrid, shape: tuple[int, int]) -> None:
        self._spline, self._grid, self._shape, side = spline, grid, shape, spline.width_px + NEAR_PX
        self._square = np.zeros((side, side + 2 * RUN_PX - side % RUN_PX), np.float32)
        self._scores = np.empty((len(_near_knots(spline)), NEAR_PX, NEAR_PX), np.float32)

    def __missing__(self, node: int) -> NearSearch:
        bank = _bank(self._grid.nodes.splines[node], _near_knots(self._spline), 1)
        filters = bank.laid_out(self._shape, self._square.shape[1])
        return self.setdefault(
            node, NearSearch(filters, self._spline.look_alikes[1], self._square, self._scores)
        )


def _tiles_by_node(grid: SplineGrid, tiles: Sequence[int], binning: int) -> dict[int, Tiles]:
    rows, columns = np.mgrid[: tiles[0], : tiles[1]]
    nodes = grid.nearest(binning * np.stack([RUN_PX * (columns + 0.5), TILE_ROWS * (rows + 0.5)], axis=2))
    places = {node: np.argwhere(nodes == node).tolist() for node in np.unique(nodes).tolist()}
    return {node: (at[0][0], at[-1][0] + 1, at[0][1], at[-1][1] + 1) for node, at in places.items()}


class FrameSearch:
    """Of a frame's residual, again and again. The search is coarse; the likelihood then decides."""

    def __init__(self, spline: PsfSpline, grid: SplineGrid, shape: tuple[int, int]) -> None:
        z_knots, binning = _frame_sampling(spline)
        self._binning, self._half = binning, spline.width_px // binning // 2
        self._shape = height, width = shape[0] // binning, shape[1] // binning
        self._extremes = np.zeros((-(-height // TILE_ROWS), -(-width // RUN_PX)))  # score, in each tile
        self._best = np.empty(np.multiply(self._extremes.shape, (TILE_ROWS, RUN_PX)), np.float32)
        self._image = np.zeros(np.add(self._best.shape, 2 * self._half), np.float32)
        self._tile = np.empty((len(z_knots), TILE_ROWS, RUN_PX), np.float32)
        self._tried = np.zeros((height + 2, width + 2), np.float32)
        self._peaks, self._count = np.empty((self._best.size // 4, 4)), 0
        stride = len(self._image[0])
        self._parts = [
            (
                _bank(grid.nodes.splines[node], z_knots, binning).laid_out(self._shape, stride),
                tiles,
            )
            for node, tiles in _tiles_by_node(grid, self._extremes.shape, binning).items()
        ]

    def begin(self) -> None:
        """Another frame."""
        self._tried[:], self._count = 0, 0

    def peaks(self, residual: np.ndarray, weight: np.ndarray, level: float) -> np.ndarray:
        """Rows of (x, y, z, signal-to-noise) for the peaks above a level."""
        (height, width), count = self._shape, 0
        quiet, self._count = _QUIET_SHARE * level if self._count % _FULL_EVERY else -1.0, self._count + 1
        search.whiten(residual, weight, self._binning, self._half, self._image)
        for filters, tiles in self._parts:
            search.best_scores(self._image, filters, tiles, quiet, self._extremes, self._tile, self._best)
        self._best[height:], self._best[:, width:] = 0, 0
        for filters, tiles in self._parts:
            count += search.find_peaks(self._image, filters, tiles, self._best, level, self._peaks[count:])
        peaks = self._peaks[:count].copy()
        peaks[:, :2] = self._binning * (peaks[:, :2] + 1) - 1.5
        return peaks

    def _cells(self, peaks: np.ndarray) -> np.ndarray:
        return np.rint((peaks[:, 1::-1].T + 1.5) / self._binning).astype(int)

    def is_new(self, peaks: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return scores > _RETRY_GAIN * self._tried[*self._cells(peaks)]

    def mark_tried(self, peaks: np.ndarray, scores: np.ndarray) -> None:
        (rows, columns), around = self._cells(peaks), np.arange(-1, 2)
        self._tried[rows[:, None, None] + around[:, None], columns[:, None, None] + around] = scores[
            :, None, None
        ]
