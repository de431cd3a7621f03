"""Where the mask sits, from a scan short enough to repeat while its screws are turned."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.pipeline import ChannelJob
from tetrascope.calibration.retrieval.growth import refit
from tetrascope.calibration.retrieval.likelihood import misfit
from tetrascope.calibration.retrieval.wavefront import standard_errors
from tetrascope.errors import CalibrationError, InputError
from tetrascope.live.sweep import Sweeper

_PLANES, _FRAMES_PER_STEP = 9, 2  # few, so that it keeps up with the screws
_WORST_MISFIT = 0.3  # near where a calibration fails as a poor fit
_RANGE_SHARE = 0.8  # of the calibration scan's range


@dataclass(frozen=True)
class MaskOffset:
    move_um: tuple[float, float]  # what centres the mask, along ξ (the image's x) and η (its y)
    error_um: float


def measure_mask_offset(sweeper: Sweeper, job: ChannelJob) -> MaskOffset:
    microscope = job.nominal.microscope
    if not job.nominal.mask.known or not microscope.pupil_radius_um:
        raise InputError(
            "Aligning needs the mask's own map and optics.relay_focal_length_mm: without them a shift of "
            "the mask "
            "cannot be told from coma. Add both to the settings."
        )
    with sweeper.rig.focus_unlocked():
        scan = sweeper.sweep(
            "Aligning",
            sweeper.rig.z_um + _RANGE_SHARE * sweeper.offsets_um(_PLANES),
            job.name,
            _FRAMES_PER_STEP,
        )
    likelihood, found = job.retrieve_only(scan)
    found, fisher = refit(likelihood, found, job.settings.analysis.max_iterations)
    if not found.converged or misfit(likelihood.fits(found.model)) > _WORST_MISFIT:
        raise CalibrationError(
            "This scan does not fit the mask. Focus on a single bead, and keep the mask still while it runs."
        )
    error = standard_errors(likelihood, found.model, found.free, fisher)["mask_shift"]
    xi, eta = (
        found.model.pupil.mask_shift * microscope.pupil_radius_um
    )  # by Eq. 11 the centre is at minus this
    return MaskOffset((float(xi), float(eta)), float(np.max(error) * microscope.pupil_radius_um))
