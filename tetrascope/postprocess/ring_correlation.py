"""Fourier ring correlation of two sets of points, after Nieuwenhuizen et al., Nat. Methods 10, 557 (2013).

The pictures are folded onto a fixed grid. That samples their spectra more sparsely without changing them, so
time and memory do not grow with the field. Each finer pixel adds two octaves to the curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

THRESHOLD = 1 / 7
_PIXELS_NM = (64.0, 16.0, 4.0, 1.0)
_LOWEST, _HIGHEST = 1 / 16, 1 / 4  # the cycles a pixel that each is used for
_BANDS = 24  # for each pixel size, so 6% wide
_SMOOTHED_BANDS = 3
_TOP_GRID, _SIDE_GRID = 1024, 512
_SIDE_VIEWS = 8  # about the z axis
_SIDE_STRETCH = 2  # pixels are this much wider than high, since only slow lateral waves are used
_CONE = np.tan(np.pi / 8)  # waves within 22.5° of the z axis; a narrower cone holds too few
_TURN_RAD = 0.4  # folding would favour lines that run exactly along the grid
COARSEST_NM, FINEST_NM = _PIXELS_NM[0] / _LOWEST, _PIXELS_NM[-1] / _HIGHEST


@dataclass(frozen=True, eq=False)
class Curve:
    """The correlation in bands of spatial frequency."""

    frequency_per_nm: np.ndarray
    correlation: np.ndarray

    @property
    def smoothed(self) -> np.ndarray:
        return uniform_filter1d(self.correlation, _SMOOTHED_BANDS, mode="nearest")

    def crossing_nm(self, level: float = THRESHOLD) -> float:
        """The period at which it first falls to a level: infinite if it starts below, 0 if it never does."""
        smoothed = self.smoothed
        if not (below := smoothed < level).any():
            return 0.0
        if not (first := int(below.argmax())):
            return np.inf
        pair = [first, first - 1]
        return float(1 / np.interp(level, smoothed[pair], self.frequency_per_nm[pair]))

    def noise_near(self, period_nm: float) -> float:
        """The standard error of the smoothed curve, from how its bands scatter within an octave."""
        near = abs(np.log2(self.frequency_per_nm * period_nm)) < 0.5
        return float(np.diff(self.correlation[near], 2).std() / np.sqrt(6 * _SMOOTHED_BANDS))


def ring_correlation(points_nm: np.ndarray, is_first: np.ndarray, axial: bool) -> Curve:
    """Of the picture from above or, if `axial`, of waves along z in pictures from the side."""
    edges = np.geomspace(_LOWEST, _HIGHEST, _BANDS + 1)
    frequencies, correlations = [], []
    for pixel_nm in _PIXELS_NM:
        frequencies.append(np.sqrt(edges[1:] * edges[:-1]) / pixel_nm)
        correlations.append(_in_bands(points_nm / pixel_nm, is_first, axial, edges))
        curve = Curve(np.concatenate(frequencies), np.concatenate(correlations))
        if curve.crossing_nm() > 2 * pixel_nm / _HIGHEST:  # with an octave to spare
            break
    return curve


def _in_bands(points_px: np.ndarray, is_first: np.ndarray, axial: bool, edges: np.ndarray) -> np.ndarray:
    size = _SIDE_GRID if axial else _TOP_GRID
    across, along = np.meshgrid(abs(fft.fftfreq(size)), fft.rfftfreq(size), indexing="ij")
    frequency = along * (across / _SIDE_STRETCH <= _CONE * along) if axial else np.hypot(across, along)
    used = (frequency >= edges[0]) & (frequency < edges[-1])
    bands = np.digitize(frequency[used], edges) - 1
    shared, powers = np.zeros(len(bands)), np.zeros((2, len(bands)))
    for view_px in _views(points_px, axial):
        one, other = (_spectrum(view_px[half], size)[used] for half in (is_first, ~is_first))
        shared += (one * other.conj()).real
        powers += abs(np.array([one, other])) ** 2
    # Pixels blur the structure but leave the noise white, so give the structure back what they took.
    lost = shared * ((np.sinc(across[used]) * np.sinc(along[used])) ** -2 - 1)
    both, first, second = (np.bincount(bands, values + lost, _BANDS) for values in (shared, *powers))
    return both / np.sqrt(np.maximum(first * second, np.finfo(float).tiny))


def _views(points_px: np.ndarray, axial: bool) -> Iterator[np.ndarray]:
    """`[point, 2]` for each picture."""
    for angle in _TURN_RAD + np.pi * np.arange(_SIDE_VIEWS if axial else 1) / _SIDE_VIEWS:
        turned = (points_px[:, 0] + 1j * points_px[:, 1]) * np.exp(1j * angle)
        yield np.column_stack(
            [turned.real / _SIDE_STRETCH, points_px[:, 2]] if axial else [turned.real, turned.imag]
        )


def _spectrum(points_px: np.ndarray, size: int) -> np.ndarray:
    rows, columns = (np.floor(points_px) % size).astype(int).T
    counts = np.bincount(rows * size + columns, minlength=size**2)
    return fft.rfft2(counts.reshape(size, size).astype(np.float32))
