"""A plan against a rig: all that can be refused before any light is on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tetrascope.acquisition import Rig
from tetrascope.errors import InputError
from tetrascope.experiment.journal import MOVIE
from tetrascope.experiment.plan import Place, Plan
from tetrascope.live.recording import lack_of_room

_USUAL_LASER = "activation"
_WITH_TABLES = 1.25  # times the movie's size: a dense frame's rows, as text, are a tenth to a fifth of it


def activation_laser(plan: Plan, rig: Rig) -> str | None:
    """Its name. A plan that asks nothing of the activation can do without."""
    wanted = plan.activation
    if wanted.laser is not None:
        return wanted.laser or None
    is_asked_for = (wanted.max_power, wanted.fixed_power, wanted.power_step) != (None, None, None)
    return _USUAL_LASER if is_asked_for or _USUAL_LASER in rig.lasers else None


def check_plan(plan: Plan, rig: Rig) -> None:
    _check_lasers(plan, rig)
    for index, colour in enumerate(plan.colours):
        with _key(f"colours.{index}.channel"):
            rig.settings.channel_name(colour.channel)
    _check_place("beads", plan.beads, [0.0], rig)
    for index, position in enumerate(plan.positions):
        _check_place(f"positions.{index}", position, plan.depths_um, rig)
    if not plan.positions:
        _check_place("depths_um", Place(), plan.depths_um, rig)
    if plan.focus.hold == "lock" and rig.focus_lock is None:
        with _key("focus.hold"):
            raise InputError('The rig has no focus lock. Name one in hardware.focus_lock, or use "fiducial".')


def check_room(plan: Plan, rig: Rig, folder: Path) -> None:
    frames, sites = plan.end.most_frames(plan.exposure_ms or rig.exposure_ms), plan.sites
    movies = [folder / site.folder / MOVIE for site in sites]
    if problem := lack_of_room(rig, frames * len(sites), movies, _WITH_TABLES):
        raise InputError(f"The experiment will not fit on the disk, so lower end.frames: {problem}")


def stage_um(place: Place, depth_um: float, start_um: float, rig: Rig) -> float:
    """Where the focus stage is for a depth into the sample."""
    return (start_um if place.z_um is None else place.z_um) - rig.settings.stage.z_per_stage * depth_um


def _check_lasers(plan: Plan, rig: Rig) -> None:
    laser, wanted = activation_laser(plan, rig), plan.activation
    tables = {"powers": plan.powers, "bleaching.powers": plan.bleaching.powers}
    tables |= {f"colours.{index}.powers": colour.powers for index, colour in enumerate(plan.colours)}
    for table, powers in tables.items():
        for name, power in powers.items():
            with _key(f"{table}.{name}"):
                if name == laser:
                    raise InputError("That is the activation laser. Use activation.fixed_power.")
                rig.check_laser_power(name, power)
    if laser is None:
        return
    with _key("activation.laser"):
        rig.check_laser_power(laser, 0)
    for key in ("max_power", "fixed_power", "power_step"):
        with _key(f"activation.{key}"):
            rig.check_laser_power(laser, power := getattr(wanted, key) or 0)
            if power > (wanted.max_power or math.inf):
                raise InputError(f"{power:g} is above activation.max_power. Lower it.")


def _check_place(key: str, place: Place, depths_um: list[float], rig: Rig) -> None:
    with _key(key):
        if place.z_um is not None or any(depths_um):
            rig.check_reach(stage_um(place, depth_um, rig.z_um, rig) for depth_um in depths_um)
        if place.x_um is not None and place.y_um is not None:
            if rig.xy_stage is None:
                raise InputError("The XY stage has no limits to keep to. State them in [hardware.xy_stage].")
            rig.xy_stage.check(place.x_um, place.y_um)


@contextmanager
def _key(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"The plan cannot be used on this rig:\n  {key}: {error}") from error
