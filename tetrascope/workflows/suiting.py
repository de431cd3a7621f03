"""Suiting a calibration to a movie, or saying why it does not fit."""

from dataclasses import replace

from tetrascope.calibration.localizer import ChannelLocalizer, Localizer
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.errors import InputError, warn
from tetrascope.localization.channels import channel_image
from tetrascope.localization.mismatch import busiest_part, camera_for, find_mismatch, refined_camera
from tetrascope.localization.results import Flag
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.inputs import Frames, metadata_of, name_of

_SAMPLES = 6
_OVERRULE = "Calibrate with the camera set up as for the movie, or pass --no-check to localize anyway."


def suited(localizer: Localizer, calibration: Calibration, movie: Frames, check: bool) -> Localizer:
    """With the camera as it was for this movie. Raises InputError if the PSF is clearly not the movie's."""
    localizer.check_shape(movie.shape[1:])
    localizer = localizer.at_em_gain(calibration.settings.camera.em_gain, metadata_of(movie).get("em_gain"))
    if not check or not len(movie):
        return localizer
    stated_nm, pixel_nm = metadata_of(movie).get("pixel_nm"), calibration.settings.pixel_nm
    if stated_nm and abs(stated_nm / pixel_nm - 1) > 0.03:
        warn(
            f"{name_of(movie)} states a pixel size of {stated_nm:.1f} nm, and the calibration's is "
            f"{pixel_nm:.1f} nm. Check both."
        )
    return Localizer({name: _checked(channel, movie) for name, channel in localizer.channels.items()})


def _checked(channel: ChannelLocalizer, movie: Frames) -> ChannelLocalizer:
    crop = busiest_part(channel_image(movie[len(movie) // 2], channel.view))
    starts = spaced_indices(max(len(movie) - 1, 1), _SAMPLES)
    bursts = [channel_image(movie[start : start + 2], channel.view)[:, *crop].copy() for start in starts]
    camera = camera_for(channel.fitter.camera, bursts)
    if camera is not channel.fitter.camera:
        camera = refined_camera(replace(channel.fitter, camera=camera), [burst[0] for burst in bursts])
        warn(
            f"The noise in {name_of(movie)} is not that of the calibration's camera settings, so it was "
            "read with an offset of "
            f"{camera.offset_adu:.0f} ADU and {camera.adu_per_photon:.3g} ADU per photon, estimated from "
            "its frames."
        )
    channel = replace(channel, fitter=replace(channel.fitter, camera=camera))
    mismatch = find_mismatch(channel.fitter.cropped(*crop), [burst[0] for burst in bursts])
    if mismatch is None:
        return channel
    if mismatch.certain:
        raise InputError(f"The calibration does not fit {name_of(movie)}. {mismatch.cause}. {_OVERRULE}")
    flagged = " Every row is flagged." if mismatch.severe else ""
    warn(f"The calibration may not fit {name_of(movie)}. {mismatch.cause}.{flagged}")
    return replace(channel, flags=Flag.OTHER_PSF) if mismatch.severe else channel
