"""The one way from a calibration and a source of frames to a localizer: for files, streams and the window."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tetrascope.calibration.localizer import Localizer
from tetrascope.calibration.placement import frame_shift_px, is_placed, scan_roi, warn_if_wider
from tetrascope.errors import InputError, warn
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.parallel import serial_blas
from tetrascope.roi import OriginsLike, Roi
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.colours import check_side_by_side
from tetrascope.workflows.inputs import Frames, metadata_of, name_of, rois_of, warn_if_failed
from tetrascope.workflows.movie_checks import checked, with_camera

_RIG_PIXEL_TOLERANCE = 0.01  # a rig's settings are the user's own word, so a difference is refused
_FILE_PIXEL_TOLERANCE = 0.03  # a file's header may be rounded or wrong, so a difference only warns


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


def refocused(
    prepared: Localizer,
    calibration: Calibration,
    source: FrameSource,
    focus_depth_um: float,
    false_alarms_per_frame: float,
) -> Localizer:
    """A source's localizer for another depth, keeping what its checks found."""
    deep = Localizer.of(calibration, focus_depth_um, false_alarms_per_frame)
    deep = _for_source(deep, calibration, source, check=False)
    return Localizer(
        {
            name: replace(with_camera(deep.channels[name], one.fitter.camera), flags=one.flags)
            for name, one in prepared.channels.items()
        }
    )


def _for_source(
    localizer: Localizer, calibration: Calibration, source: FrameSource, check: bool
) -> Localizer:
    roi, name = source.roi, "the camera's frame" if source.movie is None else name_of(source.movie)
    scan_shape = scan_roi(calibration, roi).shape
    if source.movie is not None:
        check_side_by_side(source.movie, calibration.settings, scan_shape)
    shift_px = frame_shift_px(calibration, roi, source.is_origin_given, name)
    is_known = is_placed(calibration, roi, source.is_origin_given)
    localizer = localizer.placed(scan_shape, roi.shape, shift_px, is_known)
    camera, movie = calibration.settings.camera, source.movie
    localizer = localizer.at_em_gain(camera, source.em_gain)
    if not check or (movie is not None and not len(movie)):
        return localizer
    _check_pixel(calibration.settings.pixel_nm, source)
    if not is_known:
        warn_if_wider(calibration, roi, name)
    if movie is None:
        return localizer
    is_gain_known = source.em_gain is not None and source.em_gain == camera.em_gain
    clipped = {name for name, finding in calibration.findings if finding.code == "thresholded"}
    return Localizer(
        {
            name: checked(one, movie, is_gain_known, name in clipped)
            for name, one in localizer.channels.items()
        }
    )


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
            "pixel-size",
            f"{name_of(source.movie)} states a pixel size of {source.pixel_nm:.1f} nm, and the "
            f"calibration's is {calibrated_nm:.1f} nm. Check both.",
        )
