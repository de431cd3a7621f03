"""The PSF as a cubic B-spline with two knots a pixel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from tetrascope.optics.imaging import Imager, Sensor, on_axis, samples_for
from tetrascope.optics.pupil import Pupil

Built = TypeVar("Built")
Drawing = Callable[[Sensor, np.ndarray], np.ndarray]  # the images at some z in µm
MAX_MOVE_PX = 6  # how far one fit may take an emitter from where its window was cut
PAD_PX = MAX_MOVE_PX + 18  # zeros around the knots: the move, a part-filled vector, and the taps
Z_MARGIN_KNOTS = 4  # beyond the calibrated range, so that a fit at its very end is not clamped
LOOK_ALIKE = 0.9  # the likeness above which two z count as one image
_TAPER_PX = 4  # wide enough to be smooth on the knots, and little light lies there
_KNOT_STEP_UM, _LEAST_STEPS = 0.1, 24  # in z: coarser knots err by as much as the CRLB


@dataclass(frozen=True, eq=False)
class PsfSpline:
    """One photon's image.

    Knot (2 i, 2 j) lies i - width/2 pixels below and j - width/2 right of the emitter.
    """

    knots: np.ndarray  # float32 [z, 2 width + 1, 2 width + 1]
    wings: np.ndarray  # float32 [z, width, width], in double pixels: the faint light out to twice as far
    first_z_nm: float
    step_z_nm: float
    pixel_nm: float

    @classmethod
    def from_pupil(cls, pupil: Pupil, z_range_um: tuple[float, float], width_px: int) -> "PsfSpline":
        return cls.from_drawing(
            stage_drawing(pupil, z_range_um, width_px), z_range_um, width_px, pupil.microscope.pixel_nm
        )

    @classmethod
    def from_drawing(
        cls, draw: Drawing, z_range_um: tuple[float, float], width_px: int, pixel_nm: float
    ) -> "PsfSpline":
        """The width is rounded up to whole vectors."""
        width_px, z_um = max(8 * math.ceil(width_px / 8), 16), _knot_planes_um(z_range_um)
        knots, wings = _knots(draw, z_um, width_px, pixel_nm), draw(Sensor(width_px, 2e-3 * pixel_nm), z_um)
        return cls(knots, wings, 1e3 * float(z_um[0]), 1e3 * float(z_um[1] - z_um[0]), pixel_nm)

    def redrawn(self, draw: Drawing) -> "PsfSpline":
        """A similar PSF on the same knots. It keeps these wings."""
        z_um = 1e-3 * self.z_nm(np.arange(len(self.knots)))
        return replace(self, knots=_knots(draw, z_um, self.width_px, self.pixel_nm))

    @property
    def width_px(self) -> int:
        return self.knots.shape[1] // 2

    @property
    def z_range_nm(self) -> tuple[float, float]:
        """The calibrated range."""
        return float(self.z_nm(Z_MARGIN_KNOTS)), float(self.z_nm(len(self.knots) - 1 - Z_MARGIN_KNOTS))

    @property
    def z_range_um(self) -> tuple[float, float]:
        low_nm, high_nm = self.z_range_nm
        return 1e-3 * low_nm, 1e-3 * high_nm

    def z_nm(self, z_knots: np.ndarray | float) -> np.ndarray:
        return self.first_z_nm + self.step_z_nm * np.asarray(z_knots)

    def z_knots(self, z_nm: np.ndarray | float) -> np.ndarray:
        return (np.asarray(z_nm) - self.first_z_nm) / self.step_z_nm

    @cached_property
    def wing_planes(self) -> np.ndarray:
        """What the knots leave out, `[z, y, x]` in single pixels around a pixel's corner."""
        size = 2 * self.width_px
        fine = self.wings.repeat(2, axis=1).repeat(2, axis=2) / 4
        return (fine * (1 - _taper(self.width_px, size, 1)) * _taper(size, size, 1)).astype(np.float32)

    def planes_at(self, z_knots: np.ndarray) -> np.ndarray:
        """The PSF at some knots, `[z, half-pixel y, half-pixel x]`."""
        below, above = (self.knots[np.clip(z_knots + step, 0, len(self.knots) - 1)] for step in (-1, 1))
        values = np.pad(below + 4 * self.knots[z_knots] + above, [(0, 0), (1, 1), (1, 1)], "edge")
        values = values[:, :-2] + 4 * values[:, 1:-1] + values[:, 2:]
        return (values[..., :-2] + 4 * values[..., 1:-1] + values[..., 2:]) / 6**3

    @cached_property
    def planes(self) -> np.ndarray:
        return self.planes_at(np.arange(len(self.knots)))

    def pixel_images(self, z_knots: np.ndarray) -> np.ndarray:
        """Of an emitter on a pixel's corner."""
        return np.ascontiguousarray(self.planes_at(z_knots)[:, 1::2, 1::2])

    @cached_property
    def light(self) -> np.ndarray:
        """The share of the photons that falls within the spline's width, at each z knot."""
        return self.knots.sum(axis=(1, 2)) / 4

    @cached_property
    def likeness(self) -> np.ndarray:
        """The correlation between the images at any two z knots."""
        flat = unit_vectors(self.planes[:, ::2, ::2]).reshape(len(self.knots), -1)
        return flat @ flat.T

    @cached_property
    def look_alikes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each z knot, the knot elsewhere in z that looks most alike, and their correlation or 0."""
        knots, correlations = np.zeros(len(self.knots), np.intp), np.zeros(len(self.knots))
        for knot, likeness in enumerate(self.likeness):
            peaks = np.flatnonzero(likeness == ndimage.maximum_filter1d(likeness, 3))
            # A fit starts from there, and a cubic at knot k reads the knots from k - 1 to k + 2.
            peaks = peaks[(abs(peaks - knot) > 1) & (peaks >= 1) & (peaks + 2 < len(likeness))]
            if len(peaks):
                knots[knot], correlations[knot] = peaks[likeness[peaks].argmax()], likeness[peaks].max()
        return knots, correlations

    def spread_knots(self, least_likeness: float, margin: int = Z_MARGIN_KNOTS) -> np.ndarray:
        """z knots up to a margin from either end, each about this alike to the one before."""
        chosen, last = [margin], len(self.knots) - 1 - margin
        for knot in range(margin + 1, last):
            if self.likeness[chosen[-1], knot + 1] < least_likeness:
                chosen.append(knot)
        return np.array([*chosen, last])

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # workers rebuild the rest


def kept_with_spline(build: Callable[..., Built]) -> Callable[..., Built]:
    """Cache `build(spline, *arguments)` for as long as the spline lives, and no longer: splines are large.

    It serves for a set of splines too.
    """
    results: WeakKeyDictionary[object, dict[tuple, Built]] = WeakKeyDictionary()

    def cached(spline: object, *arguments: object) -> Built:
        own = results.setdefault(spline, {})
        if arguments not in own:
            own[arguments] = build(spline, *arguments)
        return own[arguments]

    return cached


def stage_drawing(pupil: Pupil, z_range_um: tuple[float, float], width_px: int) -> Drawing:
    """With z as the stage moves it."""
    reach_um = max(abs(z + pupil.focus_um) for z in z_range_um)

    def draw(sensor: Sensor, z_um: np.ndarray) -> np.ndarray:
        samples = samples_for(pupil, reach_um, 2 * sensor.size if sensor.oversampling == 1 else width_px)
        return Imager(pupil, sensor, samples).images(on_axis(z_um))

    return draw


def _knots(draw: Drawing, z_um: np.ndarray, width_px: int, pixel_nm: float) -> np.ndarray:
    core = draw(Sensor(2 * width_px + 1, 1e-3 * pixel_nm, oversampling=2), z_um)
    return ndimage.spline_filter(
        core * _taper(width_px, len(core[0]), 0.5), output=np.float32, mode="nearest"
    )


def _knot_planes_um(z_range_um: tuple[float, float]) -> np.ndarray:
    """Planes over the range, and the margin beyond."""
    low, high = z_range_um
    steps = max(math.ceil((high - low) / _KNOT_STEP_UM - 1e-6), _LEAST_STEPS)
    return low + (high - low) / steps * np.arange(-Z_MARGIN_KNOTS, steps + Z_MARGIN_KNOTS + 1)


def _taper(width_px: int, count: int, pitch_px: float) -> np.ndarray:
    """Falls to zero at the edge of a square, so that no step appears as a window follows an emitter."""
    from_edge_px = width_px / 2 - pitch_px * abs(np.arange(count) - (count - 1) / 2)
    line = np.sin(np.pi / 2 * np.clip(from_edge_px / _TAPER_PX, 0, 1)) ** 2
    return line * line[:, None]


def unit_vectors(images: np.ndarray) -> np.ndarray:
    """Images less their mean and of unit norm: matched filters that ignore a flat background."""
    centred = images - images.mean(axis=(-2, -1), keepdims=True)
    return centred / np.sqrt(np.sum(centred**2, axis=(-2, -1), keepdims=True) + 1e-30)


def bin_pixels(images: np.ndarray, factor: int) -> np.ndarray:
    """Sums over squares of pixels; rows and columns left over are dropped."""
    height, width = (n - n % factor for n in images.shape[-2:])
    rows = reduce(np.add, (images[..., i:height:factor, :] for i in range(factor)))
    return reduce(np.add, (rows[..., j:width:factor] for j in range(factor)))
