"""Has the rig changed between two calibrations, in which modes, and is that beyond the noise?"""

import numpy as np
import pandas as pd

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.retrieval.wavefront import MAP_SAMPLES, defocus_as_zernikes, zernikes_rad
from tetrascope.errors import InputError
from tetrascope.optics.microscope import pupil_grid
from tetrascope.optics.zernike import FIRST_MODE, mode_name

SIGNIFICANT = (
    4  # standard errors; with some dozens of modes, a false alarm once in several hundred comparisons
)
_REPEATABILITY_RAD = 0.002  # what the pupil's sampling and the choice of focus leave in any retrieval
_REPEATABILITY_RADII = 2e-4  # the same for the mask's shift
_SAME_OPTICS = 0.01  # in NA and wavelength, which set the modes' scale


def compare_channels(
    before: ChannelCalibration, after: ChannelCalibration, typical_is_smooth: bool
) -> pd.DataFrame:
    """A row for each mode that both have, from Noll 5, and for the mask's shift where it is measured."""
    one, other = before.pupil.microscope, after.pupil.microscope
    if not np.allclose([one.na, one.wavelength_nm], [other.na, other.wavelength_nm], rtol=_SAME_OPTICS):
        raise InputError(
            "These calibrations have different NA or wavelength, so their modes cannot be compared."
        )
    if before.pupil.mask.known != after.pupil.mask.known:
        raise InputError(
            "One calibration had the mask's map and the other had not. Calibrate both with the same settings."
        )
    count = min(len(channel.zernike_error_rad) for channel in (before, after))
    first, second = (_coefficients_rad(channel, count, typical_is_smooth) for channel in (before, after))
    variance = (
        before.zernike_error_rad[:count] ** 2
        + after.zernike_error_rad[:count] ** 2
        + 2 * _REPEATABILITY_RAD**2
    )
    # Where the scan was centred is no property of the rig: take true defocus out of the change.
    defocus = defocus_as_zernikes(one, count) / defocus_as_zernikes(one, count)[0]
    second, variance = second - (second[0] - first[0]) * defocus, variance + variance[0] * defocus**2
    rows: list[tuple] = [
        (f"{noll} {mode_name(noll)}", "rad RMS", first[i], second[i], np.sqrt(variance[i]))
        for i, noll in enumerate(range(FIRST_MODE, FIRST_MODE + count))
        if i
    ]
    if before.pupil.mask.known and one.pupil_radius_um:
        error = np.sqrt(before.mask_shift_error**2 + after.mask_shift_error**2 + 2 * _REPEATABILITY_RADII**2)
        values_um = one.pupil_radius_um * np.array([before.pupil.mask_shift, after.pupil.mask_shift, error])
        rows += [
            (f"mask shift {axis}", "µm", *values) for axis, values in zip("ξη", values_um.T, strict=True)
        ]
    table = pd.DataFrame(rows, columns=["quantity", "unit", "before", "after", "error"])
    table.insert(4, "change", table["after"] - table["before"])
    return table.assign(significant=abs(table["change"]) > SIGNIFICANT * table["error"])


def _coefficients_rad(channel: ChannelCalibration, count: int, typical_is_smooth: bool) -> np.ndarray:
    """Each blind retrieval picks its own typical mask, so only mask and aberration
    together can be compared.
    """
    pupil, grid = channel.pupil, pupil_grid(MAP_SAMPLES)
    coefficients = zernikes_rad(pupil)[:count]
    if pupil.mask.known or not typical_is_smooth:
        return coefficients
    return coefficients + grid.project(pupil.mask.phase_at(*pupil.mask_coordinates(grid)), FIRST_MODE, count)
