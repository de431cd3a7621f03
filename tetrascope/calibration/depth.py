"""A coverslip calibration carried into the sample: the PSF of each true height, at a given focus."""

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.validation.bias import Bias
from tetrascope.errors import InputError
from tetrascope.optics.imaging import Imager, Sensor, View, samples_for
from tetrascope.optics.pupil import Pupil
from tetrascope.parallel import thread_map
from tetrascope.psf.spline import (
    Z_MARGIN_KNOTS,
    Drawing,
    PsfSpline,
    unit_vectors,
)

MAX_FOCUS_DEPTH_UM = 30  # the pupil needs more samples the deeper the focus
_LEAST_SAMPLES = 192  # the phase is steep near the critical angle
_TYPICAL_RAY = 0.7  # of the aperture: half the pupil's area lies inside it
_LEAST_HEIGHT_UM = 0.5  # of the calibrated range, that must lie inside the sample
_LEAST_SLOPE = 0.5  # a poor match of planes must not inflate the z bias


def heights_in_range_um(
    pupil: Pupil, z_range_nm: tuple[float, float], focus_depth_um: float
) -> tuple[float, float]:
    """The heights whose defocus lies within the calibrated range, by the ray at 70% of the aperture."""
    microscope = pupil.microscope
    rho = np.array(_TYPICAL_RAY * microscope.propagating_na / microscope.na)
    in_oil, in_sample = (
        n * (1 - microscope.cosine(rho, n).real)
        for n in (microscope.immersion_index, microscope.sample_index)
    )
    low, high = (
        pupil.height_um + (1e-3 * np.array(z_range_nm) + focus_depth_um) * pupil.z_scale * in_oil / in_sample
    )
    if abs(focus_depth_um) > MAX_FOCUS_DEPTH_UM or not high > _LEAST_HEIGHT_UM:
        raise InputError(
            f"A focus depth of {focus_depth_um:g} µm is not usable: it must keep some of the calibrated "
            "range inside the "
            f"sample, and be at most {MAX_FOCUS_DEPTH_UM} µm. It counts from the scan's middle, positive "
            "into the sample."
        )
    return max(float(low), 0.0), float(high)


def z_range_at_nm(calibration: CalibrationRecord, focus_depth_um: float | None) -> tuple[float, float]:
    """That of the first channel's rows."""
    if focus_depth_um is None:
        return calibration.z_range_nm
    channel = next(iter(calibration.channels.values()))
    low_um, high_um = heights_in_range_um(channel.pupil, channel.spline.z_range_nm, focus_depth_um)
    return 1e3 * low_um, 1e3 * high_um


def depth_drawing(channel: ChannelCalibration, pupil: Pupil, focus_depth_um: float) -> Drawing:
    """With z as height above the coverslip."""
    reach_um = 1e-3 * max(map(abs, channel.spline.z_range_nm)) + abs(focus_depth_um) / 2
    samples = max(samples_for(pupil, reach_um, 2 * channel.spline.width_px), _LEAST_SAMPLES)

    def draw(sensor: Sensor, heights_um: np.ndarray) -> np.ndarray:
        imager, at_um = Imager(pupil, sensor, samples), np.array([0, 0, -focus_depth_um])
        return np.array(
            thread_map(lambda height_um: View(imager.at_height(height_um), at_um).image, heights_um)
        )

    return draw


def at_depth(channel: ChannelCalibration, focus_depth_um: float) -> tuple[PsfSpline, Bias]:
    """A spline whose z is height above the coverslip, and the calibration's bias moved onto that scale."""
    range_um = heights_in_range_um(channel.pupil, channel.spline.z_range_nm, focus_depth_um)
    draw = depth_drawing(channel, channel.pupil, focus_depth_um)
    spline = PsfSpline.from_drawing(draw, range_um, channel.spline.width_px, channel.spline.pixel_nm)
    return spline, _moved_bias(channel, spline)


def _moved_bias(channel: ChannelCalibration, deep: PsfSpline) -> Bias:
    """Each height gets the bias of the calibration plane that looks most like it."""
    knots = np.arange(Z_MARGIN_KNOTS, len(deep.knots) - Z_MARGIN_KNOTS)
    ours, theirs = (
        unit_vectors(s.planes[:, ::2, ::2]).reshape(len(s.knots), -1) for s in (deep, channel.spline)
    )
    heights_nm = deep.z_nm(knots)
    slope, intercept = np.polyfit(heights_nm, channel.spline.z_nm((ours[knots] @ theirs.T).argmax(axis=1)), 1)
    return Bias.fit(
        heights_nm, channel.bias.at(slope * heights_nm + intercept) / [1, 1, max(slope, _LEAST_SLOPE)]
    )
