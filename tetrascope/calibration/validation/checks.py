"""The tests behind the verdict.

Each returns what it found wrong; docs/troubleshooting.md lists their limits.
"""

import numpy as np

from tetrascope.calibration.beads import selection
from tetrascope.calibration.beads.selection import Graded
from tetrascope.calibration.findings import Finding, graded
from tetrascope.calibration.retrieval import starts
from tetrascope.calibration.retrieval.growth import Retrieval
from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.retrieval.wavefront import focus_offset_um
from tetrascope.calibration.validation.staircase import Drift
from tetrascope.optics import masks
from tetrascope.optics.imaging import Imager, Sensor, on_axis
from tetrascope.optics.microscope import pupil_grid
from tetrascope.optics.pupil import Pupil

_CHECK_SETTINGS = "Check na, magnification, pixel_size_um, wavelength_nm, the mask and the z range."
_UNKNOWN = "This alone does not show the cause. "
_SEE_STAIRCASE = _UNKNOWN + "Look at the report's staircase for a stage that sticks, drift or vibration. "

# The values above which a finding warns, and fails. docs/troubleshooting.md gives each one's meaning.
_SATURATED_SHARE = 0, 0.05
_RANGE_OVER_COVERED = 1 / 0.6, 1 / 0.25
_WAVEFRONT_ERROR_RAD = 0.1, 0.3
_Z_BOUND_NM = 25, 80
_MISFIT = 0.06, 0.35
_LOG_Z_SCALE = 0.06, 0.25
_UNFILLED_NA_SHARE = 0.08, 0.25
_BLUR_WIDTHS = 0.35, 0.6  # in λ / NA
_MASK_SCALE_ERROR = 0.03, np.inf
_MASK_DEPARTURE_RAD = 0.1, np.inf
_DRIFT_NM = 20, 150
_LOST_SHARE = 0.01, 0.15
_EXCESS_ERROR_NM = 10, 60  # beyond twice the bound
_EXCESS_BEAD_ERROR_NM = 10, 100  # a bead at the rim, once left out, lies beyond all the others
_Z_BIAS_NM = 40, 150

_USEFUL_PEAK = 0.4  # of the brightest spot: where a mask's useful range ends
_NOISE_ONLY_MISFIT = 0.03  # above it the wavefront's error is the model's, not dimness
_INNER_PUPIL = 0.9  # of the aperture; at its rim the residual is poorly known
_UNMASKED_CORRELATION = 0.85  # a plain pupil must match this well, not merely better
_UNMASKED_LENIENCY = 6  # an unmasked PSF holds little z
_SHEAR_NM_PER_UM = 15  # above it a finding warns


def bead_quality(first: Graded) -> list[Finding]:
    share = first.bead.saturated_share
    findings = graded(
        share,
        *_SATURATED_SHARE,
        "saturated",
        f"Every usable bead saturates the camera; {share:.1%} of the best one's light is in clipped pixels.",
        "Lower the exposure, the EM gain or the laser power and scan again.",
    )
    if selection.CROWDED in first.faults:
        distance_px = first.bead.candidate.neighbour_px
        problem = f"No bead is isolated: the best has a neighbour {distance_px:.0f} pixels away."
        findings.append(Finding.warn("neighbour", problem, "Find a sparser field, or dilute the beads."))
    if selection.AT_EDGE in first.faults:
        problem = (
            f"The bead is {first.bead.candidate.edge_px} pixels from the frame's edge, so part of its "
            "image is unseen."
        )
        findings.append(Finding.warn("edge", problem, "Move it toward the middle, or crop less tightly."))
    return findings


def useful_range_um(pupil: Pupil) -> float:
    """The depth over which a mask keeps its brightest spot above 40% of the best."""
    z_um = np.sinh(np.linspace(-3.5, 3.5, 71))
    peaks = Imager(pupil, Sensor(96, 0.25, 1, 0.2), 160).images(on_axis(z_um)).max(axis=(1, 2))
    return float(np.ptp(z_um[peaks > _USEFUL_PEAK * peaks.max()]))


