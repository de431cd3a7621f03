"""The pupil field (Eqs. 2, 7, 8 and 11) and how it changes with each of its parameters."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from tetrascope.optics.dipoles import dipole_fields
from tetrascope.optics.masks import PhaseMask
from tetrascope.optics.microscope import Microscope, PupilGrid
from tetrascope.optics.zernike import FIRST_MODE

FIRST_AMPLITUDE_MODE = 2


@dataclass(frozen=True, eq=False)
class Pupil:
    """Everything that shapes a PSF. The defaults are the paper's theoretical model."""

    microscope: Microscope
    mask: PhaseMask
    zernike_rad: np.ndarray = field(default_factory=lambda: np.zeros(0))  # from Noll 4
    mask_shift: np.ndarray = field(default_factory=lambda: np.zeros(2))  # (ξ, η) of Eq. 11, in pupil radii
    mask_rotation_rad: float = 0.0  # from x toward y
    mask_scale: float = 1.0
    aperture_na: float = 0.0  # 0: all the light that propagates
    log_amplitude: np.ndarray = field(default_factory=lambda: np.zeros(0))  # Zernike modes from Noll 2
    focus_um: float = 0.0  # added to every z
    z_scale: float = 1.0  # true defocus for each µm of z
    blur_um2: float = 0.0  # variance of a Gaussian blur: the bead's size, vibration
    residual: np.ndarray | None = None  # complex, on a pupil grid; the field is multiplied by 1 + residual
    vectorial: bool = False
    height_um: float = 0.0  # of the emitter above the coverslip
    chief_ray: np.ndarray = field(default_factory=lambda: np.zeros(2))  # dx/dz and dy/dz; 0 if telecentric

    def depth_um(self, z_um: float) -> float:
        """How far from the focal plane an emitter at this z appears to lie, paraxially."""
        microscope = self.microscope
        return z_um + self.focus_um + self.height_um * microscope.immersion_index / microscope.sample_index

    @property
    def effective_na(self) -> float:
        default = self.microscope.na if self.vectorial else self.microscope.propagating_na
        return min(self.aperture_na or default, self.microscope.na)

    def mask_coordinates(self, grid: PupilGrid) -> tuple[np.ndarray, np.ndarray]:
        """Where on the mask each sample of the pupil falls: Eq. 11, with rotation and scale."""
        shifted = grid.xi + self.mask_shift[0] + 1j * (grid.eta + self.mask_shift[1])
        at = shifted * np.exp(-1j * self.mask_rotation_rad) / self.mask_scale
        return at.real, at.imag


def unit_phasor(phase_rad: np.ndarray) -> np.ndarray:
    """exp(i phase) in single precision, several times faster than `np.exp`."""
    phase_rad = phase_rad.astype(np.float32)
    phasor = np.empty(phase_rad.shape, np.complex64)
    np.cos(phase_rad, out=phasor.real)
    np.sin(phase_rad, out=phasor.imag)
    return phasor


