"""Phase masks: the generated families, maps from files, and their resampling onto the pupil."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from tetrascope.errors import InputError
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.zernike import zernike, zernike_sum
from tetrascope.settings import Mask

QUARTZ_INDEX = 1.4585
TETRAPOD_RAD = {6: 2.37, 12: -2.54, 24: -0.35, 38: -0.07}  # least CRLB over 6 µm on the reference rig
_REFERENCE = Microscope(na=1.4, immersion_index=1.518, sample_index=1.518, wavelength_nm=610, pixel_nm=120)
_REACH = 1.3  # in pupil radii: room to shift, turn and scale a mask
_PITCH = 1 / 128  # of a generated mask's samples, in pupil radii
_LOW_PASS_EXPONENT = 32  # flat almost to the grid's Nyquist frequency, and steep there
_TETRAPOD_RIM = 1.06  # in pupil radii; the phase is held from there on, as high orders run away
_ASTIGMATIC_RAD = 0.8  # RMS; only nominal, since retrieval tries several strengths
_DEFAULT_LEVELS = 16  # four etching steps
_KEPT_MASKS = 4  # one for each channel; with its transmissions a mask takes tens of MB
_NM_PER_UNIT = {"m": 1e9, "mm": 1e6, "um": 1e3, "µm": 1e3, "nm": 1.0}


@dataclass(frozen=True, eq=False)
class PhaseMask:
    """A mask's phase, `[eta, xi]`, with the optical axis at the array's centre."""

    phase_rad: np.ndarray
    pitch: float  # of the samples, in pupil radii
    wavelength_nm: float  # at which phase_rad holds
    known: bool = False  # the real mask's map, rather than a typical member of its family
    stepped: bool = False  # etched in levels, which scatter light and want a finer pupil grid
    _smoothed: dict[tuple[float, float], "Transmission"] = field(default_factory=dict, init=False, repr=False)

    def phase_at(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """For a smooth, unwrapped mask only."""
        at = [u / self.pitch + (n - 1) / 2 for u, n in zip((eta, xi), self.phase_rad.shape, strict=True)]
        return ndimage.map_coordinates(self.phase_rad, at, order=1, mode="nearest")

    def transmission(self, wavelength_nm: float, grid_pitch: float) -> "Transmission":
        key = wavelength_nm, grid_pitch
        if key not in self._smoothed:
            self._smoothed[key] = Transmission(self, *key)
        return self._smoothed[key]


class Transmission:
    """A mask's complex transmission, low-passed for a pupil grid, and its gradient.

    A wrapped or stepped phase cannot be interpolated; its transmission can. What the low-pass removes
    is light that lands outside the computed image.
    """

    def __init__(self, mask: PhaseMask, wavelength_nm: float, grid_pitch: float) -> None:
        phase = _crop_or_extend(mask.phase_rad, 2 * math.ceil(_REACH / mask.pitch))
        spectrum = fft.fft2(np.exp(1j * phase * mask.wavelength_nm / wavelength_nm), norm="forward")
        self._period = np.array(phase.shape) * mask.pitch
        self._size = fft.next_fast_len(math.ceil(2 * self._period.max() / grid_pitch))
        ky, kx = (np.rint(fft.fftfreq(n) * n).astype(int) for n in phase.shape)
        ky, kx = ky[abs(ky) < self._size // 2, None], kx[abs(kx) < self._size // 2]
        f_eta, f_xi = ky / self._period[0], kx / self._period[1]
        centring = np.exp(1j * np.pi * (ky * (1 - 1 / phase.shape[0]) + kx * (1 - 1 / phase.shape[1])))
        low_pass = 1 / (1 + (2 * grid_pitch * np.hypot(f_eta, f_xi)) ** _LOW_PASS_EXPONENT)
        b_spline = (2 + np.cos(2 * np.pi * ky / self._size)) * (2 + np.cos(2 * np.pi * kx / self._size)) / 9
        kept = spectrum[ky, kx] * centring * low_pass / b_spline
        padded = np.zeros((3, self._size, self._size), np.complex64)
        padded[:, ky, kx] = kept, 2j * np.pi * f_xi * kept, 2j * np.pi * f_eta * kept
        self._knots = fft.fftshift(fft.ifft2(padded, norm="forward"), axes=(1, 2))
        self._latest: dict[int, tuple[list[np.ndarray], np.ndarray]] = {}

    def __call__(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self._interpolate(0, xi, eta)

    def gradient(self, xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._interpolate(1, xi, eta), self._interpolate(2, xi, eta)

    def _interpolate(self, which: int, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The latest values are kept, since most changes to a pupil leave its mask where it is."""
        at = [
            u * self._size / period + self._size // 2
            for u, period in zip((eta, xi), self._period, strict=True)
        ]
        latest = self._latest.get(which)  # read once: another thread may replace it
        if latest is None or not all(map(np.array_equal, latest[0], at)):
            values = ndimage.map_coordinates(self._knots[which], at, prefilter=False, mode="nearest")
            values.flags.writeable = False
            latest = self._latest[which] = at, values
        return latest[1]


