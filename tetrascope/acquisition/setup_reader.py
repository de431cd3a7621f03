"""Micro-Manager's presets and properties as Setups, each checked against the rig's limits."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from pymmcore_plus import DeviceType

from tetrascope.acquisition.camera import Camera, checked_exposure_ms
from tetrascope.acquisition.device import Devices, same_value
from tetrascope.acquisition.lights import Lights
from tetrascope.acquisition.physical_camera import BINNING, EXPOSURE
from tetrascope.acquisition.setups import UNCHANGED, Property, Setup
from tetrascope.errors import InputError


class SetupReader:
    def __init__(
        self, devices: Devices, camera: Camera, lights: Lights, stages: set[str], roles: dict[str, str]
    ) -> None:
        """No property of `stages` may be set, and the core's `roles` must stay with their devices."""
        self._devices, self._camera, self._lights = devices, camera, lights
        self._stages, self._roles = stages, roles
        self._writable: set[Property] = set()

    def preset(self, group: str, name: str) -> Setup:
        core = self._devices.core
        groups = core.getAvailableConfigGroups()
        known = [(each, preset) for each in groups for preset in core.getAvailableConfigs(each)]
        # Labs sort these names with leading spaces, which nobody sees or types.
        alike = [key for key in known if (key[0].strip(), key[1].strip()) == (group.strip(), name.strip())]
        if not alike:
            raise InputError(
                f"The configuration has no preset {group}/{name}. "
                f"Its groups and presets: {', '.join(map('/'.join, known)) or 'none'}."
            )
        return self.properties(core.getConfigData(*((group, name) if (group, name) in alike else alike[0])))

    def properties(self, settings: Iterable[tuple[str, str, object]]) -> Setup:
        return reduce(or_, (self._one(label, name, str(value)) for label, name, value in settings), UNCHANGED)

    def _one(self, label: str, name: str, value: str) -> Setup:
        if label == "Core":
            return self._of_core(name, value)
        device = self._devices.get(label)
        if label in self._stages:
            raise InputError(f"Setting {name} of {label} could move a stage unchecked. Take that out.")
        if setup := self._of_lasers(label, name, value):
            return setup
        if name == "State" and self._devices.core.getDeviceType(label) == DeviceType.Shutter:
            return Setup(gates={label: same_value(value, "1")})  # open only while frames are taken
        if label in self._camera.labels:
            return self._of_camera(name, value)
        if (label, name) not in self._writable:
            device.check_writable(name)
            self._writable.add((label, name))
        return Setup(others={(label, name): value})

    def _of_lasers(self, label: str, name: str, value: str) -> Setup | None:
        lasers = {key: laser for key, laser in self._lights.lasers.items() if laser.label == label}
        for key, laser in lasers.items():
            if name == laser.settings.power_property:
                return Setup(powers={key: laser.checked_power(_number(name, value))})
        lit = {key: each.is_on_at(value) for key, each in lasers.items() if each.switch_property == name}
        return Setup(lit=lit) if lit else None

    def _of_camera(self, name: str, value: str) -> Setup:
        camera = self._camera
        if name == EXPOSURE:
            return Setup(exposure_ms=checked_exposure_ms(_number(name, value)))
        if name == BINNING and camera.binning is not None:
            if not same_value(value.partition("x")[0], str(camera.binning)):
                raise InputError(f"A {name} of {value} contradicts hardware.binning. Take one of them out.")
            return UNCHANGED
        for physical in camera.physical:
            physical.check_writable(name)
        if name == camera.profile.em_gain:
            return Setup(em_gain=camera.checked_gain(_number(name, value), {}))
        return Setup(camera={name: value})

    def _of_core(self, role: str, label: str) -> Setup:
        if role == "Shutter" and label:
            return Setup(shutter=self._devices.get(label).label)
        if label != self._roles.get(role, label):
            raise InputError(
                f"A preset or sequence cannot switch the core's {role} to {label}. Take that out."
            )
        return UNCHANGED  # the others, such as AutoShutter, do not bear on these frames


def _number(name: str, value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise InputError(f'{name} cannot be set to "{value}". Give a number.') from None
