"""The camera as it was set for a movie, from the movie's own noise."""

from dataclasses import replace

import numpy as np

from tetrascope.localization.frames import FrameFitter
from tetrascope.parallel import thread_map
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.noise import NoiseCurve, noise_curve, residual_noise_curve, threshold_adu

_LEEWAY = 0.2  # of the background's variance: what a drifting offset or a roughly known camera explains
_EM_LEEWAY = 0.04  # where an EM gain may have been turned
_OFFSET_DRIFT_ADU = 1.5  # between a calibration and a movie
_NOISELESS_ADU2, _LEAST_CONTRAST_ADU = 0.1, 10  # so little noise under so much signal: a model, not a movie
# What each account of the noise must gain in χ². Users change the gain more often than the offset,
# which some programs remove.
_GAIN_COST, _NO_OFFSET_COST, _OFFSET_COST, _BOTH_COST = 6, 8, 11, 20
_COSMIC_SIGMAS = 12  # beyond the longest tail of multiplied noise
_LEAST_SKEW_SIGMAS = 5
_SKEW_ERROR = 0.08  # allowed for a gain register that is not ideal


def camera_for(camera: CameraModel, bursts: list[np.ndarray], is_gain_known: bool = False) -> CameraModel:
    """The calibration's camera if it predicts the noise in these frames; otherwise one that does."""
    curve = noise_curve(bursts, camera.saturation_adu or np.inf)
    if curve is None or camera.map_shape or threshold_adu(bursts[0]) is not None:
        return camera
    darkest = int(curve.pixels[:3].argmax())
    seen, slope_adu = curve.variance_adu2[darkest], _slope_adu(camera)
    if seen < _NOISELESS_ADU2 and np.nanmax(bursts[0]) - np.nanmin(bursts[0]) > _LEAST_CONTRAST_ADU:
        return camera
    chance = 3 * np.sqrt(curve.relative_variance[darkest])
    leeway = 1 + _LEEWAY + chance
    if not is_gain_known and camera.excess_noise > 1:
        leeway = min(1 + np.hypot(_EM_LEEWAY, chance) + _OFFSET_DRIFT_ADU * slope_adu / seen, leeway)
    expected = _variance_adu2(camera, curve)[darkest]
    ratio = (curve.slope_adu() or slope_adu) / slope_adu  # rough: moving emitters add to the noise
    if expected / leeway < seen < expected * leeway and 0.5 < ratio < 2:
        return camera
    return _best_camera(camera, curve)


def refined_camera(fitter: FrameFitter, calibrated: CameraModel, frames_adu: list[np.ndarray]) -> CameraModel:
    """The gain from what a fit leaves, where the emitters' own fine structure no longer passes for noise."""
    camera, counts_adu = fitter.camera, np.nan_to_num(np.array(frames_adu, np.float32))
    models = np.array(thread_map(lambda frame: replace(fitter, searches=2).explain(frame)[1], frames_adu))
    models_adu, unusable = camera.counts_adu(models), camera.saturated(np.array(frames_adu))
    if (curve := residual_noise_curve(counts_adu, models_adu, unusable)) is None:
        return camera
    is_background = ~unusable & (models_adu <= np.median(models_adu))
    return _best_camera(
        calibrated, curve, _slope_by_skew((counts_adu - models_adu)[is_background], calibrated)
    )


def _slope_by_skew(noise_adu: np.ndarray, camera: CameraModel) -> tuple[float, float] | None:
    """The noise's slope and its relative error, whatever the offset. None unless electrons are multiplied.

    For n photons at a gain g, multiplied noise has the variance 2 n g² and the third moment 6 n g³.
    """
    if camera.excess_noise == 1 or not noise_adu.size:
        return None
    noise_adu = noise_adu[abs(noise_adu) < _COSMIC_SIGMAS * noise_adu.std()].astype(float)
    if not noise_adu.size:
        return None
    cubes = (noise_adu - noise_adu.mean()) ** 3
    third, error, variance = cubes.mean(), cubes.std() / np.sqrt(cubes.size), noise_adu.var()
    if third <= _LEAST_SKEW_SIGMAS * error:
        return None
    read_adu2 = float(camera.read_noise_adu) ** 2
    shot_adu2 = variance - read_adu2 if variance > 2 * read_adu2 else variance  # scaled counts have less
    return float(2 * third / (3 * shot_adu2)), float(np.hypot(error / third, _SKEW_ERROR))


def _best_camera(
    calibrated: CameraModel, curve: NoiseCurve, skew: tuple[float, float] | None = None
) -> CameraModel:
    """With as little changed as the noise allows.

    Molecules span so little brightness that a free line finds the gain only to about 20%. One through the
    calibration's offset rests on the whole background, and finds it to 3%. The `skew` tells
    another gain from another offset.
    """
    accounts = [(0, calibrated), (_NO_OFFSET_COST, replace(calibrated, offset_adu=0.0))]
    accounts.append((_OFFSET_COST, _with_free_offset(calibrated, curve, _slope_adu(calibrated))))
    shot_adu2 = np.maximum(curve.variance_adu2 - calibrated.read_noise_adu**2, 0)
    above_adu = curve.level_adu - calibrated.offset_adu
    if (above_adu > 0).all() and shot_adu2.all():
        slope_adu = float(np.average(shot_adu2 / above_adu, weights=1 / curve.relative_variance))
        accounts.append((_GAIN_COST, replace(calibrated, adu_per_photon=slope_adu / calibrated.excess_noise)))
    for free_adu in filter(None, (curve.slope_adu(), skew and skew[0])):
        accounts.append((_BOTH_COST, _with_free_offset(calibrated, curve, free_adu)))
    return min(accounts, key=lambda account: account[0] + _chi2(account[1], curve, skew))[1]


def _with_free_offset(camera: CameraModel, curve: NoiseCurve, slope_adu: float) -> CameraModel:
    gain = slope_adu / camera.excess_noise
    return replace(camera, offset_adu=curve.zero_adu(slope_adu), adu_per_photon=gain, read_noise_adu=0.0)


def _chi2(camera: CameraModel, curve: NoiseCurve, skew: tuple[float, float] | None) -> float:
    misses = _variance_adu2(camera, curve) / curve.variance_adu2 - 1
    of_skew = (np.log(_slope_adu(camera) / skew[0]) / skew[1]) ** 2 if skew else 0
    return float(np.sum(misses**2 / curve.relative_variance) + of_skew)


def _variance_adu2(camera: CameraModel, curve: NoiseCurve) -> np.ndarray:
    return _slope_adu(camera) * (curve.level_adu - camera.offset_adu) + camera.read_noise_adu**2


def _slope_adu(camera: CameraModel) -> float:
    return float(camera.adu_per_photon * camera.excess_noise)
