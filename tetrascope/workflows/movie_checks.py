"""What a few frames say of a movie: how its counts were treated, how its camera was set, and its PSF."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.localizer import ChannelLocalizer
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.crops import Crop
from tetrascope.errors import CalibrationMismatch, InputError, warn
from tetrascope.localization import processing
from tetrascope.localization.channels import channel_image
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.mismatch import busiest_part, find_mismatch
from tetrascope.localization.movie_camera import camera_for, refined_camera
from tetrascope.localization.results import Flag
from tetrascope.psf.camera import CameraModel
from tetrascope.workflows.inputs import Frames, name_of

_SAMPLES = 6  # pairs of frames that the checks look at, so that their cost does not grow with the movie
_OVERRULE = "Calibrate with the camera set up as for the movie, or pass --no-check to localize anyway."
_USE_RAW = "Localize the camera's raw frames if you have them."
_UNRELIABLE = f"so its photons and uncertainties are unreliable. {_USE_RAW}"


def checked(
    channel: ChannelLocalizer, movie: Frames, is_gain_known: bool, was_scan_clipped: bool
) -> ChannelLocalizer:
    """With the offset and gain that the movie's noise shows, and flagged if its PSF is another."""
    crop = busiest_part(channel_image(movie[len(movie) // 2], channel.view))
    starts = spaced_indices(max(len(movie) - 1, 1), _SAMPLES)
    bursts = [channel_image(movie[start : start + 2], channel.view)[:, *crop].copy() for start in starts]
    sample, name = np.nan_to_num(np.concatenate(bursts), posinf=0, neginf=0), name_of(movie)
    camera = _with_ceiling(channel.fitter.camera, sample, name)
    floor_adu = None if was_scan_clipped else processing.floor_adu(sample, camera.typical())
    if floor_adu is not None:  # faint lobes are gone, for which the PSF is not to blame
        return with_camera(channel, _above_floor(camera.typical(), sample, floor_adu, name))
    camera = _as_set(replace(channel.fitter, camera=camera), crop, bursts, sample, is_gain_known, name)
    return _with_psf_checked(with_camera(channel, camera), crop, bursts, name)


def with_camera(channel: ChannelLocalizer, camera: CameraModel) -> ChannelLocalizer:
    return replace(channel, fitter=replace(channel.fitter, camera=camera))


def _with_ceiling(camera: CameraModel, sample: np.ndarray, name: str) -> CameraModel:
    if (ceiling_adu := processing.ceiling_adu(sample, camera)) is None:
        return camera
    warn(
        "clipped-pixels",
        f"The brightest pixels of {name} were clipped at {ceiling_adu:g}, by the camera or afterwards. They "
        "are left out of the fits, and those rows, whose photons are unreliable, are flagged SATURATED.",
    )
    return replace(camera, saturation_adu=ceiling_adu)


def _above_floor(camera: CameraModel, sample: np.ndarray, floor_adu: float, name: str) -> CameraModel:
    clipped = (
        f"had a background subtracted or a threshold applied, and {np.mean(sample == floor_adu):.0%} of its "
        f"pixels were clipped at {floor_adu:g}"
    )
    if processing.is_normalized(sample):
        raise InputError(
            f"{name} was scaled to values from 0 to 1. It also {clipped}, which leaves no way to tell "
            f"molecules from noise. {_USE_RAW}"
        )
    warn("processed-counts", f"{name} {clipped}, {_UNRELIABLE}")
    return processing.camera_above_floor(sample, camera, floor_adu)


def _as_set(
    fitter: FrameFitter,
    crop: Crop,
    bursts: list[np.ndarray],
    sample: np.ndarray,
    is_gain_known: bool,
    name: str,
) -> CameraModel:
    calibrated = fitter.camera
    is_subtracted = processing.lacks_background(sample, calibrated)
    if is_subtracted or processing.is_normalized(sample):  # then no map holds
        calibrated = calibrated.typical()
    camera = camera_for(calibrated, bursts, is_gain_known)
    if camera is not calibrated:
        frames = [*bursts[0], *(burst[-1] for burst in bursts[1:])]  # each once
        camera = refined_camera(replace(fitter, camera=camera).cropped(*crop), calibrated, frames)
    if camera is calibrated:
        return fitter.camera
    read = (
        f"read with an offset of {camera.offset_adu:.4g} ADU and {camera.adu_per_photon:.3g} ADU per photon, "
        "estimated from its frames"
    )
    if treatment := "had its background subtracted" if is_subtracted else processing.scaling(sample):
        warn("processed-counts", f"{name} {treatment}. It was {read}, {_UNRELIABLE}")
    else:
        warn(
            "camera-changed",
            f"The noise in {name} is not that of the calibration's camera settings, so it was {read}. That "
            "allows for another gain or offset; if the counts were changed in other ways, photons are off.",
        )
    return camera


def _with_psf_checked(
    channel: ChannelLocalizer, crop: Crop, bursts: list[np.ndarray], name: str
) -> ChannelLocalizer:
    mismatch = find_mismatch(channel.fitter.cropped(*crop), [burst[0] for burst in bursts])
    if mismatch is None:
        return channel
    if mismatch.certain:
        raise CalibrationMismatch(f"The calibration does not fit {name}. {mismatch.cause}. {_OVERRULE}")
    flagged = " Every row is flagged." if mismatch.severe else ""
    warn("other-psf", f"The calibration may not fit {name}. {mismatch.cause}.{flagged}")
    return replace(channel, flags=Flag.OTHER_PSF) if mismatch.severe else channel
