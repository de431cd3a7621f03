"""The background of a frame: what is known from earlier frames, and a random field measured in this one.

The field is measured in what the emitters leave, scale by scale and place by place. Where a band holds more
power than the finest detail does, the background takes the surplus. The residual is then about white, so that
least squares and matched filters on it are the right ones for such a background. What the finest detail holds
beyond noise cannot be told from emitters: it is the *clutter*, which raises thresholds and uncertainties.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from tetrascope.localization.kernels import pyramid
from tetrascope.localization.kernels.pyramid import (
    BAND,
    EXCUSED,
    FIELD,
    FINE_POWER,
    PASSED,
    PEAK_PRECISION,
    PRECISION,
    WIDE_CLUTTER,
    WIDE_POWER,
)
from tetrascope.localization.kernels.render import Z
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.state import LEVELS
from tetrascope.localization.templates import Templates

Shape = tuple[int, int]
_FOOTPRINT_SIGMAS = 2.0  # the clutter under an emitter counts once it is this far above that of noise
LENIENCE = 4.0  # the most by which finding more emitters is expected to lower the clutter
_GREATEST_SCALE = 3.0  # of the known background against the frames that it was measured in
_PHOTON_ERROR = 0.15  # relative: what a fit reaches while the field still holds a part of its light
_MISFIT_PEAKS = 3.0  # how far above its RMS the misfit goes in places
_FINE_BANDS = 3  # coarser structure costs an emitter little, even if each frame has to measure it anew
_CLEAR_POWER = 10.0  # noise never gives a band so much anywhere
_WIDE_SHARE, _MANY = 0.1, 64  # nor a significant power to this share of over so many samples


def halved(image: np.ndarray, shape: Shape, times: int = 1) -> tuple[np.ndarray, Shape]:
    """Images here have spare columns, so their shape goes with them."""
    for _ in range(times):
        half = (shape[0] + 1) // 2, (shape[1] + 1) // 2
        out = np.zeros((half[0], half[1] + RUN_PX), np.float32)
        pyramid.halve(image, *shape, out, np.zeros(shape[1] + 4 * RUN_PX, np.float32), True)
        image, shape = out, half
    return image, shape


def _doubled(image: np.ndarray, shape: Shape) -> np.ndarray:
    out = np.zeros((shape[0], shape[1] + RUN_PX), np.float32)
    pyramid.double(image, *shape, out, np.zeros(shape[1] + 4 * RUN_PX, np.float32))
    out[:, shape[1] :] = 0
    return out


def _smoothed(image: np.ndarray, shape: Shape, times: int) -> np.ndarray:
    return _doubled(_smoothed(*halved(image, shape), times - 1), shape) if times else image


@cache
def _noise_gains(first: int) -> np.ndarray:
    """For unit white noise, the variance of each band from a level on, then of its finest detail."""

    def tent(size: int) -> np.ndarray:
        return np.maximum(2 - abs(np.arange(size) - 2 * np.arange(size // 2)[:, None] - 0.5), 0) / 4

    def variance(level: np.ndarray, terms: tuple[int, int, int]) -> float:
        smooth = 2 * tent(len(level)).T @ tent(len(level))
        rows = np.array([level, smooth @ level, smooth @ smooth @ level])[:, len(level) // 2]
        return float(terms @ (rows @ rows.T) ** 2 @ terms)

    levels = [np.eye(256)]
    while len(levels) < 5:
        levels.append(tent(len(levels[-1])) @ levels[-1])
    gains = [variance(level, (1, -1, 0)) for level in levels]
    gains += [gains[-1] / 4**k for k in range(1, LEVELS)]  # the filters' shape no longer changes
    return np.array([*gains[first:], variance(levels[first], (1, -2, 1))])


class Field:
    """A pyramid for images of one shape, which are the frame's level `first`."""

    def __init__(self, shape: Shape, first: int) -> None:
        shapes = [shape]
        while first + len(shapes) <= LEVELS and shapes[-1] != (1, 1):
            shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
        rows = np.cumsum([0, *(height for height, _ in shapes)])
        self.shape, self.last = shape, len(shapes) - 1
        maps = np.zeros((pyramid.MAPS, rows[-1], shape[1] + RUN_PX), np.float32)
        maps[PRECISION] = 1
        line = np.zeros(2 * shape[1] + 4 * RUN_PX, np.float32)
        self.pyramid = pyramid.Pyramid(maps, np.column_stack([rows[:-1], shapes]), _noise_gains(first), line)

    def level(self, index: int, level: int) -> np.ndarray:
        """A level of a map, with spare columns."""
        row, height, _ = self.pyramid.levels[level]
        return self.pyramid.maps[index, row : row + height]

    def set_variance(self, variance: np.ndarray) -> None:
        """Of a pixel. Smoothing keeps noise from choosing its own weights."""
        columns = np.s_[:, : self.shape[1]]
        smooth = _smoothed(variance, self.shape, 2)[columns]
        self.level(PRECISION, 0)[columns] = 1 / smooth
        self.level(PEAK_PRECISION, 0)[columns] = 1 / np.maximum(smooth, variance[columns])  # in bright lobes
        for level, (_, height, width) in enumerate(self.pyramid.levels[:-1]):
            finer, coarser = self.level(PRECISION, level), self.level(PRECISION, level + 1)
            pyramid.halve(finer, height, width, coarser, self.pyramid.line, False)

    def wiener_filter(self, photons: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """For each band and place."""
        self.set_variance(variance)
        self.level(BAND, 0)[:] = photons
        pyramid.fit_field(self.pyramid, False, 0.0)
        return self.level(FIELD, 0)


def has_structure(photons: np.ndarray, variance: np.ndarray, shape: Shape) -> bool:
    """Whether an image has more in its fine bands than noise would."""
    (half, half_shape), (half_variance, _) = halved(photons, shape), halved(variance, shape)
    field = Field(half_shape, 1)
    field.wiener_filter(half, half_variance)
    for level, (_, _, width) in enumerate(field.pyramid.levels[1 : _FINE_BANDS + 1], 1):
        passed = field.level(PASSED, level)[:, :width]
        if passed.min() < 1 / _CLEAR_POWER or (passed.size > _MANY and np.mean(passed < 1) > _WIDE_SHARE):
            return True
    return False


@dataclass(frozen=True, eq=False)
class KnownBackground:
    """Structure seen in other frames. Bleaching and the laser scale it, so each frame fits its factor."""

    photons: np.ndarray
    halved: np.ndarray
    probe: np.ndarray  # its product with a halved frame is that factor

    @classmethod
    def of(cls, photons: np.ndarray, variance: np.ndarray, shape: Shape) -> "KnownBackground":
        """From a noisy image."""
        photons = Field(shape, 0).wiener_filter(photons, variance).copy()
        photons[:, shape[1] :] = 0
        half, half_shape = halved(photons, shape)
        half[:, half_shape[1] :] = 0
        probe = _smoothed(half, half_shape, 1) - _smoothed(half, half_shape, 2)
        probe[:, : half_shape[1]] -= probe[:, : half_shape[1]].mean()
        return cls(photons, half, probe / np.float32(np.vdot(probe, half.astype(float)) + 1e-20))


class Background:
    """Of one frame after another. `fit` measures it anew whenever the emitters have changed."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._field = shape, Field(((shape[0] + 1) // 2, (shape[1] + 1) // 2), 1)
        passed = [(PASSED, level) for level in range(1, self._field.last + 1)]
        precisions = [(PRECISION, level) for level in range(self._field.last + 1)]
        self._maps = np.array([(FINE_POWER, 1), (WIDE_POWER, 1), (WIDE_CLUTTER, 1), *passed, *precisions])
        # In a small frame a coarse level is a mean over fewer pixels than its filter is wide.
        self._spread = np.maximum(math.pi * 4.0 ** np.arange(1, self._field.last + 2) / math.prod(shape), 1)
        self._coverage = 1 / self._spread
        self._excuse, self._scale, self._is_first = 0.0, 1.0, True
        self._known: KnownBackground | None = None

    def begin(self, variance: np.ndarray, known: KnownBackground | None) -> None:
        """`variance` is the noise's, halved."""
        self._field.set_variance(variance)
        self._scale = self._scale if known is self._known else 1.0
        self._known, self._is_first = known, True

    def excuse(self, light: np.ndarray | None, misfit: float) -> None:
        """Name the light of the bright emitters, if there are any, for the next fit.

        A slight error in their photons leaves clear power in every band. Were the field to take that up, the
        error would never be put right. Nor is the model's own misfit a background.
        """
        self._excuse = 0.0 if light is None else _PHOTON_ERROR + _MISFIT_PEAKS * misfit
        if light is not None:
            pyramid.halve(light, *self._shape, self._field.level(EXCUSED, 0), self._field.pyramid.line, True)

    def fit(self, unexplained: np.ndarray, out: np.ndarray) -> None:
        """From the photons that no emitter explains."""
        field, known = self._field, self._known
        half = field.level(BAND, 0)
        pyramid.halve(unexplained, *self._shape, half, field.pyramid.line, True)
        if known:
            half[:, field.shape[1] :] = 0
            last, self._scale = self._scale, min(max(float(np.vdot(half, known.probe)), 0), _GREATEST_SCALE)
            # At first the emitters' light is still there, and an earlier frame's factor is the better.
            scale, self._is_first = np.float32(last if self._is_first else self._scale), False
            half -= scale * known.halved
        pyramid.fit_field(field.pyramid, True, self._excuse)
        pyramid.double(field.level(FIELD, 0), *self._shape, out, field.pyramid.line)
        if known:
            out += scale * known.photons

    def under(self, templates: Templates, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For rows of (x, y, z, any): the uptake, a lenient measure of the clutter, and the clutter.

        The uptake, `[emitter, level]`, is the share of each smoothed copy of an image that goes to the field.
        """
        means, last = np.empty((len(places), len(self._maps))), self._field.last
        pyramid.footprint_means(self._field.pyramid, self._maps, templates.footprints, places, means)
        (own, around, wide), passed, precisions = means[:, :3].T, means[:, 3 : 3 + last], means[:, 3 + last :]
        uptake = np.zeros((len(places), LEVELS))
        uptake[:, 0] = 1
        uptake[:, 1 : last + 1] = passed
        uptake[:, :last] -= passed
        # The levels are means weighted by precision, in which a bright image counts for little.
        uptake[:, : last + 1] *= np.minimum(self._coverage * precisions[:, :1] / precisions, 1) * self._spread
        margin = 1 + _FOOTPRINT_SIGMAS * np.sqrt(2 / templates.samples[np.rint(places[:, Z]).astype(int)])
        lenient = np.maximum(np.sqrt(wide), np.minimum(own, around) / LENIENCE)
        return uptake, lenient, np.maximum(np.minimum(2 * (own - margin) + 1, own), wide)
