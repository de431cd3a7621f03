"""Whether the focus stage can reach the scan, and settles in the time it is given."""

import math

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.commissioning.check import Check
from tetrascope.errors import InputError

SETTLED_UM = 0.01  # small against a scan's step
_SAMPLE_S = 0.005  # a piezo settles in tens of ms
_LEAST_WATCH_S = 1.0  # the last quarter of the watch is taken as the stage at rest
_LEAST_SAMPLES = 8  # which leaves two for that quarter
_NOISE_SIGMAS = 5  # noise alone all but never strays so far
_SETTLE_MARGIN = 1.3  # on the time that is advised, since moves vary


def check_travel(rig: Rig) -> Check:
    z_um, planes_um, limits = rig.z_um, rig.settings.scan.planes_um, rig.settings.stage
    low_um, high_um = z_um + min(planes_um), z_um + max(planes_um)
    scan = f"a scan from here covers {low_um:.2f} to {high_um:.2f} µm"
    try:
        rig.check_reach([low_um, high_um])
    except InputError as error:
        return Check("Stage travel", "fail", f"Out of reach: {scan}.", str(error))
    travel_um, is_typed = rig.stage.travel_um, rig.stage.is_travel_typed or not rig.stage.is_measured
    if math.isfinite(travel_um[0]) and not is_typed:
        return Check("Stage travel", "ok", f"{scan}, within {travel_um[0]:g} to {travel_um[1]:g} µm")
    if limits.min_um is None or limits.max_um is None:
        problem = "has only the travel that was typed in for it" if is_typed else "does not state its travel"
        finding = f"{rig.stage.label} {problem}; {scan}."
        return Check(
            "Stage travel", "warn", finding, "Set stage.min_um and stage.max_um from its data sheet."
        )
    return Check("Stage travel", "ok", f"{scan}, within your limits")


def check_step_response(rig: Rig) -> Check:
    """Jump to the scan's first plane, across to its last, and back: no move of a scan is longer."""
    name, stage, planes_um = "Step response", rig.settings.stage, rig.settings.scan.planes_um
    if not rig.stage.is_measured:
        return Check(
            name,
            "warn",
            f"Not measured: {rig.stage.label} reads back its command, whether or not it moves.",
            "Take stage.settle_ms from its data sheet, and check the µm per volt in the configuration. Only "
            "the images of a calibration can show that it moves.",
        )
    with rig.focus_unlocked():
        targets_um = rig.z_um + np.array([planes_um[0], planes_um[-1], 0])
        rig.check_reach(targets_um)
        needed_ms, error_um, noise_um = np.max([_response(rig, float(z_um)) for z_um in targets_um], axis=0)
        given_ms = max(stage.settle_ms, rig.stage.adapter_settle_ms)
    if error_um > rig.stage.tolerance_um:
        fix = (
            "Switch off any focus lock, switch the stage's closed loop on, and check that it is free to move."
        )
        return Check(name, "fail", f"{rig.stage.label} stays {error_um:.3f} µm from where it is sent.", fix)
    if 3 * noise_um > stage.tolerance_um:
        tolerance_um = _NOISE_SIGMAS * noise_um
        fix = f"Look for vibration or a loose cable, or set stage.tolerance_um = {tolerance_um:.2g}."
        return Check(name, "fail", f"Its position wanders by {1e3 * noise_um:.0f} nm RMS.", fix)
    finding = (
        f"a {np.ptp(targets_um):g} µm step settles within {needed_ms:.0f} ms; a scan waits {given_ms:g} ms"
    )
    if needed_ms > given_ms:
        fix = f"Set stage.settle_ms = {10 * math.ceil(_SETTLE_MARGIN * needed_ms / 10)}."
        return Check(name, "fail", f"Too slow: {finding}.", fix)
    return Check(name, "ok", f"{finding}. Position noise {1e3 * noise_um:.1f} nm RMS")


def _response(rig: Rig, z_um: float) -> tuple[float, float, float]:
    """The ms that one move needs to settle, how far off it ends, and the noise of its position there."""
    watch_s = max(_LEAST_WATCH_S, 3e-3 * rig.settings.stage.settle_ms)
    rig.stage.send(z_um)
    start_s, samples = rig.time_s, list[tuple[float, float]]()
    while len(samples) < _LEAST_SAMPLES or rig.time_s < start_s + watch_s:
        samples.append((rig.time_s - start_s, rig.z_um))
        rig.sleep(_SAMPLE_S)
    times_s, positions_um = np.transpose(samples)
    tail_um = positions_um[-len(samples) // 4 :]
    noise_um = float(np.std(np.diff(tail_um)) / math.sqrt(2))
    unsettled = np.abs(positions_um - tail_um.mean()) > max(SETTLED_UM, _NOISE_SIGMAS * noise_um)
    late_s = times_s[unsettled].max() + _SAMPLE_S if unsettled.any() else 0.0
    return rig.stage.adapter_settle_ms + 1e3 * late_s, abs(tail_um.mean() - z_um), noise_um
