"""The verdict's tests of single planes, and of the stage, which is blamed only if the PSF should change."""

import numpy as np

from tetrascope.calibration.beads.finding import Bead
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.findings import Finding, graded
from tetrascope.calibration.retrieval.bad_planes import BadPlane
from tetrascope.calibration.retrieval.likelihood import Likelihood, Planes
from tetrascope.calibration.retrieval.parameters import Model
from tetrascope.calibration.validation.depth_checks import bare_images
from tetrascope.psf.spline import unit_vectors

_STAGE_MISS_UM = 0.05, 0.2  # above which a finding warns, and fails
_CLEAR_PERCENTILE = 75  # of the steps' changes: one of a stage that moves
_STUCK_SIGMAS = 3  # a step that changes the image less did not happen
_CLEAR_SIGMAS = 25  # only where steps change the image this much does a missing one show
_DUE_SIGMAS = 12  # and only a step that should have changed it this much
_STILL_SIGMAS, _STILL_PERCENTILE = 4, 80  # of the planes' differences from the first: the stage never moved
_CONTRAST_SIGMAS = 100  # a fainter bead looks the same at every z anyway
_UNLIKE = 0.9  # the correlation below which two images of a bright bead cannot pass for one
_NOISE_DISPERSION = 1.1  # the noise law is known to about 10%
_ADVICE = (
    "Check that the piezo is on, in closed loop, unlocked and inside its travel, and that the z values "
    "are right."
)


def stage_position(scan: BeadScan) -> list[Finding]:
    missed_um = max(
        abs(p.z_um - p.commanded_z_um) if p.commanded_z_um is not None else 0 for p in scan.planes
    )
    problem = f"The stage was up to {1e3 * missed_um:.0f} nm from where it was sent."
    return graded(missed_um, *_STAGE_MISS_UM, "stage", problem, _ADVICE)


def stage_motion(likelihood: Likelihood, model: Model) -> list[Finding]:
    """From the images alone, since a stage may only repeat what it was told."""
    planes, images = likelihood.planes, bare_images(likelihood, model.pupil, likelihood.planes.z_um)
    change = np.array([_change(planes, k, k + 1) for k in range(len(planes) - 1)])
    due, clear = _expected_changes(planes, images), np.percentile(change, _CLEAR_PERCENTILE)
    due *= clear / (np.percentile(due, _CLEAR_PERCENTILE) + 1e-12)
    stuck = np.sum((change < _STUCK_SIGMAS) & (due > _DUE_SIGMAS)) if clear > _CLEAR_SIGMAS else 0
    from_first = np.percentile([_change(planes, 0, k) for k in range(1, len(planes))], _STILL_PERCENTILE)
    is_still = (
        from_first < _STILL_SIGMAS
        and _contrast(planes) > _CONTRAST_SIGMAS
        and np.sum(unit_vectors(images) * unit_vectors(images[0]), axis=(1, 2)).min() < _UNLIKE
    )
    if stuck <= 1 and not is_still:
        return []
    steps = "all" if is_still else stuck
    problem = f"The stage did not move as told: the image stays the same over {steps} of its steps."
    return [Finding("fail", "stage", problem, _ADVICE)]


def _expected_changes(planes: Planes, images: np.ndarray) -> np.ndarray:
    """In proportion to what `_change` would give for each step, were the planes these images."""
    background = max(float(np.median(planes.photons)), 1e-9)
    photons = np.median(np.sum(planes.photons - background, axis=(1, 2)))
    means = background + abs(photons) * np.maximum(images, 0)
    return np.sum(np.diff(means, axis=0) ** 2 / (means[1:] + means[:-1]), axis=(1, 2))


def _change(planes: Planes, one: int, other: int) -> float:
    """How far two planes differ, brightness aside, in standard deviations of what noise would give."""
    used = (planes.weight[one] > 0) & (planes.weight[other] > 0)
    a, b, weight = planes.photons[one][used], planes.photons[other][used], planes.weight[one][used]
    if a.size < 9 or not (np.ptp(a) and np.ptp(b)):
        return 0.0
    ratio = a.std() / b.std()
    variance = np.maximum(a + ratio**2 * b, np.median(abs(a)) + 1e-9) / weight
    difference = a - a.mean() - ratio * (b - b.mean())
    return float((np.mean(difference**2 / variance) - _NOISE_DISPERSION) * np.sqrt(a.size / 2))


def _contrast(planes: Planes) -> float:
    """Like `_change`, between a plane and a flat image."""
    image, weight = planes.photons[0], planes.weight[0]
    dispersion = np.mean(weight * (image - image.mean()) ** 2) / (abs(image.mean()) + 1e-9)
    return float((dispersion - 1) * np.sqrt(image.size / 2))


def left_out(plane: BadPlane, bead: Bead) -> Finding:
    first = next(one for one in bead.scan.planes if one.z_um == plane.z_um).frames[0]
    x_px, y_px = bead.place_px
    if plane.is_dark:
        what, advice = "shows no bead", "Check that the light is on for the whole scan."
    elif plane.looks_like_z_um is None:
        what, advice = "does not fit the others", "The cause is not known; look at that frame."
    else:
        what = f"looks like the one at z = {plane.looks_like_z_um:+z.2f} µm"
        advice = "If it was taken before the stage arrived there, let the stage settle for longer."
    problem = (
        f"Frame {first + 1}, the plane at z = {plane.z_um:+z.2f} µm of the bead at {x_px}, {y_px}, "
        f"{what}. That plane was left out."
    )
    return Finding.warn("bad-plane", problem, advice)
