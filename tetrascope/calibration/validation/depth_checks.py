"""The verdict's tests of how much the PSF says about z."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.findings import Finding
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import PAPER_MODES
from tetrascope.optics.imaging import Imager, on_axis
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.spline import LOOK_ALIKE, Z_MARGIN_KNOTS, PsfSpline

_AMBIGUOUS_SHARE = 0.05  # of the range, above which a finding warns
_PLANES = 9
# The typical likeness of two planes. Masks made for 3D gave at most 0.7, and one for depth of field 0.9.
_LITTLE_DEPTH = 0.8


def bare_images(likelihood: Likelihood, pupil: Pupil, z_um: np.ndarray) -> np.ndarray:
    """Without what a fit could use to imitate a stage that stood still."""
    bare = replace(pupil, z_scale=1.0, residual=None, log_amplitude=np.zeros(0), aperture_na=0.0)
    bare = replace(bare, zernike_rad=pupil.zernike_rad[:PAPER_MODES])
    return Imager(bare, likelihood.sensor, likelihood.samples).images(on_axis(z_um))


def says_little_of_z(likelihood: Likelihood, pupil: Pupil) -> bool:
    """Whether the PSF is much the same all over the scan, and the mask alone predicts that."""
    z_um = np.linspace(likelihood.planes.z_um.min(), likelihood.planes.z_um.max(), _PLANES)
    images = bare_images(likelihood, replace(pupil, zernike_rad=pupil.zernike_rad[:1], blur_um2=0.0), z_um)
    fitted = Imager(pupil, likelihood.sensor, likelihood.samples).images(on_axis(z_um))
    likeness = [
        np.corrcoef(one.reshape(_PLANES, -1))[np.triu_indices(_PLANES, 1)] for one in (images, fitted)
    ]
    return bool(np.median(likeness, axis=1).mean() > _LITTLE_DEPTH)


def little_depth(figures: dict) -> list[Finding]:
    problem = "This PSF says little about z: its image hardly changes over the scan."
    if "rms_error_xyz_nm" in figures:
        x_nm, y_nm, z_nm = figures["rms_error_xyz_nm"]
        problem += (
            f" Frames kept for validation, of {figures['photons']:,.0f} photons, are off by {z_nm:.0f} nm "
            f"RMS in z, and by {x_nm:.0f} and {y_nm:.0f} nm in x and y. In {figures['ambiguous_share']:.0%} "
            "of them another z fits as well, and that is more common in dim molecules."
        )
    advice = (
        "The uncertainties allow for that. For 3D, use a mask that encodes depth, and scan its whole range."
    )
    return [Finding.warn("little-z", problem, advice)]


def ambiguity(spline: PsfSpline, figures: dict) -> list[Finding]:
    """It only warns. Whether the bead itself is put at a wrong z is for the validation to say."""
    look_alikes = spline.look_alikes[1][Z_MARGIN_KNOTS:-Z_MARGIN_KNOTS] > LOOK_ALIKE
    if (share := max(float(look_alikes.mean()), figures["ambiguous_share"])) <= _AMBIGUOUS_SHARE:
        return []
    problem = f"z can be ambiguous: over {share:.0%} of the range another z gives a similar image."
    advice = "Rows in doubt are flagged AMBIGUOUS_Z. Without a mask, trust z on one side of the focus only."
    return [Finding.warn("ambiguous-z", problem, advice)]
