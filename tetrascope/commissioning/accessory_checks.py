"""The light, the focus lock and the XY stage. Opening the rig has refused what is plainly wrong with them."""

import math

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.acquisition.focus_lock import FocusLock
from tetrascope.acquisition.lasers import Laser
from tetrascope.acquisition.profiles import LASERS
from tetrascope.acquisition.xy_stage import XYStage
from tetrascope.commissioning.check import Check
from tetrascope.errors import InputError

_XY_STEP_TOLERANCES = 5  # so that a stage which stays put cannot pass


def check_shutter(rig: Rig) -> Check:
    name, hardware = "Shutter", rig.settings.hardware
    if rig.can_darken:
        gates = {rig.shutter_label, *(turn.shutter for turn in rig.colours.turns)}
        labels = sorted(filter(None, gates | {laser.label for laser in rig.lasers.values()}))
        return Check(name, "ok", f"the light is gated by {', '.join(labels)}")
    finding = "There is none, so the light stays on the sample between frames and after a run."
    fix = "Name one in hardware.shutter, or a laser in [hardware.lasers]."
    if rig.settings.scan.dark_frames and not (hardware and hardware.without_shutter == "ask"):
        by_hand = 'Or set hardware.without_shutter = "ask" to block the light by hand for the dark frames.'
        return Check(name, "fail", finding, f"{fix} {by_hand}")
    return Check(name, "warn", finding, fix)


def check_lasers(rig: Rig) -> Check | None:
    """None on a rig that has none. No laser is switched on."""
    described = [f"{name} {_power(laser)}" for name, laser in rig.lasers.items()]
    if lit := [name for name, laser in rig.lasers.items() if laser.is_on]:
        fix = "Close whatever else controls it, and check its switch_property, on and off."
        return Check("Lasers", "fail", f"{', '.join(lit)} reads on, with no frame being taken.", fix)
    named = {laser.label for laser in rig.lasers.values()}
    if others := [
        label for label in rig.core.getLoadedDevices() if label not in named and _is_laser(rig, label)
    ]:
        finding = "; ".join([*described, f"the power of {', '.join(others)} has no ceiling."])
        return Check("Lasers", "warn", finding, "List each that is to shine in [hardware.lasers].")
    return Check("Lasers", "ok", f"off now; {'; '.join(described)}") if described else None


def _power(laser: Laser) -> str:
    return "only switched" if laser.power is None else f"at {laser.power:g} of at most {laser.max_power:g}"


def _is_laser(rig: Rig, label: str) -> bool:
    device = rig.device(label)
    adapter = device.call(f"query {label}", lambda: rig.core.getDeviceLibrary(label))
    return any(laser.adapter == adapter and device.has(laser.power_property) for laser in LASERS)


def check_focus_lock(rig: Rig, lock: FocusLock) -> Check:
    if not lock.is_on:
        return Check("Focus lock", "ok", f"{lock.label} is off, so switching it was not tried")
    with rig.focus_unlocked():  # which reads both switches back
        return Check("Focus lock", "ok", f"{lock.label} switches off for a scan, and on again")


def check_xy_stage(rig: Rig, stage: XYStage) -> Check:
    """A small step along both axes, toward the middle of its limits, and back."""
    name, here_um = "XY stage", np.array(stage.measure_um())
    assert stage.settings is not None
    step_um = _XY_STEP_TOLERANCES * stage.settings.tolerance_um
    below_um, above_um = here_um - stage.low_um, stage.high_um - here_um
    target_um = here_um + np.where(above_um >= below_um, step_um, -step_um)
    try:
        stage.check(*here_um)
        stage.check(*target_um)
    except InputError as error:
        return Check(name, "fail", f"{stage.label} has no room for a step of {step_um:g} µm.", str(error))
    field_um = 1e-3 * rig.settings.pixel_nm * max(rig.frame_shape[0], rig.frame_shape[1] / rig.colours.tiles)
    with rig.session():
        rig.on_session_end(stage.bookmark())
        error_um = math.dist(stage.move_to(*target_um), target_um)
    finding = f"{stage.label} ends a {step_um:g} µm step {error_um:.1f} µm off"
    room_um = min(*below_um, *above_um)
    if stage.settings.field_grid and room_um < field_um / 2:
        finding += f". It may go only {room_um:.0f} µm from here, and the field is {field_um:.0f} µm wide."
        return Check(
            name, "warn", finding, "To bring a bead to its corners, widen the limits if that is safe."
        )
    return Check(name, "ok", f"{finding}, and may go {room_um:.0f} µm each way")
