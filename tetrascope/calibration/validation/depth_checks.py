"""The verdict's tests of how much the PSF says about z."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.findings import Finding, graded
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import PAPER_MODES
from tetrascope.optics.imaging import Imager, on_axis
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.spline import Z_MARGIN_KNOTS, PsfSpline, unit_vectors

_LOOK_ALIKE = 0.9  # the likeness above which two z count as one image
_AMBIGUOUS_SHARE = 0.05, 0.3  # above which a finding warns, and fails
_PLANES = 9
# The typical likeness of two planes. Masks made for 3D gave at most 0.7, and one for depth of field 0.9.
_LITTLE_DEPTH = 0.8


def bare_images(likelihood: Likelihood, pupil: Pupil, z_um: np.ndarray) -> np.ndarray:
    """Flat unit vectors, without what a fit could use to imitate a stage that stood still."""
    bare = replace(pupil, z_scale=1.0, residual=None, log_amplitude=np.zeros(0), aperture_na=0.0)
    bare = replace(bare, zernike_rad=pupil.zernike_rad[:PAPER_MODES])
    images = Imager(bare, likelihood.sensor, likelihood.samples).images(on_axis(z_um))
    return unit_vectors(images).reshape(len(z_um), -1)


def says_little_of_z(likelihood: Likelihood, pupil: Pupil) -> bool:
    """Whether the PSF is much the same all over the scan, and the mask alone predicts that."""
    z_um = np.linspace(likelihood.planes.z_um.min(), likelihood.planes.z_um.max(), _PLANES)
    images = bare_images(likelihood, replace(pupil, zernike_rad=pupil.zernike_rad[:1], blur_um2=0.0), z_um)
    fitted = unit_vectors(Imager(pupil, likelihood.sensor, likelihood.samples).images(on_axis(z_um)))
    pairs = np.triu_indices(_PLANES, 1)
    likenesses = [np.median((one @ one.T)[pairs]) for one in (images, fitted.reshape(_PLANES, -1))]
    return bool(np.mean(likenesses) > _LITTLE_DEPTH)


def little_depth(figures: dict) -> list[Finding]:
    problem = "This PSF says little about z: its image hardly changes over the scan."
    if "rms_error_xyz_nm" in figures:
        x_nm, y_nm, z_nm = figures["rms_error_xyz_nm"]
        problem += (
            f" Frames kept for validation are off by {z_nm:.0f} nm RMS in z, and by {x_nm:.0f} and "
            f"{y_nm:.0f} nm in x and y."
        )
    advice = (
        "The uncertainties allow for that. For 3D, use a mask that encodes depth, and scan its whole range."
    )
    return [Finding.warn("little-z", problem, advice)]


def ambiguity(spline: PsfSpline, figures: dict, has_mask: bool) -> list[Finding]:
    """Look-alike planes only warn. It fails if they confuse the bead itself, unless there is no mask."""
    share = float(np.mean(spline.look_alikes[1][Z_MARGIN_KNOTS:-Z_MARGIN_KNOTS] > _LOOK_ALIKE))
    warn, fail = _AMBIGUOUS_SHARE
    if (confused := figures["ambiguous_share"]) > warn:
        problem = (
            f"z is ambiguous: in {confused:.0%} of the frames kept for validation another z fits as well."
        )
        advice = "Check that the mask is in place; otherwise trust z on one side of the focus only."
        return graded(confused, warn, fail if has_mask else np.inf, "ambiguous-z", problem, advice)
    problem = f"z may be ambiguous for dim molecules: over {share:.0%} of the range another z looks alike."
    return graded(share, warn, np.inf, "ambiguous-z", problem, "Such rows are flagged AMBIGUOUS_Z.")
