"""From pupil to pixels (Eqs. 1 and 3 to 6), with derivatives forward and backward.

A matrix DFT gives the intensity on a grid just fine enough to hold its spectrum. One real matrix for each
axis then blurs it and integrates it over the pixels, exactly, because the intensity is band-limited.
"""

import math
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tetrascope.optics.microscope import Microscope, pupil_grid
from tetrascope.optics.pupil import Pupil, PupilField, unit_phasor
from tetrascope.parallel import thread_map

STEPPED_MASK_SAMPLES = 128  # across the pupil, at least: etched steps scatter light far from the spot
_MARGIN_SAMPLES = 4  # beyond the outermost pixel, for the tails of the readout's filter
_GUARD_BAND = 1.3  # times the optics' cutoff: room for the filter to fall before the first alias
_TAPER_SLACK, _BLURRED_TAPER_SLACK = 0.15, 0.3  # a gentler fall, where little light is, has shorter tails
_BLUR_CUTOFF = 0.45  # cycles in one sigma of a Gaussian blur, at which it passes 2%


@dataclass(frozen=True)
class Sensor:
    """A square of pixels centred on the optical axis."""

    size: int
    pixel_um: float
    oversampling: int = 1  # above 1 the pixels overlap: they keep their width and sit closer
    extra_blur_um: float = 0.0

    @property
    def centres_um(self) -> np.ndarray:
        return (np.arange(self.size) - (self.size - 1) / 2) * self.pixel_um / self.oversampling


def samples_for(pupil: Pupil, reach_um: float, width_px: int) -> int:
    """A pupil grid fine enough for this mask, defocus and image width."""
    return max(pupil.microscope.pupil_samples(reach_um, width_px), STEPPED_MASK_SAMPLES * pupil.mask.stepped)


class _Readout:
    """The matrix that takes intensity samples to pixels, along one axis."""

    def __init__(self, sensor: Sensor, microscope: Microscope) -> None:
        cutoff = 2e3 * microscope.na / microscope.spectrum[0].min()  # of the intensity, per µm
        passed = _GUARD_BAND * cutoff
        if sensor.extra_blur_um:
            passed = min(passed, _BLUR_CUTOFF / sensor.extra_blur_um)
        rate = cutoff + passed
        half = math.ceil((sensor.centres_um[-1] + sensor.pixel_um / 2 + 2 * sensor.extra_blur_um) * rate)
        self.samples_um = np.arange(-half - _MARGIN_SAMPLES, half + _MARGIN_SAMPLES + 1) / rate
        count = 2 * len(self.samples_um)
        self._f = (np.arange(count) + 0.5) * rate / count
        # Pass all that the optics pass, and stop its first alias. A blur leaves only half the rate to pass.
        low, high = (rate / 2, rate / 2) if sensor.extra_blur_um else (cutoff, passed)
        slack = _BLURRED_TAPER_SLACK if sensor.extra_blur_um else _TAPER_SLACK
        low, high = (1 - slack) * low, (1 + slack) * high
        taper = np.sin(np.pi / 2 * np.clip((high - self._f) / (high - low), 0, 1)) ** 2
        blur = np.exp(-2 * (np.pi * sensor.extra_blur_um * self._f) ** 2)
        self._response = 2 / count * sensor.pixel_um * np.sinc(self._f * sensor.pixel_um) * taper * blur
        self._to_pixels = np.exp(2j * np.pi * np.outer(sensor.centres_um, self._f)).astype(np.complex64)
        self._from_samples = np.exp(-2j * np.pi * np.outer(self._f, self.samples_um)).astype(np.complex64)
        self.matrices = lru_cache(2)(self._matrices)

    def _matrices(self, blur_um2: float) -> np.ndarray:
        """The matrix, and its derivative by the blur's variance, which an optimizer may take below zero."""
        decay = -2 * (np.pi * self._f) ** 2
        response = (
            self._response * np.exp(np.minimum(decay * blur_um2, 1)) * np.array([np.ones_like(decay), decay])
        )
        return np.ascontiguousarray(
            ((self._to_pixels * response[:, None].astype("f4")) @ self._from_samples).real
        )


_readout = lru_cache(32)(_Readout)


