"""Which beads to calibrate on: isolated, single, unsaturated ones, spread over the field."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.beads.finding import Bead, Candidate, cut_out
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.psf.camera import CameraModel

SATURATED, CROWDED, CLUMP, AT_EDGE, FAINT = "saturated", "has a neighbour", "clump", "at the edge", "faint"
NOT_A_BEAD, DIFFERS, SPARE = "not a single bead", "differs from the others", "not needed"
_SEVERITY = {SATURATED: 16, CLUMP: 8, CROWDED: 4, AT_EDGE: 2, FAINT: 1}  # each outweighs all lesser ones
_SPARES = 4  # more beads than wanted are cut out, since some faults show only then
_CROWDED_BOXES = 0.75  # a nearer neighbour's image reaches well into the box
_EDGE_BOXES = 0.3  # nearer the edge, much of the box lies outside the frame
_BRIGHT_SHARE = 0.5  # of the typical bead's brightness; fainter ones are not judged by sharpness
_CLUMP_SHARPNESS = 0.85  # of the sharpest bead's; a clump's image is wider than the PSF
_MANY_BEADS = 5  # from so many on, one lies clearly nearest their middle
_FAINT_SHARE = 0.3  # of the typical bead's brightness; such a bead adds little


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


def _short_list(candidates: list[Candidate], box: int, count: int) -> list[Candidate]:
    """The best placed, brightest first. Of too many good ones, each is the furthest from those before."""
    ranked = sorted(candidates, key=lambda candidate: _severity(_placement_faults(candidate, box)))
    least = _BRIGHT_SHARE * np.median([candidate.brightness for candidate in candidates])
    good = [one for one in ranked if not _placement_faults(one, box) and one.brightness >= least]
    if len(good) <= count:
        return ranked[:count]
    places_px, chosen = np.array([one.xy_px for one in good]), [0]
    while len(chosen) < count:
        chosen.append(
            int(np.linalg.norm(places_px[:, None] - places_px[chosen], axis=2).min(axis=1).argmax())
        )
    return [good[index] for index in chosen]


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
        short_list = _short_list(candidates, box, wanted + _SPARES)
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


def usable(graded: list[Graded], wanted: int) -> list[Graded]:
    """The first and the faultless. A blurred one is tried too, as it may only lie where the PSF is worse."""
    return [graded[0], *(one for one in graded[1:] if set(one.faults) <= {CLUMP})][:wanted]


def central_first(graded: list[Graded], wanted: int) -> list[Graded]:
    """With a good bead from the middle of many in front, since the others are fitted from its pupil."""
    beads, first = usable(graded, wanted), graded[0].bead
    if len(beads) < _MANY_BEADS:
        return graded
    middle_px = np.mean([one.bead.place_px for one in beads], axis=0)
    # The first bead's scan gives z = 0 and the validation. Another must lie elsewhere to take its place.
    rivals = [
        one
        for one in beads
        if not one.faults
        and (
            one.bead.scan is first.scan
            or not (first.scan.validation or one.bead.scan.corner_px == first.scan.corner_px)
        )
    ]
    central = min(rivals, key=lambda one: np.linalg.norm(one.bead.place_px - middle_px), default=graded[0])
    return [central, *(one for one in graded if one is not central)]