class PupilField:
    """A pupil sampled at one wavelength. The field of incoherent term c is `terms[c] * common`."""

    def __init__(self, pupil: Pupil, grid: PupilGrid, wavelength_nm: float) -> None:
        microscope = pupil.microscope
        self.pupil, self.grid = pupil, grid
        self._dispersion = microscope.wavelength_nm / wavelength_nm
        k = 2e3 * np.pi / wavelength_nm
        cos_i = microscope.cosine(grid.rho, microscope.immersion_index).real
        self.lateral_rad_per_um = k * microscope.na * grid.axis
        self.axial_rad_per_um = (k * microscope.immersion_index * (cos_i - 1)).astype(
            np.float32
        )  # less piston
        self._transmission = pupil.mask.transmission(wavelength_nm, grid.pitch)
        self._aperture = grid.disc(pupil.effective_na / microscope.na)

        phase = np.tensordot(pupil.zernike_rad, grid.modes(FIRST_MODE, len(pupil.zernike_rad)), 1)
        amplitude = np.tensordot(
            pupil.log_amplitude, grid.modes(FIRST_AMPLITUDE_MODE, len(pupil.log_amplitude)), 1
        )
        self._smooth = np.exp(amplitude) / np.sqrt(cos_i) * unit_phasor(self._dispersion * phase)
        self.residual_factor = 1 + _on_grid(pupil.residual, grid)

        self._rise_per_um = k * microscope.sample_index * microscope.cosine(grid.rho, microscope.sample_index)
        dipoles = dipole_fields(microscope, grid) if pupil.vectorial else np.ones(grid.rho.shape)
        self._dipoles = dipoles.reshape(-1, *grid.rho.shape).astype(np.complex64)
        # Before the mask's low-pass: photons count over the whole image plane.
        self._energy = self._aperture * abs(self._smooth * self.residual_factor) ** 2
        self._energy *= np.sum(abs(self._dipoles) ** 2, axis=0)
        self.terms = self._terms(pupil.height_um)
        self._mask_coordinates = pupil.mask_coordinates(grid)
        self._mask = self._transmission(*self._mask_coordinates)
        self.common = (self._aperture * self._mask * self._smooth * self.residual_factor).astype(np.complex64)

    def _terms(self, height_um: float) -> np.ndarray:
        # Just below the coverslip, where only a spline's margin reaches, evanescent light must not grow.
        decay = np.exp(-max(height_um, 0) * self._rise_per_um.imag)
        decay /= np.sqrt(np.sum(self._energy * decay**2))
        return self._dipoles * (decay.astype(np.float32) * unit_phasor(height_um * self._rise_per_um.real))

    def at_height(self, height_um: float) -> "PupilField":
        """For an emitter at another height, at a fraction of the cost."""
        other = copy(self)
        other.pupil, other.terms = replace(self.pupil, height_um=height_um), self._terms(height_um)
        return other

    @cached_property
    def _mask_gradient(self) -> np.ndarray:
        gradient = np.array(self._transmission.gradient(*self._mask_coordinates))
        return gradient * self._aperture * self._smooth * self.residual_factor

    @property
    def residual_tangent(self) -> np.ndarray:
        """d common / d residual, sample by sample."""
        return self._aperture * self._mask * self._smooth

    @property
    def height_tangent(self) -> np.ndarray:
        """As `tangents`, for a rise of the emitter through the sample, in µm."""
        return 1j * self._rise_per_um * self.common

    def tangents(self, name: str) -> np.ndarray:
        """d common / d parameter, `[parameter, eta, xi]`, for a field of Pupil or the emitter's "position".

        The change of total energy is left out: a fitted photon count takes it up.
        """
        pupil, grid = self.pupil, self.grid
        if name == "zernike_rad":
            return 1j * self._dispersion * self.common * grid.modes(FIRST_MODE, len(pupil.zernike_rad))
        if name == "log_amplitude":
            return self.common * grid.modes(FIRST_AMPLITUDE_MODE, len(pupil.log_amplitude))
        if name == "position":
            lateral = self.lateral_rad_per_um
            rates = np.broadcast_arrays(lateral, lateral[:, None], pupil.z_scale * self.axial_rad_per_um)
            return 1j * self.common * np.array(rates, np.float32)
        if name == "aperture_na":
            rim = (self._aperture > 0) & (self._aperture < 1) & (pupil.aperture_na <= pupil.microscope.na)
            return (
                rim * self._mask * self._smooth * self.residual_factor / grid.pitch / pupil.microscope.na
            )[None]
        return self._mask_tangents(name)

    def _mask_tangents(self, name: str) -> np.ndarray:
        (u, v), (along_u, along_v) = self._mask_coordinates, self._mask_gradient
        cos, sin = np.cos(self.pupil.mask_rotation_rad), np.sin(self.pupil.mask_rotation_rad)
        if name == "mask_shift":
            return (
                np.array([cos * along_u - sin * along_v, sin * along_u + cos * along_v])
                / self.pupil.mask_scale
            )
        if name == "mask_rotation_rad":
            return (v * along_u - u * along_v)[None]
        if name == "mask_scale":
            return -(u * along_u + v * along_v)[None] / self.pupil.mask_scale
        raise KeyError(name)


def _on_grid(values: np.ndarray | None, grid: PupilGrid) -> np.ndarray:
    if values is None:
        return np.zeros(grid.rho.shape)
    if values.shape == grid.rho.shape:
        return values
    return ndimage.map_coordinates(
        values, (np.array([grid.eta, grid.xi]) + 1) * (len(values) - 1) / 2, mode="nearest"
    )
