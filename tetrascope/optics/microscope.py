"""What is known of one channel's optics before any calibration, and the grid its pupil is sampled on."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from tetrascope.optics.zernike import zernike
from tetrascope.settings import Settings

_AIRY_SIGMA = 0.21  # in λ/NA: the Gaussian that best fits an Airy spot
_SPIKE_MARGIN, _LEAST_SPIKE_RATIO = 1.2, 2.0  # so that noise does not make a sharp spot a hot pixel
_NODES_PER_BAND = 20  # one more wavelength is computed for each 5% of relative bandwidth
_OUTER_RAY = 0.96  # of the aperture: the tangent at the very rim would ask for a vast grid
_PUPIL_SAMPLES = (48, 320)  # the least resolves a mask; the most bounds the time


@dataclass(frozen=True)
class Microscope:
    na: float
    immersion_index: float
    sample_index: float
    wavelength_nm: float
    pixel_nm: float
    bandwidth_nm: float = 0.0
    polarizer_deg: float | None = None
    pupil_radius_um: float | None = None

    @classmethod
    def from_settings(cls, settings: Settings, channel: str) -> "Microscope":
        optics, light = settings.optics, settings.channels[channel]
        return cls(
            optics.na,
            optics.immersion_index,
            optics.sample_index or optics.immersion_index,
            light.wavelength_nm,
            settings.pixel_nm,
            light.bandwidth_nm,
            optics.polarizer_deg,
            optics.pupil_radius_um,
        )

    @property
    def propagating_na(self) -> float:
        """The aperture that light from deep in the sample fills."""
        return min(self.na, self.sample_index)

    @property
    def spot_sigma_nm(self) -> float:
        """The diffraction limit, as a Gaussian's width."""
        return _AIRY_SIGMA * self.wavelength_nm / self.na

    @property
    def spike_ratio(self) -> float:
        """Somewhat more than the sharpest spot's brightest pixel can exceed its neighbour by."""
        variance_px2 = (self.spot_sigma_nm / self.pixel_nm) ** 2 + 1 / 12
        return max(_SPIKE_MARGIN * math.exp(0.5 / variance_px2), _LEAST_SPIKE_RATIO)

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavelengths in nm, and weights that sum to one, which integrate a flat emission band."""
        nodes, weights = np.polynomial.legendre.leggauss(
            1 + math.ceil(_NODES_PER_BAND * self.bandwidth_nm / self.wavelength_nm)
        )
        return self.wavelength_nm + nodes * self.bandwidth_nm / 2, weights / 2

    def cosine(self, rho: np.ndarray, index: float) -> np.ndarray:
        """cos θ of the ray at `rho` in a medium (as in Eq. 5); imaginary where light is evanescent."""
        return np.sqrt((1 - (self.na * rho / index) ** 2).astype(complex))

    def pupil_samples(self, reach_um: float, width_px: int) -> int:
        """Samples across the pupil that keep aliases out of an image so wide, to `reach_um` of defocus."""
        sine = _OUTER_RAY * self.propagating_na / self.immersion_index
        period_um = reach_um * sine / math.sqrt(1 - sine**2) + 1e-3 * width_px * self.pixel_nm
        return int(
            np.clip(8 * math.ceil(period_um * 2e3 * self.na / self.wavelength_nm / 8), *_PUPIL_SAMPLES)
        )


class PupilGrid:
    """Square samples of the pupil, `[eta, xi]`, in units of its radius."""

    def __init__(self, samples: int) -> None:
        self.axis = np.linspace(-1, 1, samples)
        self.pitch = 2 / (samples - 1)
        self.xi, self.eta = np.meshgrid(self.axis, self.axis)
        self.radius = np.hypot(self.xi, self.eta)
        self.rho = np.minimum(self.radius, 1)  # safe for formulas that hold only inside the pupil
        self.phi = np.arctan2(self.eta, self.xi)
        self._modes = np.zeros((0, samples, samples), np.float32)

    def modes(self, first: int, count: int) -> np.ndarray:
        """`count` Zernike polynomials from Noll index `first` on."""
        known = self._modes
        if missing := range(len(known) + 1, first + count):
            known = np.concatenate(
                [known, [zernike(j, self.rho, self.phi) for j in missing]], dtype=np.float32
            )
            self._modes = known
        return known[first - 1 : first - 1 + count]

    def disc(self, radius: float) -> np.ndarray:
        """The share of each sample's cell that lies within `radius`."""
        return np.clip((radius - self.radius) / self.pitch + 0.5, 0, 1)

    def project(self, phase: np.ndarray, first: int, count: int) -> np.ndarray:
        """The Zernike coefficients of a phase map, by least squares, from Noll index `first` on."""
        inside = self.radius <= 1
        basis = self.modes(1, first + count - 1)[:, inside].astype(float)
        return np.linalg.solve(basis @ basis.T, basis @ phase[inside])[first - 1 :]


pupil_grid = cache(PupilGrid)
