"""The checks of a loaded rig, in order. A fault in one is that check's failure, and the rest still run."""

from collections.abc import Callable, Iterator
from functools import partial

from tetrascope.acquisition import Rig
from tetrascope.commissioning.accessory_checks import check_focus_lock, check_lasers, check_xy_stage
from tetrascope.commissioning.camera_checks import check_dark_level, check_frame_rate, check_frames
from tetrascope.commissioning.check import Check
from tetrascope.commissioning.photon_transfer import measure_photon_transfer
from tetrascope.commissioning.stage_checks import check_step_response, check_travel
from tetrascope.errors import RigError
from tetrascope.progress import Progress, silent


def check_rig(rig: Rig, *, photon_transfer: bool = False, progress: Progress = silent) -> Iterator[Check]:
    """Moves the stages a little and back. Only a photon transfer lets light through."""
    yield from _attempt("Lasers", partial(check_lasers, rig))
    if rig.focus_lock:
        yield from _attempt("Focus lock", partial(check_focus_lock, rig, rig.focus_lock))
    yield from (travel := _attempt("Stage travel", partial(check_travel, rig)))
    if travel[0].status != "fail":
        yield from _attempt("Step response", partial(check_step_response, rig))
    if rig.xy_stage:
        yield from _attempt("XY stage", partial(check_xy_stage, rig, rig.xy_stage))
    yield from _camera_checks(rig, photon_transfer, progress)


def _camera_checks(rig: Rig, photon_transfer: bool, progress: Progress) -> list[Check]:
    checks: list[Check] = []
    try:
        with rig.session():  # one for all, so that the gain settles once
            rig.wait_until_ready(progress=progress)
            checks.append(_camera(rig))
            checks += _attempt("Frames", partial(check_frames, rig))
            checks += _attempt("Frame rate", partial(check_frame_rate, rig))
            checks += _attempt("Dark level", partial(check_dark_level, rig))
            if photon_transfer:
                checks += _attempt("Photon transfer", partial(_photon_transfer, rig, progress))
    except RigError as error:
        checks.append(Check("Camera", "fail", str(error)))
    return checks


def _attempt(name: str, check: Callable[[], Check | None]) -> list[Check]:
    try:
        return [found] if (found := check()) else []
    except RigError as error:  # its text holds the fix
        return [Check(name, "fail", str(error))]


def _camera(rig: Rig) -> Check:
    gain = "no EM gain" if rig.em_gain is None else f"EM gain {rig.em_gain:g}"
    finding = f"{rig.camera.label}, {gain}"
    if rig.em_gain is None and rig.settings.camera.kind == "emccd":
        fix = "Name a hardware.camera_profile, or set its gain in [hardware.camera_properties]."
        return Check("Camera", "warn", f"{finding} that Tetrascope can set or cap.", fix)
    if filters := sum(len(camera.filters()) for camera in rig.camera.physical):
        finding += f", {filters} of its noise filters held off"
    elif rig.settings.camera.kind == "scmos":
        fix = "Switch its denoising and defect correction off in [hardware.camera_properties], if it has any."
        return Check("Camera", "warn", f"{finding}; no noise filter of its is known to Tetrascope.", fix)
    return Check("Camera", "ok", f"{finding}; its settings read back")


def _photon_transfer(rig: Rig, progress: Progress) -> Check:
    result = measure_photon_transfer(rig, progress)
    halved = ", allowing for the EM register's doubled variance" if result.excess_noise > 1 else ""
    finding = f"{result.adu_per_photon:.3g} ADU a photon ± {result.relative_error:.1%}{halved}"
    return Check("Photon transfer", "ok", finding, settings=result.as_toml())