@lru_cache(64)
def _dft(sensor: Sensor, microscope: Microscope, samples: int, colour: int) -> np.ndarray:
    """Scaled so that, by Parseval, a field of unit energy gives this colour's share of a photon."""
    wavelength_nm, share = (values[colour] for values in microscope.spectrum)
    grid, per_um = pupil_grid(samples), 1e3 * microscope.na / wavelength_nm
    kernel = np.exp(-2j * np.pi * per_um * np.outer(_readout(sensor, microscope).samples_um, grid.axis))
    return (kernel * np.sqrt(per_um * grid.pitch * np.sqrt(share))).astype(np.complex64)


def _sandwich(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """matrix @ image @ matrix.T for each image."""
    rows = (stack.reshape(-1, stack.shape[-1]) @ matrix.T).reshape(*stack.shape[:-1], -1)
    return matrix @ rows


class Imager:
    """Images of one photon's worth of an emitter, through one pupil on one sensor."""

    def __init__(self, pupil: Pupil, sensor: Sensor, samples: int) -> None:
        microscope = pupil.microscope
        self.pupil = pupil
        self.fields = [PupilField(pupil, pupil_grid(samples), nm) for nm in microscope.spectrum[0]]
        self.dfts = [_dft(sensor, microscope, samples, colour) for colour in range(len(self.fields))]
        self.readout, self.readout_by_blur = _readout(sensor, microscope).matrices(pupil.blur_um2)

    def at_height(self, height_um: float) -> "Imager":
        other = copy(self)
        other.fields = [field.at_height(height_um) for field in self.fields]
        other.pupil = other.fields[0].pupil
        return other

    def images(self, positions_um: np.ndarray) -> np.ndarray:
        """`[emitter, y, x]` for rows of (x, y, z), with x and y from the sensor's centre."""
        return np.array(thread_map(lambda position_um: View(self, position_um).image, positions_um))

    def tangents(self, names: list[str]) -> np.ndarray:
        """`[colour, parameter, eta, xi]`: see PupilField.tangents."""
        stacks = [
            np.concatenate([field.tangents(name) for name in names], dtype="c8") for field in self.fields
        ]
        return np.array(stacks)


class View:
    """One emitter's image, and what its derivatives need."""

    def __init__(self, imager: Imager, position_um: np.ndarray) -> None:
        z = position_um[2]
        x, y = position_um[:2] + imager.pupil.chief_ray * imager.pupil.depth_um(z)
        defocus_um = imager.pupil.z_scale * (z + imager.pupil.focus_um)
        self._imager, self._carriers, self._waves = imager, [], []
        for field, dft in zip(imager.fields, imager.dfts, strict=True):
            lateral = field.lateral_rad_per_um.astype(np.float32)
            phase = field.axial_rad_per_um * np.float32(defocus_um) + lateral * np.float32(x)
            self._carriers.append(field.terms * unit_phasor(phase + lateral[:, None] * np.float32(y)))
            self._waves.append(_sandwich(dft, self._carriers[-1] * field.common))
        self._intensity = sum(np.sum(wave.real**2 + wave.imag**2, axis=0) for wave in self._waves)
        self._rows = imager.readout @ self._intensity
        self.image = self._rows @ imager.readout.T

    def derivatives(self, tangents: np.ndarray) -> np.ndarray:
        """d image / d parameter, `[parameter, y, x]`."""
        change = np.zeros((tangents.shape[1], *np.shape(self._intensity)), np.float32)
        for colour, dft in enumerate(self._imager.dfts):
            for carrier, wave in zip(self._carriers[colour], self._waves[colour], strict=True):
                product = _sandwich(dft, tangents[colour] * carrier)
                product *= 2 * wave.conj()
                change += product.real
        return _sandwich(self._imager.readout, change)

    def by_blur(self) -> np.ndarray:
        """d image / d blur_um2."""
        readout, changed = self._imager.readout, self._imager.readout_by_blur
        return changed @ self._intensity @ readout.T + self._rows @ changed.T

    def adjoint(self, by_image: np.ndarray) -> np.ndarray:
        """Q `[colour, eta, xi]` such that a loss with gradient `by_image` changes by Re Σ Q · tangent."""
        by_intensity = 2 * _sandwich(self._imager.readout.T, by_image.astype(np.float32))
        parts = zip(self._imager.dfts, self._carriers, self._waves, strict=True)
        return np.array(
            [np.sum(c * _sandwich(dft.T, wave.conj() * by_intensity), axis=0) for dft, c, wave in parts]
        )


def on_axis(z_um: np.ndarray) -> np.ndarray:
    """Rows of (0, 0, z)."""
    return np.outer(z_um, [0, 0, 1])
