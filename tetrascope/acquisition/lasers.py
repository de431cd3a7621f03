"""A laser, whose power is checked against its ceiling before and after each change."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial

from pymmcore_plus import DeviceType

from tetrascope import settings_hardware
from tetrascope.acquisition.device import Devices, Shutter, same_value
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError, warn


class Laser:
    """`power` is what frames are to be taken at. It is None for a laser that is only switched."""

    def __init__(self, name: str, settings: settings_hardware.Laser, devices: Devices) -> None:
        self.name, self.settings, self.label = name, settings, settings.device
        self.max_power, self._device = settings.max_power, devices.get(self.label)
        for each in filter(None, (settings.power_property, settings.switch_property)):
            self._device.check_writable(each)
        is_shutter = devices.core.getDeviceType(self.label) == DeviceType.Shutter
        self.switch_property = settings.switch_property or ("State" if is_shutter else None)
        self.shutter = None
        if is_shutter and self.switch_property == "State":
            self.shutter = devices.get(self.label, Shutter)
        self._check_switch()
        self.power = self._present_power() if settings.power is None else settings.power

    def _check_switch(self) -> None:
        name, key = self.switch_property, f"hardware.lasers.{self.name}"
        if name is None and self.settings.power is None:
            raise InputError(
                f"{self.label} is no shutter, so {key} needs a switch_property, or a power_property "
                "and a power."
            )
        choices = self._device.choices(name) if name and not self.shutter else ()
        for value in (self.settings.on, self.settings.off):
            if choices and not any(same_value(choice, value) for choice in choices):
                raise InputError(
                    f'{name} of {self.label} cannot be "{value}". Set {key}.on and off to two of: '
                    f"{', '.join(choices)}."
                )

    def _present_power(self) -> float | None:
        if self.max_power is None:
            return None
        if (power := self.read_power()) > self.max_power:
            warn(
                "laser-ceiling",
                f"The laser {self.name} is set to {power:g}. It is used at its ceiling, {self.max_power:g}.",
            )
        return min(power, self.max_power)

    def checked_power(self, power: float) -> float:
        key = f"hardware.lasers.{self.name}"
        if self.max_power is None:
            raise InputError(f"The laser {self.name} is only switched. Give {key} a power_property.")
        if not 0 <= power <= self.max_power:
            raise InputError(
                f"The laser {self.name} cannot be set to {power:g}. Give a power from 0 to its ceiling, "
                f"{key}.max_power = {self.max_power:g}."
            )
        return float(power)

    def read_power(self) -> float:
        text = self._device.read(self.settings.power_property or "")
        try:
            return float(text)
        except ValueError:
            raise InputError(
                f'{self.settings.power_property} of {self.label} reads "{text}", which is no power. Correct '
                f"hardware.lasers.{self.name}.power_property."
            ) from None

    def send_power(self, power: float) -> None:
        power = self.checked_power(power)
        text = f"{power:.0f}" if power.is_integer() else repr(power)  # some take whole numbers only
        if self._device.write(self.settings.power_property or "", text, insist=not power):
            self._device.wait_until_idle()
        if (found := self.read_power()) > (self.max_power or 0):
            raise RigError(
                f"The laser {self.name} was set to {power:g} but reads {found:g}, above its ceiling. Check "
                "its controller, and that no other program is using it."
            )

    def keep_below_ceiling(self) -> None:
        if self.max_power is not None and self.read_power() > self.max_power:
            self.send_power(self.max_power)

    def is_on_at(self, value: str) -> bool:
        """For a value of its `switch_property`."""
        return not same_value(value, "0" if self.shutter else self.settings.off)

    @property
    def is_on(self) -> bool:
        if self.shutter:
            return self.shutter.is_open
        if self.switch_property:
            return self.is_on_at(self._device.read(self.switch_property))
        return self.read_power() > 0

    def switch(self, is_on: bool) -> None:
        """One with no switch goes off by its power, and comes on with `send_power`."""
        if self.shutter:
            return self.shutter.set_open(is_on)
        if self.switch_property:
            value = self.settings.on if is_on else self.settings.off
            self._device.write(self.switch_property, value, insist=not is_on)
            self._device.wait_until_idle()
        elif not is_on:
            self.send_power(0)
        if self.is_on != is_on and (self.switch_property or not is_on):
            state = "on" if is_on else "off"
            raise RigError(f"The laser {self.name} did not switch {state}. Check its key and its cable.")

    def closer(self) -> Undo:
        return Undo(f"The laser {self.name} may still be on: switch it off by hand.", self._put_out)

    def _put_out(self) -> None:
        try:
            self.switch(False)
        except RigError:
            with suppress(RigError, InputError):
                self.send_power(0)
            raise

    def restorers(self) -> list[Undo]:
        if self.max_power is None or not self.switch_property:
            return []
        risk = f"The power of the laser {self.name} may not be restored."
        return [Undo(risk, partial(self._restore, min(self.read_power(), self.max_power)))]

    def _restore(self, power: float) -> None:
        if not self.is_on:  # or its power is all that keeps it dark
            self.send_power(power)


def check_ceilings(lasers: Mapping[str, settings_hardware.Laser], loading: Iterable[tuple[str, ...]]) -> None:
    """Refuse a configuration that sets a laser too high. `loading` has its labels, properties and values."""
    for label, name, value in loading:
        for key, laser in lasers.items():
            if (label, name) == (laser.device, laser.power_property) and is_above(value, laser.max_power):
                raise InputError(
                    f"Loading the configuration would set {name} of {label} to {value}, above "
                    f"hardware.lasers.{key}.max_power = {laser.max_power:g}. Lower it in the .cfg."
                )


def is_above(value: str, ceiling: float | None) -> bool:
    try:
        return ceiling is not None and float(value) > ceiling
    except ValueError:
        return True
