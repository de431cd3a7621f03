"""A calibration of the simulated rig, set against what was hidden from it."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.retrieval.wavefront import zernikes_rad
from tetrascope.simulation.scene import Simulation
from tetrascope.workflows.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Score:
    found_zernike_rad: np.ndarray  # from Noll 4
    true_zernike_rad: np.ndarray
    found_shift_um: np.ndarray
    true_shift_um: np.ndarray

    @property
    def wavefront_error_rad(self) -> float:
        return float(np.linalg.norm(self.found_zernike_rad - self.true_zernike_rad))

    @property
    def shift_error_um(self) -> float:
        return float(np.linalg.norm(self.found_shift_um - self.true_shift_um))


def score(simulation: Simulation, calibration: Calibration, name: str) -> Score:
    """The true wavefront is taken where the calibration has its z = 0: at its first bead, mid-scan."""
    channel, truth = calibration.channels[name], simulation.pupils[name]
    beads = simulation.seen_in(
        name, simulation.emitters(calibration.middle_stage_um, channel.staircase.time_s.min())
    )
    bead = beads[np.linalg.norm(1e3 * beads[:, :2] - channel.details["bead_xy_nm"], axis=1).argmin()]
    if variation := simulation.variations[name]:
        truth = variation.applied(truth, 1e3 * bead[:2] / truth.microscope.pixel_nm)
    found, true = zernikes_rad(channel.pupil), zernikes_rad(replace(truth, focus_um=truth.focus_um + bead[2]))
    found, true = (np.pad(values, (0, max(len(found), len(true)) - len(values))) for values in (found, true))
    radius_um = truth.microscope.pupil_radius_um or 0
    return Score(found, true, channel.pupil.mask_shift * radius_um, truth.mask_shift * radius_um)