def scan_range(z_um: np.ndarray, nominal: Pupil, found: Pupil) -> list[Finding]:
    useful_um, focus_um = useful_range_um(nominal), focus_offset_um(found)
    covered_um = max(
        min(z_um.max() - focus_um, useful_um / 2) - max(z_um.min() - focus_um, -useful_um / 2), 1e-3
    )
    return graded(
        useful_um / covered_um,
        *_RANGE_OVER_COVERED,
        "range",
        f"The scan is too short or off centre: it covers {covered_um:.1f} µm of the {useful_um:.1f} µm "
        "that this "
        "PSF works over.",
        "Scan that whole range, centred on the focus.",
    )


def brightness(zernike_error_rad: np.ndarray, z_bound_nm: float, misfit: float) -> list[Finding]:
    """The bead's own precision in one frame; and the wavefront's error, where only noise can be its cause.

    Where higher modes were needed, as to draw a mask that has no map, many sets of them give one PSF. Their
    errors are then large however bright the bead, and the misfit and the held-out frames judge the PSF.
    """
    advice = "Use a brighter bead, more laser power, a longer exposure or more frames a step."
    problem = f"The bead is too dim: one frame gives its z to {z_bound_nm:.0f} nm."
    findings = graded(z_bound_nm, *_Z_BOUND_NM, "dim", problem, advice)
    if len(zernike_error_rad) <= PAPER_MODES and misfit < _NOISE_ONLY_MISFIT:
        error_rad = float(np.linalg.norm(zernike_error_rad))
        problem = f"The bead is too dim: the wavefront is uncertain by {error_rad:.2f} rad RMS."
        findings = graded(error_rad, *_WAVEFRONT_ERROR_RAD, "dim", problem, advice) + findings
    return sorted(findings, key=lambda finding: finding.level != "fail")[:1]


def fit_quality(retrieval: Retrieval, misfit: float, model_name: str) -> list[Finding]:
    advice = (
        _UNKNOWN
        + _CHECK_SETTINGS
        + (" Or try another bead." if model_name == "auto" else " Or try --model auto.")
    )
    problem = f"The model fits poorly: its images differ from the bead's by {misfit:.0%} beyond the noise."
    findings = graded(misfit, *_MISFIT, "poor-fit", problem, advice)
    if not retrieval.converged:
        advice = "Raise analysis.max_iterations; if it is at its default, look for another reason here."
        findings.append(Finding("fail", "convergence", "The retrieval did not converge.", advice))
    return findings


def physical_plausibility(model: Model, mask_kind: str) -> list[Finding]:
    """A flexible model can fit wrong settings or a clump, but only by way of implausible values."""
    pupil = model.pupil
    microscope, blur_nm = pupil.microscope, 1e3 * np.sqrt(max(pupil.blur_um2, 0))
    problem = (
        f"The settings contradict the data: the image changes {pupil.z_scale:.2f} times as fast with z as "
        "they predict."
    )
    advice = _CHECK_SETTINGS + " If the stage is driven by a voltage, check its µm per volt too."
    findings = graded(abs(np.log(abs(pupil.z_scale) + 1e-9)), *_LOG_Z_SCALE, "settings", problem, advice)
    problem = f"The settings contradict the data: light fills an NA of only {pupil.effective_na:.2f}."
    findings += graded(
        1 - pupil.effective_na / microscope.propagating_na,
        *_UNFILLED_NA_SHARE,
        "settings",
        problem,
        _CHECK_SETTINGS,
    )
    findings += graded(
        blur_nm * microscope.na / microscope.wavelength_nm,
        *_BLUR_WIDTHS,
        "blur",
        f"The bead's image is blurred by {blur_nm:.0f} nm.",
        "Look for a clump, a large bead, vibration or a wrong pixel size.",
    )
    shear_nm_per_um = 1e3 * np.hypot(*model.shear)
    if shear_nm_per_um > _SHEAR_NM_PER_UM and mask_kind != "double-helix":  # whose centre is ill defined
        problem = (
            f"The bead's image moves sideways by {shear_nm_per_um:.0f} nm for each µm of z, which is "
            "corrected as bias."
        )
        findings.append(
            Finding.warn(
                "shear", problem, "That is wrong if the stage itself runs askew; check its mounting."
            )
        )
    return findings + (_mask_agreement(pupil) if pupil.mask.known else [])


