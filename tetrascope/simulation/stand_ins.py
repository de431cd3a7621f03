"""Simulated devices for what a rig's settings ask of real ones, and their link to the simulation."""

from functools import partial

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.settings import Settings, tile_count
from tetrascope.settings_hardware import ChannelSetup
from tetrascope.simulation.presets import shipped_settings, simulated_settings
from tetrascope.simulation.scene import Simulation
from tetrascope_devices.accessories import FILTERS, Wheel
from tetrascope_devices.core import SimulatedCore
from tetrascope_devices.stages import XYStage

_TOUR_KEYS = {"reach_um", "field_grid", "field_frames_per_step"}


def with_stand_ins(rig: Settings | None, two_colour: bool, automated: bool) -> Settings:
    """`simulated_settings`, but keeping the rig's binning, its tour of the field and its colours in turn."""
    settings = simulated_settings(rig, two_colour)
    has_lasers = settings.hardware is not None and bool(settings.hardware.lasers)
    if settings is rig and (has_lasers or not automated):  # it names simulated devices itself
        return settings
    shipped, asked = shipped_settings("automated.toml").hardware, rig and rig.hardware
    assert settings.hardware is not None
    assert shipped is not None
    xy_stage, is_in_turn = asked and asked.xy_stage, tile_count(settings) > 1
    changes: dict[str, object] = {"binning": asked and asked.binning}
    if automated or xy_stage or is_in_turn:
        changes |= {"config": shipped.config, "lasers": shipped.lasers}
    if shipped.xy_stage and (automated or xy_stage):  # a real stage's limits are in its own coordinates
        kept = xy_stage.model_dump(include=_TOUR_KEYS, exclude_none=True) if xy_stage else {}
        changes["xy_stage"] = shipped.xy_stage.model_copy(update=kept)
    if is_in_turn:
        filters = zip(settings.channels, FILTERS, strict=False)
        changes["channels"] = {name: ChannelSetup(presets={"Channel": each}) for name, each in filters}
    return settings.model_copy(update={"hardware": settings.hardware.model_copy(update=changes)})


def simulated_rig(settings: Settings, simulation: Simulation, seed: int, realtime: bool) -> Rig:
    tiles, binning = tile_count(settings), (settings.hardware and settings.hardware.binning) or 1
    wheels: list[Wheel] = []

    def scene(stage_um: float, time_s: float) -> np.ndarray:
        """The simulation draws all colours side by side, in binned pixels."""
        image = np.array_split(simulation(stage_um, time_s), tiles, axis=1)[
            wheels[0].index % tiles if wheels else 0
        ]
        return image if binning == 1 else np.kron(image, np.full((binning, binning), binning**-2.0))

    rig = Rig.simulated(settings, scene, seed=seed, realtime=realtime)
    assert isinstance(rig.core, SimulatedCore)
    rig.core.on_exposure = simulation.expose
    for device in rig.core.python_devices.values():
        if isinstance(device, Wheel):
            wheels.append(device)
        elif isinstance(device, XYStage):
            device.move_image = partial(setattr, simulation, "stage_xy_um")
    return rig
