"""A camera's noise, from the images themselves: variance = slope × (counts - zero)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

_HIGH_PASS = special.comb(6, np.arange(7)) * (-1.0) ** np.arange(7) / np.sqrt(special.comb(12, 6))
_LEAST_BIN = 40  # pixels; fewer give no usable variance
_CLIPPED_SHARE = 0.2  # of the pixels at one lowest value; noise never puts so many there
_LEAST_SLOPE_SIGMAS = 5  # a slope that is less sure is none
_PIXELS_A_SAMPLE, _BIN_ERROR = 10, 0.01  # the high-pass correlates neighbours; no bin is trusted further
_COSMIC_RATIO = 60  # times a bin's median power, which even multiplied noise does not reach
_BACKGROUND_PERCENTILES = 5, 30  # their distance is the background's own spread, and sets the first bin


@dataclass(frozen=True)
class NoiseCurve:
    """Variance against mean counts, in bins of brightness."""

    level_adu: np.ndarray
    variance_adu2: np.ndarray
    pixels: np.ndarray

    def slope_adu(self, zero_adu: float | None = None) -> float | None:
        """By weighted least squares. None if the images span too little brightness to tell."""
        precision = self._precision
        if zero_adu is None:
            pivot = np.average([self.level_adu, self.variance_adu2], axis=1, weights=precision)
        else:
            pivot = np.array([zero_adu, 0])
        lever = self.level_adu - pivot[0]
        leverage = np.sum(precision * lever**2) + 1e-30
        slope = np.sum(precision * lever * (self.variance_adu2 - pivot[1])) / leverage
        return float(slope) if slope * np.sqrt(leverage) > _LEAST_SLOPE_SIGMAS else None

    def zero_adu(self, slope_adu: float) -> float:
        """The counts at which a line of this slope reaches no variance."""
        return float(np.average(self.level_adu - self.variance_adu2 / slope_adu, weights=self._precision))

    @property
    def relative_variance(self) -> np.ndarray:
        """Of each bin's measured variance."""
        return 2 * _PIXELS_A_SAMPLE / self.pixels + _BIN_ERROR**2

    @property
    def _precision(self) -> np.ndarray:
        return 1 / ((self.variance_adu2 + 1e-12) ** 2 * self.relative_variance)


def noise_curve(bursts: Iterable[np.ndarray], ceiling_adu: float = np.inf) -> NoiseCurve | None:
    """From stacks `[frame, y, x]` within which the scene changes little. None if they show no noise.

    Differences between frames, and a high-pass that optics put almost nothing through, leave noise alone.
    """
    return _binned([_burst_samples(burst, ceiling_adu) for burst in bursts])


def residual_noise_curve(
    counts_adu: np.ndarray, model_adu: np.ndarray, unusable: np.ndarray
) -> NoiseCurve | None:
    """From single frames and a model of them, which takes out the fine structure that coarse pixels alias."""
    if threshold_adu(counts_adu) is not None:
        unusable = unusable | (counts_adu == counts_adu.min())
    return _binned([_samples(counts_adu - model_adu, counts_adu, unusable, depth=1)])


def _binned(samples: list[np.ndarray]) -> NoiseCurve | None:
    brightness, level, power = np.concatenate(samples, axis=1)
    if len(power) < _LEAST_BIN or not np.any(power):
        return None
    low, middle = np.percentile(brightness, _BACKGROUND_PERCENTILES)
    bins = np.log2(
        1 + np.maximum(brightness - low, 0) / (3 * (middle - low) + 1e-3 * np.ptp(brightness) + 1e-9)
    ).astype(int)
    rows = []
    for inside in (bins == index for index in np.unique(bins)):
        inside &= power <= _COSMIC_RATIO * np.median(power[inside])
        if inside.sum() >= _LEAST_BIN and power[inside].any():
            rows.append((level[inside].mean(dtype=float), power[inside].mean(dtype=float), inside.sum()))
    return NoiseCurve(*np.array(rows).T) if rows else None


def _burst_samples(burst: np.ndarray, ceiling_adu: float) -> np.ndarray:
    burst = np.nan_to_num(burst.astype(np.float32), posinf=0, neginf=0)
    clipped = burst >= ceiling_adu
    if threshold_adu(burst) is not None:
        clipped |= burst == burst.min()
    if len(burst) == 1:
        return _samples(burst, burst, clipped, depth=1)
    noise, level = (burst[1:] - burst[:-1]) / np.float32(np.sqrt(2)), (burst[1:] + burst[:-1]) / 2
    return _samples(noise, level, clipped[1:] | clipped[:-1], depth=len(level))


def _samples(noise: np.ndarray, level: np.ndarray, clipped: np.ndarray, depth: int) -> np.ndarray:
    """For each usable pixel: a smooth brightness to bin by, its counts as the filter
    weighs them, its power.
    """
    brightness = ndimage.uniform_filter(level, (depth, 7, 7))
    for axis in (1, 2):
        noise, level = (
            ndimage.correlate1d(noise, _HIGH_PASS, axis),
            ndimage.correlate1d(level, _HIGH_PASS**2, axis),
        )
    usable = np.zeros(noise.shape, bool)
    usable[:, 3:-3, 3:-3] = ~ndimage.maximum_filter(clipped, (1, 5, 5))[:, 3:-3, 3:-3]
    return np.array([brightness[usable], level[usable], noise[usable] ** 2])


def threshold_adu(frames: np.ndarray) -> float | None:
    """If much of the image was set to one lowest value, the gap above that value; otherwise None."""
    lowest = frames.min()
    above = frames[frames > lowest]
    return float(above.min()) - float(lowest) if 0 < len(above) < (1 - _CLIPPED_SHARE) * frames.size else None


def neighbour_products(image: np.ndarray) -> float:
    """The sum of products of adjacent pixels: like a sum of squares, but noise of
    any size averages out of it.
    """
    values = image.astype(float)
    return float(np.sum(values[1:] * values[:-1]) + np.sum(values[:, 1:] * values[:, :-1]))
