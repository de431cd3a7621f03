"""Signs that frames are no longer the camera's counts: scaled, with a background taken off, or clipped."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from tetrascope.psf.camera import CameraModel

_LEAST_CLIPPED_SHARE = 0.02  # fewer pixels at the lowest value change no fit
_PILE_UP = 3  # clipping puts this many times as many pixels on its value as on the next
_LEAST_SPECKLE = 0.15  # clipped noise is speckled; a padded border, or a model's flat background, is not
_LEAST_CLIPPED_PLACES = 3  # at the top; a stuck pixel has one value in every frame, too
_TOP_BAND = 0.02  # of the range: clipping puts most of this band on its top value
_LEAST_PEAK_SIGMAS = 5  # above the background; below that, coarse counts coincide anyway
_LEVEL_SIGMAS = 0.3  # a background this near to no light was put there
_NOISE_TOLERANCE = 0.3  # of a variance that is judged by a median
_LEAST_LOST_PHOTONS = 2  # of background, whose shot noise is still there


def floor_adu(frames: np.ndarray, camera: CameraModel) -> float | None:
    """The value at which the noise of `frames[frame, y, x]` was cut off below, if it was."""
    values, counts = np.unique(frames, return_counts=True)
    if len(values) < 2 or counts[0] < max(_LEAST_CLIPPED_SHARE * frames.size, _PILE_UP * counts[1]):
        return None
    is_lowest = frames == values[0]
    edges = np.count_nonzero(is_lowest[..., 1:] != is_lowest[..., :-1])
    if edges < 2 * _LEAST_SPECKLE * min(counts[0], frames.size - counts[0]):
        return None
    # A camera that counts photons gives many pixels with none.
    steps = (values[:2].astype(float) - camera.offset_adu) / camera.adu_per_photon
    return None if np.allclose(steps, [0, 1], atol=0.5) else float(values[0])


def ceiling_adu(frames: np.ndarray, camera: CameraModel) -> float | None:
    """The value at which spots were cut off above, if the camera is not known to saturate there."""
    top, middle = frames.max(), np.median(frames)
    at_top = frames == top
    if camera.saturated(frames).any() or np.count_nonzero(at_top.any(axis=0)) < _LEAST_CLIPPED_PLACES:
        return None
    if top - middle <= _LEAST_PEAK_SIGMAS * _noise_adu(frames):
        return None
    near_top = np.count_nonzero(frames > top - _TOP_BAND * (top - middle))
    next_count = np.count_nonzero(frames == frames[~at_top].max())
    return float(top) if at_top.sum() > max(near_top / 2, _PILE_UP * next_count) else None


def scaling(frames: np.ndarray) -> str | None:
    """How the values show that they are not counts, in words. For frames whose noise is not the camera's."""
    if frames.dtype.itemsize == 1:
        return "was scaled to 8 bits"
    if np.array_equal(frames, np.rint(frames)):
        return None
    if is_normalized(frames):
        return "was scaled to values from 0 to 1"
    return "was scaled or otherwise processed, since its values are not whole counts"


def is_normalized(frames: np.ndarray) -> bool:
    return frames.dtype.kind == "f" and bool(abs(frames).max() <= 1 and np.ptp(frames) > 0)


def lacks_background(frames: np.ndarray, camera: CameraModel) -> bool:
    """Whether the background has the shot noise of light, but a level of none.

    Taking only the offset away leaves the light, and a dark movie has no shot noise.
    """
    noise_adu, middle = _noise_adu(frames), float(np.median(frames))
    has_maps, camera = camera.map_shape, camera.typical()  # an offset's pattern would pass for noise
    shot_adu2 = _LEAST_LOST_PHOTONS * camera.excess_noise * camera.adu_per_photon**2
    of_level_adu2 = camera.excess_noise * camera.adu_per_photon * middle
    is_offset_removed = abs(noise_adu**2 - of_level_adu2) < _NOISE_TOLERANCE * of_level_adu2
    dark_adu = np.array(
        [0, 0 if is_offset_removed or has_maps else camera.offset_adu]
    )  # which some add again afterwards
    is_dark = abs(middle - dark_adu).min() < _LEVEL_SIGMAS * noise_adu
    # Multiplied noise in the dark has a long upper tail only.
    lower_adu = middle - float(np.percentile(frames, 16))
    return bool(is_dark and min(noise_adu, lower_adu) ** 2 > (2 * camera.read_noise_adu) ** 2 + shot_adu2)


def camera_above_floor(frames: np.ndarray, camera: CameraModel, floor: float) -> CameraModel:
    """With an offset that gives the background the noise that it had before it was clipped."""
    above = frames[frames > floor].astype(float)
    clipped = 1 - above.size / frames.size
    noise_adu = (np.median(above) - floor) / (ndtri((1 + clipped) / 2) - ndtri(clipped))
    slope_adu = camera.adu_per_photon * camera.excess_noise
    return replace(camera, offset_adu=float(np.median(frames)) - noise_adu**2 / slope_adu, read_noise_adu=0.0)


def _noise_adu(frames: np.ndarray) -> float:
    """From the differences between neighbours, most of which see only the background."""
    return float(np.median(abs(np.diff(frames.astype(np.float32)))) / (np.sqrt(2) * ndtri(0.75)))
