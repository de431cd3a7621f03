"""What a fit returns, and the flags that mark a doubtful one."""

import enum

import numpy as np
from scipy.spatial import KDTree

from tetrascope.localization.kernels.render import PHOTONS, X, Y, Z
from tetrascope.psf.spline import PsfSpline

_AMBIGUOUS_CHI2 = 12.0  # a lead below this lets the wrong z win about once in 3000 fits
_LEAST_PHOTON_SIGMAS = 2.0  # other frames may vouch for a place, but not for light that this one lacks
_LEAST_LIGHT = 0.65  # of the image, on usable pixels
_CROWDED_VARIANCE = 16.0  # four times the uncertainty
# A fit is poor beyond all of these: a noise law that is known to some per cent, noise whose tails are long at
# low counts, and a model that is a little worse for a molecule than for its own bead.
_NOISE_CHI2, _CHI2_SIGMAS, _LEAST_MISFIT = 1.2, 7.07, 0.05
# A crowd is unsolved where, of so many nearest rows, this share is in doubt and overlaps others by so much.
_CROWD_ROWS, _CROWD_DOUBT, _CROWD_OVERLAP = 30, 0.45, 0.05

# What the kernels measure of an emitter, in their units; see `kernels.state.EMITTER`.
MEASUREMENT = np.dtype(
    [
        ("parameters", "f8", 4),
        ("variance", "f8", 4),  # the Cramér-Rao bound
        (
            "full_variance",
            "f8",
            4,
        ),  # with the background's structure, the model's errors and a hidden partner
        *[
            (name, "f8")
            for name in (
                "background",
                "evidence",
                "clutter",
                "margin",
                "overlap",
                "other_evidence",
                "crowding",
                "pearson",
                "pixels",
                "light",
            )
        ],
        *[(name, "?") for name in ("converged", "saturated", "faint")],
    ]
)

FIT = np.dtype(
    [
        *[(name, "f8") for name in ("x_nm", "y_nm", "z_nm", "photons", "background_photons")],
        *[(name, "f8") for name in ("crlb_x_nm", "crlb_y_nm", "crlb_z_nm", "crlb_photons", "chi2")],
        ("flags", "i8"),
    ]
)


class Flag(enum.IntEnum):  # not IntFlag, which pandas takes for a sequence
    """Bits of a table's `flags` column. A row with none set is sound.

    Examples
    --------
    >>> from tetrascope import Flag
    >>> [flag.name for flag in Flag if 40 & flag]
    ['AT_EDGE', 'AMBIGUOUS_Z']
    """

    NOT_CONVERGED = 1  #: The fit did not settle
    POOR_FIT = 2  #: The residual is well above the noise and the calibration's own misfit
    OUT_OF_RANGE = 4  #: z lies outside the calibrated range
    AT_EDGE = 8  #: Over a third of the light misses the usable pixels
    CROWDED = 16  #: Neighbours raise an uncertainty more than fourfold
    AMBIGUOUS_Z = 32  #: Another z, or another place nearby, fits nearly as well
    SATURATED = 64  #: Clipped pixels were left out of the fit, so its photons are unreliable
    FAINT = 128  #: No clearer than noise, or than the structure around it, can be: perhaps no emitter
    OTHER_PSF = 256  #: The movie as a whole does not look like the calibration
    TOO_DENSE = 512  #: Most emitters around it overlap so much that they are in doubt
    OUTSIDE_FIELD = 1024  #: Far beyond the beads that the calibration was measured on


def to_fits(found: np.ndarray, spline: PsfSpline, misfit: float) -> np.ndarray:
    """MEASUREMENT records as a FIT array in nm.

    `misfit` is the calibration's: its relative error on the bead's image.
    """
    fits, at, sigma = np.zeros(len(found), FIT), found["parameters"], np.sqrt(found["variance"])
    fits["x_nm"], fits["y_nm"] = (at[:, X] + 0.5) * spline.pixel_nm, (at[:, Y] + 0.5) * spline.pixel_nm
    fits["z_nm"] = spline.z_nm(at[:, Z])
    fits["photons"], fits["background_photons"] = at[:, PHOTONS], found["background"]
    fits["crlb_x_nm"], fits["crlb_y_nm"] = sigma[:, X] * spline.pixel_nm, sigma[:, Y] * spline.pixel_nm
    fits["crlb_z_nm"], fits["crlb_photons"] = sigma[:, Z] * spline.step_z_nm, sigma[:, PHOTONS]
    freedom = np.maximum(found["pixels"] - 5, 1)
    fits["chi2"] = found["pearson"] / freedom

    model_error = (2 * misfit + _LEAST_MISFIT) ** 2 * (found["evidence"] + found["other_evidence"])
    tolerated = _NOISE_CHI2 + _CHI2_SIGMAS * np.sqrt(2) / np.sqrt(freedom) + model_error / freedom
    low_nm, high_nm = spline.z_range_nm
    doubts = {
        Flag.NOT_CONVERGED: ~found["converged"],
        Flag.POOR_FIT: ~(fits["chi2"] < tolerated),
        Flag.OUT_OF_RANGE: np.maximum(low_nm - fits["z_nm"], fits["z_nm"] - high_nm) > spline.step_z_nm,
        Flag.AT_EDGE: found["light"] < _LEAST_LIGHT,
        Flag.CROWDED: found["crowding"] > _CROWDED_VARIANCE,
        Flag.AMBIGUOUS_Z: found["margin"] < _AMBIGUOUS_CHI2,
        Flag.SATURATED: found["saturated"],
        Flag.FAINT: found["faint"] | ~(fits["photons"] > _LEAST_PHOTON_SIGMAS * fits["crlb_photons"]),
    }
    fits["flags"] = sum(int(flag) * where for flag, where in doubts.items())
    fits["flags"][_in_unsolved_crowd(found, fits["flags"])] |= Flag.TOO_DENSE
    return fits


def _in_unsolved_crowd(found: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Where most rows of a crowd are in doubt, one in eight of the others is false too."""
    doubtful = (flags & (Flag.FAINT | Flag.AMBIGUOUS_Z) > 0) & (found["overlap"] > _CROWD_OVERLAP)
    if np.count_nonzero(doubtful) <= _CROWD_DOUBT * _CROWD_ROWS or len(found) < _CROWD_ROWS:
        return np.zeros(len(found), bool)
    places = found["parameters"][:, :2]
    around = KDTree(places).query(places, _CROWD_ROWS)[1]
    return (doubtful[around].mean(axis=1) > _CROWD_DOUBT) & (found["overlap"] > _CROWD_OVERLAP / 2)


def with_model_error(fits: np.ndarray, error_nm: np.ndarray) -> np.ndarray:
    """FIT rows whose uncertainties, changed in place, take in an independent error, `[..., axis]`."""
    for axis, error in zip("xyz", error_nm.T, strict=True):
        fits[f"crlb_{axis}_nm"] = np.hypot(fits[f"crlb_{axis}_nm"], error)
    return fits


def positions_nm(fits: np.ndarray) -> np.ndarray:
    """`[fit, axis]`."""
    return np.column_stack([fits[f"{axis}_nm"] for axis in "xyz"])


def crlbs_nm(fits: np.ndarray) -> np.ndarray:
    return np.column_stack([fits[f"crlb_{axis}_nm"] for axis in "xyz"])
