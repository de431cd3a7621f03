"""A retrieved model made ready to fit frames, and tried on the bead that it came from."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.scans import Plane
from tetrascope.calibration.retrieval.likelihood import Likelihood, misfit
from tetrascope.calibration.retrieval.parameters import Model
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.staircase import Drift, Staircase, localize_bead
from tetrascope.localization.frames import FrameFitter
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline


@dataclass(frozen=True, eq=False)
class BeadFitter:
    bead: Bead
    fitter: FrameFitter
    xy_nm: np.ndarray
    drift: Drift | None
    holds_depth: bool

    @classmethod
    def of(
        cls, bead: Bead, likelihood: Likelihood, model: Model, camera: CameraModel, holds_depth: bool
    ) -> "BeadFitter":
        z_um = bead.scan.z_um
        spline = PsfSpline.from_pupil(model.pupil, (z_um.min(), z_um.max()), likelihood.sensor.size)
        fitter = FrameFitter(spline, bead.scan.own(camera), misfit(likelihood.fits(model)))
        xy_nm = bead.candidate.xy_px * spline.pixel_nm + 1e3 * model.bead_xy_um
        return cls(
            bead, fitter, xy_nm, Drift.measure(bead.scan, fitter, xy_nm) if holds_depth else None, holds_depth
        )

    def staircase(self, planes: tuple[Plane, ...]) -> Staircase:
        found = localize_bead(self.bead.scan, planes, self.fitter, self.xy_nm).following(self.drift)
        return replace(found, holds_depth=self.holds_depth)

    def validated(self, planes: tuple[Plane, ...], bias: Bias) -> Staircase:
        return self.staircase(planes).corrected(bias)
