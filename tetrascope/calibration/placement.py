"""Where a source's frames lie against those that a calibration was made from."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.record import CalibrationRecord
from tetrascope.errors import InputError, warn
from tetrascope.localization.channels import channel_image
from tetrascope.roi import Origin, Roi, shift_px


def scan_roi(calibration: CalibrationRecord, roi: Roi) -> Roi:
    """The first scan's, from which places count. If none was kept, it is taken to have `roi`'s size."""
    return calibration.rois[0] if calibration.rois else Roi(roi.shape)


def frame_shift_px(calibration: CalibrationRecord, roi: Roi, is_given: bool, name: str) -> Origin:
    """Of the frames' corner from that of the calibration's first scan.

    `is_given` says that the origin is the user's word, not the file's. Raises InputError where the shift
    matters and cannot be known.
    """
    reference = scan_roi(calibration, roi)
    if is_given and reference.origin_px is None:
        if roi.shape == reference.shape and roi.origin_px != (0, 0) and _why_it_matters(calibration):
            warn(
                "origin",
                f"The calibration's scan had no origin, so that of {name} counts from the scan's corner. If "
                "both were cropped alike, leave the origin out.",
            )
        reference = replace(reference, origin_px=(0, 0))
    if roi.origin_px is None or reference.origin_px is None:
        _check_same_crop(calibration, roi, reference, name)
    return shift_px(roi, reference)


def is_placed(calibration: CalibrationRecord, roi: Roi, is_given: bool) -> bool:
    """Whether that shift is known, or the frames are of the scan's own size."""
    scan = scan_roi(calibration, roi)
    return is_given or roi.shape == scan.shape or None not in (roi.origin_px, scan.origin_px)


def warn_if_wider(calibration: CalibrationRecord, roi: Roi, name: str) -> None:
    """For frames whose place is not known: wherever they lie, their ends are far from any bead."""
    name_of_first, first = next(iter(calibration.channels.items()))
    size_px = channel_image(np.empty(roi.shape, bool), calibration.settings.channels[name_of_first]).shape[
        ::-1
    ]
    if first.coverage and np.any(size_px > np.ptp(first.coverage.bounds_px, axis=0)):
        warn(
            "field",
            f"{name} is {1e-3 * max(size_px) * first.spline.pixel_nm:.0f} µm wide, far more than the beads "
            "that the calibration was measured on span. The PSF may differ toward its edges, which the "
            "uncertainties do not cover. Calibrate on beads all over the field.",
        )


def _check_same_crop(calibration: CalibrationRecord, roi: Roi, reference: Roi, name: str) -> None:
    # A crop can move about on the sensor and keep its size; frames that start at its corner seldom do.
    may_have_moved = any(one.origin_px not in (None, (0, 0)) for one in calibration.rois)
    if roi.shape == reference.shape and not (may_have_moved and calibration.varies_over_field):
        return
    counted = (
        "the scan's corner, as the scan had no origin" if reference.origin_px is None else "the sensor's"
    )
    advice = f"Give the column and row of its first pixel with --origin-px X,Y, counted from {counted}."
    problem = f"It is not known where {name} lies against the calibration's scan"
    if reason := _why_it_matters(calibration):
        raise InputError(f"{problem}, and {reason}. {advice}")
    if any(channel.region for channel in calibration.settings.channels.values()):
        warn("origin", f"{problem}, whose size is another. The regions count from its own corner. {advice}")


def _why_it_matters(calibration: CalibrationRecord) -> str | None:
    if calibration.varies_over_field:
        return "the PSF changes over the field"
    if any(channel.camera.map_shape for channel in calibration.channels.values()):
        return "the camera has maps"
    views = calibration.settings.channels.values()
    if len({(view.transpose, view.flip_x, view.flip_y) for view in views}) > 1:
        return "a mirrored channel would land beside the others"
    return None