def _crop_or_extend(values: np.ndarray, size: int) -> np.ndarray:
    rows, columns = (np.clip(np.arange((n - size) // 2, n - (n - size) // 2), 0, n - 1) for n in values.shape)
    return values[np.ix_(rows, columns)]


def build_mask(spec: Mask, microscope: Microscope, values: np.ndarray | None = None) -> PhaseMask:
    """The mask that the settings describe. `values` is the content of its file, if it has one."""
    if values is not None:
        return _from_map(spec, microscope, values)
    return _generated(spec, microscope)


@lru_cache(_KEPT_MASKS)
def _generated(spec: Mask, microscope: Microscope) -> PhaseMask:
    """Shared, with its transmissions, by a simulated rig and every calibration with the same optics."""
    if spec.kind == "tetrapod":
        smooth = tetrapod(microscope, spec.range_um or 6.0)
        return _etched(smooth, spec, microscope) if spec.levels else smooth
    if spec.kind == "double-helix":
        return double_helix(microscope)
    return astigmatic(microscope, _ASTIGMATIC_RAD if spec.kind == "astigmatic" else 0.0)


def _mask_plane() -> np.ndarray:
    """ξ + iη at each sample of a generated mask."""
    axis = _PITCH * np.arange(-round(_REACH / _PITCH), round(_REACH / _PITCH) + 1)
    return axis + 1j * axis[:, None]


def _defocus_rad_per_um(microscope: Microscope) -> float:
    """Defocus between the pupil's centre and rim, for 1 µm of stage travel."""
    cosine = math.sqrt(1 - (microscope.propagating_na / microscope.immersion_index) ** 2)
    return 2e3 * math.pi * microscope.immersion_index * (1 - cosine) / microscope.wavelength_nm


def tetrapod_strength(microscope: Microscope, range_um: float) -> float:
    """What scales the 6 µm tetrapod to offset the defocus of `range_um`."""
    return range_um * _defocus_rad_per_um(microscope) / (6 * _defocus_rad_per_um(_REFERENCE))


def tetrapod(microscope: Microscope, range_um: float) -> PhaseMask:
    """Over the aperture that light fills."""
    at = _mask_plane() * microscope.na / microscope.propagating_na
    phase = zernike_sum(TETRAPOD_RAD.items(), np.minimum(abs(at), _TETRAPOD_RIM), np.angle(at))
    return PhaseMask(tetrapod_strength(microscope, range_um) * phase, _PITCH, microscope.wavelength_nm)


def astigmatic(microscope: Microscope, rms_rad: float) -> PhaseMask:
    at = _mask_plane()
    return PhaseMask(rms_rad * zernike(6, abs(at), np.angle(at)), _PITCH, microscope.wavelength_nm)


def double_helix(microscope: Microscope, spacing: float = 0.66, handedness: int = 1) -> PhaseMask:
    """Nine phase vortices on a line, `spacing` pupil radii apart (Grover et al., Opt. Express 20, 26681)."""
    phase = sum(np.angle(_mask_plane() - spacing * vortex) for vortex in range(-4, 5))
    return PhaseMask(handedness * np.angle(np.exp(1j * phase)), _PITCH, microscope.wavelength_nm)


def etch_depth_nm(mask: PhaseMask, design_wavelength_nm: float, levels: int, index: float) -> np.ndarray:
    """The quartz thickness that makes a mask, wrapped at one design wavelength and cut into levels."""
    waves = mask.phase_rad * mask.wavelength_nm / design_wavelength_nm / (2 * np.pi)
    return np.round(waves * levels) % levels / levels * design_wavelength_nm / (index - 1)


def _height_to_phase(height_nm: np.ndarray, index: float, wavelength_nm: float) -> np.ndarray:
    return 2 * np.pi * (index - 1) * height_nm / wavelength_nm


def _etched(smooth: PhaseMask, spec: Mask, microscope: Microscope) -> PhaseMask:
    index, wavelength_nm = spec.index or QUARTZ_INDEX, microscope.wavelength_nm
    height_nm = etch_depth_nm(
        smooth, spec.design_wavelength_nm or wavelength_nm, spec.levels or _DEFAULT_LEVELS, index
    )
    if spec.diameter_mm and microscope.pupil_radius_um:
        height_nm *= abs(_mask_plane()) * microscope.pupil_radius_um <= 500 * spec.diameter_mm
    return PhaseMask(_height_to_phase(height_nm, index, wavelength_nm), _PITCH, wavelength_nm, True, True)


def _from_map(spec: Mask, microscope: Microscope, values: np.ndarray) -> PhaseMask:
    pitch = 2 / min(values.shape)
    if spec.pixel_size_um and microscope.pupil_radius_um:
        pitch = spec.pixel_size_um / microscope.pupil_radius_um
    if not 1 / 2048 <= pitch <= 1 / 4 or min(values.shape) * pitch < 1:
        raise InputError(
            f"The mask in {spec.file} would be {min(values.shape) * pitch / 2:.3g} pupils wide, with "
            f"{2 / pitch:.0f} samples across the pupil (8 to 4096 are usable). "
            "Check its pixel_size_um and optics.relay_focal_length_mm."
        )
    if spec.kind == "phase":
        return PhaseMask(values, pitch, spec.design_wavelength_nm or microscope.wavelength_nm, known=True)
    unit = spec.unit or "m"
    height_nm = values * _NM_PER_UNIT[unit]
    if not 10 <= np.ptp(height_nm) <= 1e5:
        raise InputError(
            f'Read in "{unit}", the mask in {spec.file} is {np.ptp(height_nm):.3g} nm deep, where about a '
            'micrometre is usual. Set the mask\'s unit to "m", "mm", "um" or "nm".'
        )
    phase = _height_to_phase(height_nm, spec.index or QUARTZ_INDEX, microscope.wavelength_nm)
    return PhaseMask(phase, pitch, microscope.wavelength_nm, known=True, stepped=True)
