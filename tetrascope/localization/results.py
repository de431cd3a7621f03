"""What a fit returns, and the flags that mark a doubtful one."""

import enum

import numpy as np

from tetrascope.localization.kernel import BACKGROUND, PHOTONS, X, Y, Z
from tetrascope.psf.spline import PsfSpline

# Columns that follow an emitter's five in the kernels' rows. Variances and losses are for Poisson noise.
VARIANCE, PEARSON, PIXELS, LIGHT, MARGIN, CONVERGED, CROWDING, SATURATED, CLUTTER, ROW_LENGTH = (
    5,
    *range(9, 18),
)
_AMBIGUOUS_LOSS = 6.0  # a log-likelihood ratio below this lets the wrong z win about once in 3000 fits

FIT = np.dtype(
    [
        *[(name, "f8") for name in ("x_nm", "y_nm", "z_nm", "photons", "background_photons")],
        *[(name, "f8") for name in ("crlb_x_nm", "crlb_y_nm", "crlb_z_nm", "crlb_photons", "chi2")],
        ("flags", "i8"),
    ]
)


class Flag(enum.IntEnum):  # not IntFlag, which pandas takes for a sequence
    """Bits of a table's `flags` column. A row with none set is sound."""

    NOT_CONVERGED = 1
    POOR_FIT = 2  # the residual is well above the noise and the calibration's own misfit
    OUT_OF_RANGE = 4  # z lies outside the calibrated range
    AT_EDGE = 8  # over a third of the light misses the usable pixels
    CROWDED = 16  # neighbours more than double an uncertainty
    AMBIGUOUS_Z = 32  # another z, or another place nearby, fits nearly as well
    SATURATED = 64
    FAINT = (
        128  # no clearer than noise, or than the frame's unexplained structure, can be: perhaps no emitter
    )
    OTHER_PSF = 256  # the movie as a whole does not look like the calibration


def to_fits(rows: np.ndarray, spline: PsfSpline, excess_noise: float, misfit: float) -> np.ndarray:
    """Kernel rows as a FIT array in nm.

    `misfit` is the calibration's: its relative error on the bead's image.
    """
    fits = np.zeros(len(rows), FIT)
    sigma = np.sqrt(excess_noise * abs(rows[:, VARIANCE : VARIANCE + 4]))
    fits["x_nm"], fits["y_nm"] = (rows[:, X] + 0.5) * spline.pixel_nm, (rows[:, Y] + 0.5) * spline.pixel_nm
    fits["z_nm"] = spline.z_nm(rows[:, Z])
    fits["photons"], fits["background_photons"] = rows[:, PHOTONS], rows[:, BACKGROUND]
    fits["crlb_x_nm"], fits["crlb_y_nm"] = sigma[:, X] * spline.pixel_nm, sigma[:, Y] * spline.pixel_nm
    fits["crlb_z_nm"], fits["crlb_photons"] = sigma[:, Z] * spline.step_z_nm, sigma[:, PHOTONS]
    freedom = np.maximum(rows[:, PIXELS] - 5, 1)
    fits["chi2"] = rows[:, PEARSON] / excess_noise / freedom

    strength = (fits["photons"] / fits["crlb_photons"]) ** 2
    # Noise at low counts has long tails, and the noise model is itself only known to some per cent.
    tolerated = 1.2 + 10 / np.sqrt(freedom) + (2 * misfit + 0.05) ** 2 * strength / freedom
    low_nm, high_nm = spline.z_range_nm
    outside_nm = np.maximum(low_nm - fits["z_nm"], fits["z_nm"] - high_nm)
    doubts = {
        Flag.NOT_CONVERGED: rows[:, CONVERGED] == 0,
        Flag.POOR_FIT: ~(fits["chi2"] < tolerated),
        Flag.OUT_OF_RANGE: outside_nm > spline.step_z_nm,
        Flag.AT_EDGE: rows[:, LIGHT] < 0.65 * spline.light[np.rint(rows[:, Z]).astype(int)],
        Flag.CROWDED: rows[:, CROWDING] > 4,
        Flag.AMBIGUOUS_Z: rows[:, MARGIN] / excess_noise
        < _AMBIGUOUS_LOSS * np.maximum(fits["chi2"], 1) + misfit**2 * strength,
        Flag.SATURATED: rows[:, SATURATED] > 0,
        Flag.FAINT: ~(strength > np.maximum(rows[:, CLUTTER], 5) ** 2),
    }
    fits["flags"] = sum(int(flag) * where for flag, where in doubts.items())
    return fits


def positions_nm(fits: np.ndarray) -> np.ndarray:
    """`[fit, axis]`."""
    return np.column_stack([fits[f"{axis}_nm"] for axis in "xyz"])


def crlbs_nm(fits: np.ndarray) -> np.ndarray:
    return np.column_stack([fits[f"crlb_{axis}_nm"] for axis in "xyz"])
