"""What tells a calibration from others, and under which keys a table keeps that."""

import hashlib

import numpy as np

from tetrascope.calibration.record import CalibrationRecord

CALIBRATION, THRESHOLD = "calibration", "false_alarms_per_frame"  # in a table's attrs
_DIGEST_LETTERS = 12  # enough to tell a lab's calibrations apart, and few enough to compare by eye


def content_digest(calibration: CalibrationRecord) -> str:
    """Of the PSFs, corrections and cameras. Tables keep it, so no new version may change it."""
    digest = hashlib.sha256()
    for channel in calibration.channels.values():
        camera = channel.camera
        for values in (
            channel.spline.knots,
            channel.spline.z_range_nm,
            channel.registration,
            *(curve.coef for curve in channel.bias.curves_nm),
            *(channel.field.coefficients.values() if channel.field else ()),
            *(camera.offset_adu, camera.adu_per_photon, camera.read_noise_adu, camera.excess_noise),
        ):
            digest.update(np.asarray(values, "<f4").tobytes())
    return digest.hexdigest()[:_DIGEST_LETTERS]
