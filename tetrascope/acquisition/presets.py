"""Micro-Manager's presets, chosen by hand: they hold from then on, and are undone as the rig closes."""

from collections.abc import Callable
from functools import cache

from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.device import Devices, same_value
from tetrascope.acquisition.lights import Lights
from tetrascope.acquisition.physical_camera import BINNING
from tetrascope.acquisition.setup_reader import SetupReader
from tetrascope.acquisition.setups import UNCHANGED, Property, Setup
from tetrascope.acquisition.undo import Undo, undo_all
from tetrascope.errors import InputError


class Presets:
    """What a preset asks of the camera and the light becomes the rig's own, and so applies only to frames."""

    def __init__(self, devices: Devices, reader: SetupReader, camera: Camera, lights: Lights) -> None:
        self._devices, self._reader, self._camera, self._lights = devices, reader, camera, lights
        self.light = UNCHANGED  # for frames: the shutters, and the lasers that are only switched
        self._chosen: dict[str, str] = {}
        self._darkened: dict[str, float] = {}  # the power that a laser had when a preset switched it off
        self._restorers: dict[Property, Undo] = {}

    @property
    def names(self) -> dict[str, list[str]]:
        """By group. System's are for loading and closing."""
        core = self._devices.core
        groups = (group for group in core.getAvailableConfigGroups() if group != "System")
        return {group: list(names) for group in groups if (names := core.getAvailableConfigs(group))}

    def current(self) -> dict[str, str | None]:
        """Of several in a group that the rig agrees with, the one that was chosen."""
        read = cache(lambda label, name: self._devices.get(label).read(name))
        found = {}
        for group, names in self.names.items():
            first = sorted(names, key=lambda name: name.strip() != self._chosen.get(group.strip()))
            found[group] = next((name for name in first if self._holds(group, name, read)), None)
        return found

    def choose(self, group: str, name: str, channels: list[Setup], try_camera: Callable[[], object]) -> None:
        """`channels` are what the settings ask for each colour. `try_camera` applies its settings."""
        if group.strip() == "System":
            raise InputError("The presets of System are for loading and closing the rig. Choose another.")
        setup = self._reader.preset(group, name)
        if taken := _names(setup) & set().union(*map(_names, channels)):
            raise InputError(
                f"The preset {name} sets {min(taken)}, which [hardware.channels] sets for each frame. "
                "Change it there."
            )
        self._set_camera(setup, try_camera)
        self._set_devices(setup)
        self._set_light(setup)
        self._chosen[group.strip()] = name.strip()

    def restore(self) -> None:
        undo_all([*reversed(self._restorers.values())])

    def _set_camera(self, setup: Setup, try_camera: Callable[[], object]) -> None:
        camera, properties = self._camera, dict(setup.camera)
        if (binning := properties.pop(BINNING, None)) and binning != camera.physical[0].read(BINNING):
            raise InputError(
                f"That preset would set {BINNING} to {binning}, and so change the pixel's size. Set "
                "hardware.binning instead, and connect again."
            )
        before = camera.exposure_ms, camera.em_gain, camera.properties
        camera.exposure_ms = setup.exposure_ms or camera.exposure_ms
        camera.em_gain, camera.properties = setup.em_gain or camera.em_gain, camera.properties | properties
        try:
            if properties:
                try_camera()
        except BaseException:
            camera.exposure_ms, camera.em_gain, camera.properties = before
            raise

    def _set_devices(self, setup: Setup) -> None:
        for (label, name), value in setup.others.items():
            device = self._devices.get(label)
            if (label, name) not in self._restorers:
                self._restorers[label, name] = device.restorer(name)
            if device.write(name, value):
                device.wait_until_idle()

    def _set_light(self, setup: Setup) -> None:
        """A laser with a power is off at 0, so that setting its power always takes effect."""
        lasers = self._lights.lasers
        for name in setup.powers:
            lasers[name].power = setup.powers[name]
        for name, is_lit in setup.lit.items():
            if (power := lasers[name].power) and not is_lit:
                self._darkened[name], lasers[name].power = power, 0.0
            elif power == 0 and is_lit and name not in setup.powers:
                lasers[name].power = self._darkened.get(name, 0.0)
        switched = {name: is_lit for name, is_lit in setup.lit.items() if lasers[name].power is None}
        self.light |= Setup(shutter=setup.shutter, gates=setup.gates, lit=switched)

    def _holds(self, group: str, name: str, read: Callable[[str, str], str]) -> bool:
        try:
            setup = self._reader.preset(group, name)
        except InputError:  # it could not be chosen either
            return False
        camera = self._camera
        label = camera.physical[0].label
        return (
            setup.exposure_ms in (None, camera.exposure_ms)
            and setup.em_gain in (None, camera.em_gain)
            and all(
                same_value(camera.properties.get(k) or read(label, k), v) for k, v in setup.camera.items()
            )
            and self._is_lit_as(setup)
            and all(same_value(read(*key), value) for key, value in setup.others.items())
        )

    def _is_lit_as(self, setup: Setup) -> bool:
        lasers, light, own = self._lights.lasers, self.light, self._lights.shutter
        shutter = light.shutter or (own and own.label)
        return (
            setup.shutter in (None, shutter)
            and all(key == shutter or light.gates.get(key, False) == on for key, on in setup.gates.items())
            and all(
                on == (lasers[key].power != 0 and light.lit.get(key, True)) for key, on in setup.lit.items()
            )
            and all(lasers[key].power == to for key, to in setup.powers.items() if setup.lit.get(key, True))
        )


def _names(setup: Setup) -> set[str]:
    return {*setup.light_path, *setup.powers, *setup.camera}
