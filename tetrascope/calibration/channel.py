"""What calibrating gives for one channel."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tetrascope.calibration.field.coverage import Coverage
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.retrieval import wavefront
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.optics.field import FieldVariation, mask_distance_mm
from tetrascope.optics.pupil import Pupil
from tetrascope.optics.zernike import FIRST_MODE, peak_to_valley
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline

_CHANCE_SIGMAS = 2.0  # of a measured variance; only what exceeds them is the model's error
_BOUND_SPREAD = 0.1  # the bound varies with z, so that its mean square is above its squared mean
_LAST_PAPER_NOLL = 15  # the paper gives its modes peak to valley


def _excess_nm(figures: dict) -> np.ndarray:
    if "rms_error_xyz_nm" not in figures:
        return np.zeros(3)
    rms_nm, bound_nm = np.array(figures["rms_error_xyz_nm"]), np.array(figures["crlb_xyz_nm"])
    chance = 1 + _CHANCE_SIGMAS * np.sqrt(2 / figures["frames"]) + _BOUND_SPREAD
    return np.sqrt(np.maximum(rms_nm**2 - chance * bound_nm**2, 0))


@dataclass(frozen=True, eq=False)
class Gallery:
    """The first bead's planes in photons, `[plane, y, x]`, for people to compare."""

    z_um: np.ndarray
    measured: np.ndarray
    retrieved: np.ndarray
    theoretical: np.ndarray


@dataclass(frozen=True, eq=False)
class ChannelCalibration:
    pupil: Pupil
    spline: PsfSpline
    bias: Bias
    camera: CameraModel
    misfit: float  # the model's RMS error on the bead's images beyond the noise, relative to the signal
    zernike_error_rad: np.ndarray  # standard errors, from Noll 4
    mask_shift_error: np.ndarray  # in pupil radii
    findings: tuple[Finding, ...]
    details: dict  # for summary.json: the model chosen, beads, validation figures, drift
    gallery: Gallery
    staircase: Staircase  # of frames that were not fitted, corrected for bias
    bias_points_nm: np.ndarray  # what the bias was fitted to: rows of (z, error in x, y, z)
    # From the channel's own image to the table's coordinates, in nm: (x, y, z) = registration @ (x, y, z, 1).
    registration: np.ndarray = dataclasses.field(default_factory=lambda: np.eye(3, 4))
    field: FieldVariation | None = None  # `pupil` and `spline` hold at its centre
    # (x, y) of the beads used, in the channel's image; none where that is not known.
    beads_px: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))

    def pupil_at(self, xy_px: np.ndarray) -> Pupil:
        return self.field.applied(self.pupil, xy_px) if self.field else self.pupil

    def with_pupil(self, pupil: Pupil) -> "ChannelCalibration":
        """With another pupil at the centre, and the same changes over the field."""
        spline = PsfSpline.from_pupil(pupil, self.spline.z_range_um, self.spline.width_px)
        return dataclasses.replace(self, pupil=pupil, spline=spline)

    @cached_property
    def coverage(self) -> Coverage | None:
        return Coverage(self.beads_px, self.spline.pixel_nm) if len(self.beads_px) else None

    @property
    def model_error_nm(self) -> np.ndarray:
        """In x, y and z: how much further off held-out frames and beads were than noise explains."""
        return np.maximum(
            *(_excess_nm(self.details.get(key) or {}) for key in ("validation", "held_out_beads"))
        )

    @property
    def zernike_rad(self) -> dict[int, float]:
        """Noll index to coefficient, each mode of unit RMS."""
        return dict(enumerate(wavefront.zernikes_rad(self.pupil).tolist(), FIRST_MODE))

    @property
    def mask_shift_um(self) -> list[float] | None:
        """(Δξ, Δη) of Eq. 11: the mask's centre sits at minus this. None without a relay focal length."""
        return self._in_um(self.pupil.mask_shift)

    def _in_um(self, in_radii: np.ndarray) -> list[float] | None:
        radius_um = self.pupil.microscope.pupil_radius_um
        return (in_radii * (radius_um or 0)).tolist() if radius_um or not in_radii.any() else None

    def summary(self) -> dict:
        pupil, camera = self.pupil, self.camera.typical()
        camera_fields = ("offset_adu", "adu_per_photon", "read_noise_adu", "excess_noise", "sources")
        return {
            "zernike_rad": {str(noll): value for noll, value in self.zernike_rad.items()},
            "zernike_error_rad": {
                str(j): error for j, error in enumerate(self.zernike_error_rad.tolist(), FIRST_MODE)
            },
            "zernike_peak_to_valley_rad": {
                str(j): c * peak_to_valley(j) for j, c in self.zernike_rad.items() if j <= _LAST_PAPER_NOLL
            },
            "mask_shift_um": self.mask_shift_um,
            "mask_shift_error_um": self._in_um(self.mask_shift_error),
            "mask_shape_known": pupil.mask.known,
            "mask_rotation_deg": float(np.degrees(pupil.mask_rotation_rad)),
            "mask_scale": pupil.mask_scale,
            "effective_na": pupil.effective_na,
            "focus_offset_um": wavefront.focus_offset_um(pupil),
            "z_scale": pupil.z_scale,
            "blur_nm": 1e3 * float(np.sqrt(max(pupil.blur_um2, 0))),
            "vectorial": pupil.vectorial,
            "z_range_nm": list(self.spline.z_range_nm),
            "misfit": self.misfit,
            "camera": {name: getattr(camera, name) for name in camera_fields},
            "mask_distance_mm": mask_distance_mm(self.pupil, self.field),
            "registration": self.registration.tolist(),
        } | self.details
