"""The one way from a calibration and a source of frames to a localizer: for files, streams and the window."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tetrascope.calibration.localizer import ChannelLocalizer, Localizer
from tetrascope.calibration.placement import frame_shift_px
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.errors import InputError, warn
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.localization.channels import channel_image
from tetrascope.localization.mismatch import busiest_part, camera_for, find_mismatch, refined_camera
from tetrascope.localization.results import Flag
from tetrascope.parallel import serial_blas
from tetrascope.roi import OriginsLike, Roi
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.colours import check_side_by_side
from tetrascope.workflows.inputs import Frames, metadata_of, name_of, rois_of, warn_if_failed

_SAMPLES = 6  # pairs of frames that the checks look at, so that their cost does not grow with the movie
_RIG_PIXEL_TOLERANCE = 0.01  # a rig's settings are the user's own word, so a difference is refused
_FILE_PIXEL_TOLERANCE = 0.03  # a file's header may be rounded or wrong, so a difference only warns
_OVERRULE = "Calibrate with the camera set up as for the movie, or pass --no-check to localize anyway."


@dataclass(frozen=True)
class FrameSource:
    """What is known of the frames to be localized."""

    roi: Roi
    em_gain: float | None
    pixel_nm: float | None
    # None for a rig, whose frames are still to come: `live.fit_check` looks at those as they do.
    movie: Frames | None = field(default=None, compare=False)
    is_origin_given: bool = False  # by the user, not by the file

    @classmethod
    def of_movies(cls, movies: list[Frames], origin_px: OriginsLike | None = None) -> list["FrameSource"]:
        return [
            cls(
                roi,
                metadata_of(movie).get("em_gain"),
                metadata_of(movie).get("pixel_nm"),
                movie,
                origin_px is not None,
            )
            for movie, roi in zip(movies, rois_of(movies, origin_px), strict=True)
        ]


def prepare_localizers(
    calibration: Calibration,
    sources: Sequence[FrameSource],
    focus_depth_um: float | None = None,
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME,
    check: bool = True,
) -> list[Localizer]:
    """A localizer for each source, with the camera as it is for that source. They share one PSF.

    Raises InputError if the frames' size or place does not fit; with `check`, also for their pixel or PSF.
    """
    warn_if_failed(calibration)
    shared = Localizer.of(calibration, focus_depth_um, false_alarms_per_frame)
    with serial_blas():
        return [_for_source(shared, calibration, source, check) for source in sources]


def _for_source(
    localizer: Localizer, calibration: Calibration, source: FrameSource, check: bool
) -> Localizer:
    roi, name = source.roi, "the camera's frame" if source.movie is None else name_of(source.movie)
    if source.movie is not None:
        check_side_by_side(source.movie, calibration.settings, (*calibration.rois, roi)[0].shape)
    shift_px = frame_shift_px(calibration, roi, source.is_origin_given, name)
    localizer = localizer.placed((*calibration.rois, roi)[0].shape, roi.shape, shift_px)
    localizer, movie = localizer.at_em_gain(calibration.settings.camera, source.em_gain), source.movie
    if not check or (movie is not None and not len(movie)):
        return localizer
    _check_pixel(calibration.settings.pixel_nm, source)
    if movie is None:
        return localizer
    return Localizer({name: _checked(channel, movie) for name, channel in localizer.channels.items()})


def _check_pixel(calibrated_nm: float, source: FrameSource) -> None:
    if not source.pixel_nm:
        return
    if source.movie is None:
        if abs(calibrated_nm / source.pixel_nm - 1) > _RIG_PIXEL_TOLERANCE:
            raise InputError(
                f"The calibration's pixel size is {calibrated_nm:.1f} nm and this rig's is "
                f"{source.pixel_nm:.1f} nm. Calibrate this rig."
            )
    elif abs(source.pixel_nm / calibrated_nm - 1) > _FILE_PIXEL_TOLERANCE:
        warn(
            f"{name_of(source.movie)} states a pixel size of {source.pixel_nm:.1f} nm, and the "
            f"calibration's is {calibrated_nm:.1f} nm. Check both."
        )


def _checked(channel: ChannelLocalizer, movie: Frames) -> ChannelLocalizer:
    """With the offset and gain that the movie's noise shows, and flagged if its PSF is another."""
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
