"""The precision to expect from one molecule, which is far dimmer than the bead that was calibrated on."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.optics.crlb import fisher_matrix
from tetrascope.psf.spline import Z_MARGIN_KNOTS, PsfSpline, kept_with_spline

# From a fluorescent protein to a bright dye, and from a clean coverslip to a cell.
PHOTONS, BACKGROUNDS_PHOTONS = (1000, 3000, 10_000), (5, 20, 100)
USUAL_PHOTONS, USUAL_BACKGROUND_PHOTONS = 3000, 20
_PLANES = 21
_LEAST_SIGMAS = 7.0  # of its photons: in simulations, most brighter molecules give a sound row
_RIDGE = 1e-20  # an image that says nothing of z gives a vast bound, not a singular matrix
_VALUE, _SLOPE = np.array([1, 4, 1]) / 6, np.array([-1, 0, 1]) / 2  # of a cubic B-spline at its knots


@dataclass(frozen=True, eq=False)
class MoleculePrecision:
    """Of a lone molecule on an even background, as the calibration's tables count photons."""

    photons: float
    background_photons: float
    z_nm: np.ndarray
    xyz_nm: np.ndarray  # `[z, axis]`, standard deviations; NaN where it is too dim to be found surely

    @property
    def found_share(self) -> float:
        """Of the calibrated range."""
        return float(np.isfinite(self.xyz_nm[:, 0]).mean())

    @property
    def median_xyz_nm(self) -> list[float] | None:
        """Over the z at which it is found."""
        return np.nanmedian(self.xyz_nm, axis=0).tolist() if self.found_share else None

    def summary(self) -> dict:
        return {
            "photons": self.photons,
            "background_photons": self.background_photons,
            "found_share": self.found_share,
            "median_xyz_nm": self.median_xyz_nm,
        }


def molecule_precisions(channel: ChannelCalibration) -> list[MoleculePrecision]:
    """For each typical light: the Cramér-Rao bound (Eq. 14) of the fitted PSF, with the model's own error."""
    camera, found = channel.camera.typical(), []
    z_nm, bounds = _bounds(channel.spline, float(camera.floor_photons), camera.excess_noise)
    for (photons, background), sigmas in bounds.items():
        xyz_nm = np.hypot(sigmas[:, :3], channel.model_error_nm)
        xyz_nm[photons < _LEAST_SIGMAS * sigmas[:, 3]] = np.nan
        found.append(MoleculePrecision(photons, background, z_nm, xyz_nm))
    return found


@kept_with_spline
def _bounds(
    spline: PsfSpline, floor_photons: float, excess_noise: float
) -> tuple[np.ndarray, dict[tuple[int, int], np.ndarray]]:
    """Each z in nm; and for each light, the least standard deviations of x, y, z and photons, `[z, 4]`."""
    (z_nm, images), bounds = _images(spline), {}
    for photons, background in itertools.product(PHOTONS, BACKGROUNDS_PHOTONS):
        variances = excess_noise * (photons * np.maximum(images[:, 3], 0) + background + floor_photons)
        inverses = np.linalg.inv(np.add(list(map(fisher_matrix, images, variances)), _RIDGE * np.eye(5)))
        sigmas = np.sqrt(abs(np.diagonal(inverses, axis1=1, axis2=2)))
        bounds[photons, background] = sigmas[:, :4] / [photons, photons, photons, 1]
    return z_nm, bounds


def _images(spline: PsfSpline) -> tuple[np.ndarray, np.ndarray]:
    """Each z in nm, and there one photon's image by x, y and z in nm, the image, and ones: `[z, 5, y, x]`."""
    inside = np.arange(Z_MARGIN_KNOTS, len(spline.knots) - Z_MARGIN_KNOTS)
    knots = inside[spaced_indices(len(inside), _PLANES)]
    around = spline.knots[knots[:, None] + [-1, 0, 1]]

    def filtered(in_x: np.ndarray, in_y: np.ndarray, in_z: np.ndarray) -> np.ndarray:
        rows = ndimage.correlate1d(np.einsum("k,zkyx->zyx", in_z, around), in_y, axis=1)[:, 1::2]
        return ndimage.correlate1d(rows, in_x, axis=2)[:, :, 1::2]

    across, along = 2 * _SLOPE / spline.pixel_nm, _SLOPE / spline.step_z_nm
    image = filtered(_VALUE, _VALUE, _VALUE)
    moved = (
        filtered(across, _VALUE, _VALUE),
        filtered(_VALUE, across, _VALUE),
        filtered(_VALUE, _VALUE, along),
    )
    return spline.z_nm(knots), np.stack([*moved, image, np.ones_like(image)], axis=1)
