"""Which beads to calibrate on: isolated, single, unsaturated ones that share one PSF."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.finding import Bead, Candidate, cut_out
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.retrieval import starts
from tetrascope.calibration.retrieval.likelihood import Likelihood, misfit
from tetrascope.calibration.retrieval.optimizers import levenberg_marquardt
from tetrascope.calibration.retrieval.parameters import Model
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.psf.camera import CameraModel

SATURATED, CROWDED, CLUMP, AT_EDGE, FAINT = "saturated", "has a neighbour", "clump", "at the edge", "faint"
MISMATCH, SPARE = "differs from the first bead", "not needed"
_SEVERITY = {SATURATED: 16, CLUMP: 8, CROWDED: 4, AT_EDGE: 2, FAINT: 1}  # each outweighs all lesser ones
_SPARES = 4  # more beads than wanted are cut out, since some faults show only then
_CROWDED_BOXES = 0.75  # a nearer neighbour's image reaches well into the box
_EDGE_BOXES = 0.3  # nearer the edge, much of the box lies outside the frame
_BRIGHT_SHARE = 0.5  # of the typical bead's brightness; fainter ones are not judged by sharpness
_CLUMP_SHARPNESS = 0.85  # of the sharpest bead's; a clump's image is wider than the PSF
_FAINT_SHARE = 0.3  # of the typical bead's brightness; such a bead adds little
_POSITION_PLANES = 10  # only three unknowns, so a few planes do
_POSITION_ITERATIONS = 15  # at most, for those three
_MISFIT_RATIO = 1.5  # a pupil fits the bead it came from better than any other
_MISFIT_ALLOWANCE = 0.05  # the first bead's misfit may be zero


@dataclass(frozen=True, eq=False)
class Graded:
    bead: Bead
    faults: tuple[str, ...]


def _placement_faults(candidate: Candidate, box: int) -> list[str]:
    return [CROWDED] * (candidate.neighbour_px < _CROWDED_BOXES * box) + [AT_EDGE] * (
        candidate.edge_px < _EDGE_BOXES * box
    )


def _severity(faults: list[str] | tuple[str, ...]) -> int:
    return sum(_SEVERITY[fault] for fault in faults)


def grade_beads(
    scan: BeadScan,
    candidates: list[Candidate],
    camera: CameraModel,
    box: int,
    wanted: int,
    chosen_px: tuple[float, float] | None,
) -> list[Graded]:
    """The most promising candidates, best first. With `chosen_px`, the one nearest that (x, y) alone."""
    if chosen_px is None:
        short_list = sorted(candidates, key=lambda candidate: _severity(_placement_faults(candidate, box)))[
            : wanted + _SPARES
        ]
    else:
        short_list = [
            min(
                candidates,
                key=lambda candidate: np.hypot(candidate.x_px - chosen_px[0], candidate.y_px - chosen_px[1]),
            )
        ]
    beads = cut_out(scan, short_list, candidates, camera, box)
    faults = [
        _placement_faults(bead.candidate, box) + [SATURATED] * (bead.saturated_share > 0) for bead in beads
    ]
    sound = [bead for bead, own in zip(beads, faults, strict=True) if not own] or beads
    typical = np.median([bead.candidate.brightness for bead in sound])
    sharpest = max(bead.sharpness for bead in sound if bead.candidate.brightness >= _BRIGHT_SHARE * typical)
    for bead, own in zip(beads, faults, strict=True):
        own += [CLUMP] * bool(
            bead.sharpness < _CLUMP_SHARPNESS * sharpest
            and bead.candidate.brightness > _BRIGHT_SHARE * typical
        )
        own += [FAINT] * bool(bead.candidate.brightness < _FAINT_SHARE * typical)
    graded = [Graded(bead, tuple(own)) for bead, own in zip(beads, faults, strict=True)]
    return sorted(graded, key=lambda one: _severity(one.faults))


def fit_bead_position(likelihood: Likelihood, model: Model) -> tuple[np.ndarray, float]:
    """Another bead's (x, y, z) in µm, z from the model's own bead, and its misfit to that bead's pupil."""
    coarse = starts.coarse_problem(likelihood, model.pupil)
    start = Model(starts.best_focus(coarse, model.pupil)[1], shear=model.shear)
    few = likelihood.subset(spaced_indices(len(likelihood.planes), _POSITION_PLANES))
    for problem in (coarse, few):
        start = levenberg_marquardt(problem, start, {"bead_xy_um", "focus_um"}, _POSITION_ITERATIONS).model
    return np.append(start.bead_xy_um[0], start.pupil.focus_um - model.pupil.focus_um), misfit(
        few.fits(start)
    )


def admit_beads(
    first: Likelihood, model: Model, graded: list[Graded], wanted: int
) -> tuple[list[Bead], Model, list[tuple[str, ...]]]:
    """Add to the first bead the faultless ones that its pupil fits.

    Returns them, their model, and all faults.
    """
    beads, faults = [graded[0].bead], [one.faults for one in graded]
    tolerated = _MISFIT_RATIO * misfit(first.fits(model)) + _MISFIT_ALLOWANCE
    for index, other in enumerate(graded[1:], 1):
        if other.faults or len(beads) == wanted:
            faults[index] = other.faults or (SPARE,)
            continue
        position_um, its_misfit = fit_bead_position(replace(first, planes=other.bead.planes), model)
        if its_misfit > tolerated:
            faults[index] = (MISMATCH,)
            continue
        beads.append(other.bead)
        model = model.having(
            bead_xy_um=np.vstack([model.bead_xy_um, position_um[:2]]),
            bead_z_um=np.append(model.bead_z_um, position_um[2]),
        )
    return beads, model, faults
