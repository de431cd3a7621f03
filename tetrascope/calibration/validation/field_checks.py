"""The verdict's tests of the field: how much of it was measured, and how well other beads are predicted."""

from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.beads.selection import DIFFERS, NOT_A_BEAD
from tetrascope.calibration.field.coverage import Coverage
from tetrascope.calibration.field.fitting import FieldFit
from tetrascope.calibration.findings import Finding

_MORE_BEADS = "Scan six or more beads spread over the field, in one stack or several."
_UNCHECKED_SHARE = 0.2  # of a frame; its corners always lie furthest from any bead
_LEAST_VARYING_BEADS = 6  # fewer cannot show whether the pupil changes faster than linearly
_DIFFERING_SHARE = 0.26  # of the beads; up to one in four may be a doublet, or dirt
_LEAST_FRAMES = 5  # an RMS error from fewer may be half the true one


def coverage(covered: Coverage | None, scans: list[BeadScan]) -> list[Finding]:
    if covered is None:
        return []
    share = max(covered.unchecked_share(scan.corner_px, scan.read(0).shape) for scan in scans)
    if share <= _UNCHECKED_SHARE:
        return []
    problem = (
        f"The PSF was not checked over {share:.0%} of the frame, which lies far from the "
        f"{len(covered.beads_px)} bead(s) used. It may differ there, so rows there get larger uncertainties, "
        "or a flag."
    )
    return [Finding.warn("field", problem, f"{_MORE_BEADS} Or use only the part around them.")]


def variation(field: FieldFit, model_name: str, is_placed: bool) -> list[Finding]:
    used, differing = (
        len(field.fitted),
        sum(fault in (DIFFERS, NOT_A_BEAD) for fault in field.faults.values()),
    )
    if field.groups and not field.variation:
        problem = f"The PSF changes over the field, which the model {model_name} cannot follow."
        return [Finding.warn("field", problem, "Use --model auto.")]
    if differing > _DIFFERING_SHARE * (used + differing):
        problem = (
            f"{differing} of {used + differing} beads do not share the others' PSF and were left out. Either "
            "they are not single beads, or the PSF changes over the field in a way that they cannot show."
        )
        origins = "If the stacks were cut from different places, give each its --origin-px."
        return [Finding.warn("field", problem, origins if not is_placed else f"{_MORE_BEADS} {origins}")]
    if field.groups and used < _LEAST_VARYING_BEADS:
        problem = (
            f"The PSF changes over the field, and {used} beads are too few to tell how it does between them."
        )
        return [Finding.warn("field", problem, _MORE_BEADS)]
    return []


def evidence(frames: int) -> list[Finding]:
    """`frames` were kept out of the fit, of all beads together."""
    if frames >= _LEAST_FRAMES:
        return []
    problem = (
        f"Only {frames} frame(s) could be kept for validation, too few to tell how large the errors are."
    )
    return [
        Finding.warn("evidence", problem, "Scan 15 or more planes, several frames a plane, or several beads.")
    ]
