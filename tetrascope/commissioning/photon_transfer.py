"""A camera's offset, read noise and gain, from how its noise grows over a series of exposures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.calibration.excess_noise import configured_excess_noise
from tetrascope.commissioning.camera_checks import exposure_scaled, take_burst, temporal_noise_adu
from tetrascope.errors import InputError, RigError
from tetrascope.progress import Progress, silent
from tetrascope.psf.noise import noise_curve

EXPOSURE_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)  # rising, so that the series can end before it saturates
_LEAST_EXPOSURES = 3  # so that their gains can be checked against each other
_LEAST_SHOT_NOISE = 3.0  # its variance, in units of the dark's
_LINEAR_SHARE = 0.8  # of the full scale
_FLICKER = 0.03  # of the mean signal, between frames; more would count as shot noise
_SPREAD = 0.05  # of one exposure's gain from the mean, beyond chance
_WORST_ERROR = 0.03  # of the gain, which every photon count inherits
_PEAK_PERCENTILE = 99.9  # the brightest light, hot pixels aside
_LEAST_LIT_SHARE = 0.05  # of the pixels; fewer may be bright by chance
_SAMPLES_PER_VARIANCE = 20  # the high-pass correlates neighbours: relative variance is this over the samples
_STEADY = "Use steady light, such as a lamp or a thick dye film, on a sample that stays still."


class _Slope(NamedTuple):
    adu: float  # variance over signal
    samples: int


@dataclass(frozen=True)
class PhotonTransfer:
    offset_adu: float
    read_noise_adu: float
    adu_per_photon: float  # EM gain included
    excess_noise: float  # 2 with multiplication on
    em_gain: float | None
    relative_error: float  # of the gain, by chance alone

    def as_toml(self) -> str:
        gain = "" if self.em_gain is None else f"em_gain = {self.em_gain:g}\n"
        return (
            f"{gain}offset_adu = {self.offset_adu:.1f}\nread_noise_adu = {self.read_noise_adu:.2f}\n"
            f"adu_per_photon = {self.adu_per_photon:#.4g}"
        )


def measure_photon_transfer(rig: Rig, progress: Progress = silent) -> PhotonTransfer:
    """Raises RigError rather than give a number from light that is too weak, unsteady or saturating."""
    excess_noise = _excess_noise(rig)
    if rig.shutter_label is None:
        raise InputError("A photon transfer needs dark frames. Name a shutter in hardware.shutter.")
    with rig.session():
        rig.wait_until_ready(progress=progress)
        dark = take_burst(rig, dark=True)
        slopes = _slopes(rig, progress)
    adu_per_photon, error = _pooled([_Slope(adu / excess_noise, samples) for adu, samples in slopes])
    return PhotonTransfer(
        float(dark.mean()), temporal_noise_adu(dark), adu_per_photon, excess_noise, rig.em_gain, error
    )


def _pooled(gains: list[_Slope]) -> tuple[float, float]:
    """The mean and its relative error. Noise that is not the photons' own grows with the exposure."""
    gains_adu, samples = np.transpose(gains)
    mean_adu = float(np.average(gains_adu, weights=samples))
    if np.any(np.abs(gains_adu / mean_adu - 1) > _SPREAD + 3 * np.sqrt(_SAMPLES_PER_VARIANCE / samples)):
        raise RigError(
            f"The exposures disagree: they give {gains_adu.min():.3g} to {gains_adu.max():.3g} ADU a photon. "
            f"{_STEADY} Switch off any denoising in the camera."
        )
    if (error := float(np.sqrt(_SAMPLES_PER_VARIANCE / samples.sum()))) > _WORST_ERROR:
        raise RigError(
            f"Too few pixels are lit: the gain would be uncertain by {error:.0%}. Light a larger area."
        )
    return mean_adu, error


def _excess_noise(rig: Rig) -> float:
    """Multiplication doubles the variance, so noise alone cannot tell a gain from its double."""
    kind = rig.settings.camera.kind if rig.em_gain is None else "emccd"  # the device knows best
    camera = rig.settings.camera.model_copy(update={"em_gain": rig.em_gain, "kind": kind})
    if (excess_noise := configured_excess_noise(camera)) is None:
        raise InputError('The gain depends on the sensor. Set camera.kind to "emccd", "scmos" or "ccd".')
    return excess_noise


def _slopes(rig: Rig, progress: Progress) -> list[_Slope]:
    """One for each exposure that is neither too dim nor too bright."""
    slopes, ceiling_adu, is_saturated = [], _LINEAR_SHARE * rig.saturation_adu, False
    for done, factor in enumerate(EXPOSURE_FACTORS):
        progress("Photon transfer", done, len(EXPOSURE_FACTORS))
        with exposure_scaled(rig, factor):
            dark, lit = take_burst(rig, dark=True), take_burst(rig, dark=False)
        peak_adu = float(np.percentile(lit, _PEAK_PERCENTILE))
        if peak_adu < ceiling_adu and (slope := _slope(dark, lit, ceiling_adu)):
            slopes.append(slope)
        if is_saturated := 2 * peak_adu - dark.mean() > ceiling_adu:  # the next exposure would be
            break
    progress("Photon transfer", len(EXPOSURE_FACTORS), len(EXPOSURE_FACTORS))
    if len(slopes) >= _LEAST_EXPOSURES:
        return slopes
    if is_saturated:
        raise RigError("The light would saturate the camera. Dim it, or shorten scan.exposure_ms.")
    raise RigError("The light is too weak: read noise hides its own. Use more, or lengthen scan.exposure_ms.")


def _slope(dark: np.ndarray, lit: np.ndarray, ceiling_adu: float) -> _Slope | None:
    offset_adu, dark_adu2 = float(dark.mean()), temporal_noise_adu(dark) ** 2
    curve = noise_curve([lit], ceiling_adu)
    if curve is None:
        raise RigError("The frames show no noise. Switch off any averaging or denoising in the camera.")
    signal_adu, shot_adu2 = curve.level_adu - offset_adu, curve.variance_adu2 - dark_adu2
    usable = (shot_adu2 > _LEAST_SHOT_NOISE * dark_adu2) & (signal_adu > 0)
    if curve.pixels[usable].sum() < _LEAST_LIT_SHARE * curve.pixels.sum():
        return None
    _check_steady(lit - offset_adu)
    slope_adu = np.average(shot_adu2[usable] / signal_adu[usable], weights=curve.pixels[usable])
    return _Slope(float(slope_adu), int(curve.pixels[usable].sum()))


def _check_steady(signal_adu: np.ndarray) -> None:
    means_adu = signal_adu.mean(axis=(1, 2))
    by_chance_adu = temporal_noise_adu(signal_adu) / np.sqrt(signal_adu[0].size)
    if means_adu.std() > _FLICKER * means_adu.mean() + 2 * by_chance_adu:
        raise RigError(
            f"The light is unsteady, by {means_adu.std() / means_adu.mean():.0%} between frames. {_STEADY}"
        )
