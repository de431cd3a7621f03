"""Localizing each bead with the pupil, and the bias, that the other beads predict for its place."""

from dataclasses import dataclass, field, replace

import numpy as np

from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.retrieval.parameters import Model
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.first_bead import BeadFitter
from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.grid import Nodes, SplineGrid
from tetrascope.psf.spline import stage_drawing

_MOST_FRAMES = 60  # of one bead
_LEAST_FOUND = 3  # planes, for a bead to count toward the bias


def localize_left_out(
    bead: Bead, predicted: Model, first: Model, like: BeadFitter, camera: CameraModel
) -> Staircase:
    """On the inner planes that lie within the calibrated range. `like` is the first bead's fitter."""
    spline, offset_um = like.fitter.spline, predicted.pupil.focus_um - first.pupil.focus_um
    low_um, high_um = spline.z_range_um
    pupil = replace(predicted.pupil, focus_um=first.pupil.focus_um, blur_um2=first.pupil.blur_um2)
    grid = SplineGrid(Nodes((spline.redrawn(stage_drawing(pupil, spline.z_range_um, spline.width_px)),)))
    planes = [replace(plane, z_um=plane.z_um + offset_um) for plane in bead.scan.planes[1:-1]]
    planes = [plane for plane in planes if low_um <= plane.z_um <= high_um] or planes
    planes = [replace(plane, frames=plane.frames[: max(_MOST_FRAMES // len(planes), 1)]) for plane in planes]
    xy_nm = bead.candidate.xy_px * spline.pixel_nm + 1e3 * predicted.bead_xy_um
    fitter = replace(like.fitter, camera=bead.scan.own(camera), grid=grid)
    drift = like.drift if bead.scan is like.bead.scan else None
    return BeadFitter(bead, fitter, xy_nm, drift, like.holds_depth).staircase(tuple(planes))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The first bead's staircase, and those of the beads that were left out."""

    first: Staircase
    others: dict[int, Staircase] = field(default_factory=dict)

    def bias_points_nm(self, without: int | None = None) -> np.ndarray:
        """Rows of (z, error in x, y, z) at the first bead's planes: the mean of all beads.

        Where a bead truly is, is not known, so each is moved to agree with the first on average.
        """
        points = self.first.bias_points_nm
        sums, counts = points[:, 1:].copy(), np.ones(len(points))
        for other in (one.bias_points_nm for number, one in self.others.items() if number != without):
            if min(len(other), len(points)) >= _LEAST_FOUND:
                nearest = abs(other[:, :1] - points[:, 0]).argmin(axis=1)
                np.add.at(sums, nearest, other[:, 1:] - np.mean(other[:, 1:] - points[nearest, 1:], axis=0))
                np.add.at(counts, nearest, 1)
        return np.column_stack([points[:, 0], sums / counts[:, None]])

    def bias(self, without: int | None = None) -> Bias:
        if not self.first.holds_depth:  # a correction by z would only spread z's errors to x and y
            return Bias.none()
        points = self.bias_points_nm(without)
        return Bias.fit(points[:, 0], points[:, 1:])

    def figures(self) -> dict[int, dict]:
        return {number: one.corrected(self.bias(number)).figures() for number, one in self.others.items()}


def pooled(figures: list[dict]) -> dict:
    """Several beads' figures as one."""
    frames = np.array([one["frames"] for one in figures])
    total: dict = {"beads": len(figures), "frames": int(frames.sum())}
    total["lost_share"] = float(frames @ [one["lost_share"] for one in figures] / frames.sum())
    if found := [one for one in figures if "rms_error_xyz_nm" in one]:
        for key in ("rms_error_xyz_nm", "crlb_xyz_nm"):
            total[key] = np.sqrt(np.mean(np.square([one[key] for one in found]), axis=0)).tolist()
    return total