def _mask_agreement(pupil: Pupil) -> list[Finding]:
    problem = f"The mask appears {pupil.mask_scale:.2f} times the size that the settings give."
    advice = "Check the mask's pixel_size_um and optics.relay_focal_length_mm."
    findings = graded(abs(pupil.mask_scale - 1), *_MASK_SCALE_ERROR, "settings", problem, advice)
    departure_rad = np.linalg.norm(pupil.zernike_rad[PAPER_MODES:])
    if pupil.residual is not None:
        inside = (
            pupil_grid(len(pupil.residual)).radius < _INNER_PUPIL * pupil.effective_na / pupil.microscope.na
        )
        departure_rad = np.hypot(departure_rad, pupil.residual[inside].imag.std())
    problem = (
        f"The pupil departs from the given mask by {departure_rad:.2f} rad of fine structure, so the mask's "
        "shift and the low orders may be off, even where the PSF fits."
    )
    return findings + graded(
        float(departure_rad), *_MASK_DEPARTURE_RAD, "mask", problem, "Check that this is the mask in the rig."
    )


def mask_presence(likelihood: Likelihood, nominal: Pupil, kind: str, found: Model) -> list[Finding]:
    """Whether a plain pupil explains the scan better than the mask that the settings name."""
    if kind in ("none", "astigmatic"):
        return []
    coarse = starts.coarse_problem(likelihood, nominal)
    plain = Pupil(nominal.microscope, masks.astigmatic(nominal.microscope, 0))
    unaberrated = Pupil(
        found.pupil.microscope, found.pupil.mask, mask_rotation_rad=found.pupil.mask_rotation_rad
    )
    if starts.best_focus(coarse, plain)[0] <= max(
        starts.best_focus(coarse, unaberrated)[0], _UNMASKED_CORRELATION
    ):
        return []
    problem = "The settings contradict the data: the scan looks like one taken without the mask."
    return [Finding("fail", "settings", problem, 'Put the mask in, or set mask = { kind = "none" }.')]


def _limits(masked: tuple[float, float], has_mask: bool) -> tuple[float, float]:
    warn, fail = masked
    return warn, fail if has_mask else fail * _UNMASKED_LENIENCY


def held_out_errors(figures: dict, has_mask: bool, holds_depth: bool) -> list[Finding]:
    """Of the first bead's frames that were kept for validation, or of the beads that were left out."""
    what, limits = "Frames kept for validation", _EXCESS_ERROR_NM
    advice = _SEE_STAIRCASE + _CHECK_SETTINGS
    if "beads" in figures:
        what, limits = "Beads that were left out of the fit", _EXCESS_BEAD_ERROR_NM
        advice = "The uncertainties allow for it. The report shows where; more beads there would lower it."
    lost, has_mask = figures["lost_share"], has_mask and holds_depth  # a wrong z moves x and y too
    problem = f"{what} were missed or put at the wrong z in {lost:.0%} of the cases."
    findings = graded(lost, *_limits(_LOST_SHARE, has_mask), "validation", problem, advice)
    if "rms_error_xyz_nm" not in figures:
        return findings
    error_nm, bound_nm = np.array(figures["rms_error_xyz_nm"]), np.array(figures["crlb_xyz_nm"])
    worst = int(np.argmax(excess_nm := (error_nm - 2 * bound_nm)[: 3 if holds_depth else 2]))
    problem = (
        f"{what} are off by {error_nm[worst]:.0f} nm RMS in {'xyz'[worst]}, where noise explains "
        f"{bound_nm[worst]:.1f} nm."
    )
    return findings + graded(excess_nm[worst], *_limits(limits, has_mask), "validation", problem, advice)


def z_bias(z_bias_nm: float, has_mask: bool) -> list[Finding]:
    problem = f"Before correction the fitted z strays from the stage's by {z_bias_nm:.0f} nm RMS."
    advice = _SEE_STAIRCASE + _CHECK_SETTINGS
    return graded(z_bias_nm, *_limits(_Z_BIAS_NM, has_mask), "stage", problem, advice)


def stability(drift: Drift | None) -> list[Finding]:
    if drift is None:
        return []
    x, y, z = drift.over_scan_nm
    problem = f"The bead drifted by {x:.0f}, {y:.0f} and {z:.0f} nm in x, y and z during the scan."
    return graded(
        float(np.linalg.norm([x, y, z])), *_DRIFT_NM, "drift", problem, "Let the rig settle, and scan again."
    )
