"""What all devices have in common: properties, and waits with a limit."""

import threading
import time
from functools import partial
from typing import TypeVar, overload

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition.driver import Driver
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError, Stopped

POLL_S = 0.001


def check_stop(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped("The acquisition was stopped.")


def same_value(found: str, wanted: str) -> bool:
    """Adapters pad numbers: 100 reads back as 100.0000."""
    try:
        return float(found) == float(wanted)
    except ValueError:
        return found == wanted


class Device:
    def __init__(self, core: CMMCorePlus, label: str, timeout_s: float, driver: Driver | None = None) -> None:
        self.core = core
        self.label = label
        self.timeout_s = timeout_s
        self.driver = driver or Driver(timeout_s)
        self.call = self.driver.call

    def has(self, name: str | None) -> bool:
        return name is not None and self.call(
            f"query {self.label}", lambda: self.core.hasProperty(self.label, name)
        )

    def choices(self, name: str) -> tuple[str, ...]:
        """The values that a property allows now; none if it takes any."""
        values = self.call(
            f"query {self.label}", lambda: self.core.getAllowedPropertyValues(self.label, name)
        )
        return tuple(map(str, values))

    def read(self, name: str) -> str:
        value = self.call(f"read {name} of {self.label}", lambda: self.core.getProperty(self.label, name))
        return str(value)  # Python devices may answer with numbers

    def write(self, name: str, value: str, *, insist: bool = False) -> bool:
        """Set a property unless it has that value, since writing may restart a camera. True if it was set.

        With `insist` it is sent without asking first, and even to a driver that hangs.
        """
        if not insist and same_value(self.read(name), value):
            return False
        action = f"set {name} of {self.label} to {value}"
        self.call(action, lambda: self.core.setProperty(self.label, name, value), insist=insist)
        return True

    def property_names(self) -> list[str]:
        names = self.call(f"query {self.label}", lambda: self.core.getDevicePropertyNames(self.label))
        return list(map(str, names))

    def check_writable(self, name: str) -> None:
        def writable_names() -> list[str]:
            names = self.core.getDevicePropertyNames(self.label)
            return [str(each) for each in names if not self.core.isPropertyReadOnly(self.label, each)]

        if name not in (names := self.call(f"query {self.label}", writable_names)):
            raise InputError(f'{self.label} has no property "{name}" to set. It has: {", ".join(names)}.')

    def restorer(self, name: str) -> Undo:
        value = self.read(name)
        return Undo(f"The settings of {self.label} may not be restored.", partial(self.write, name, value))

    def wait_until_idle(self) -> None:
        deadline_s = time.monotonic() + self.timeout_s
        while self.call(f"wait for {self.label}", lambda: self.core.deviceBusy(self.label)):
            if time.monotonic() > deadline_s:
                raise RigError(
                    f"{self.label} was still busy after {self.timeout_s:g} s. Check that nothing "
                    "blocks it; if it is only slow, raise hardware.timeout_s."
                )
            time.sleep(POLL_S)

    def describe(self) -> dict[str, object]:
        return {
            "label": self.label,
            "adapter": self.core.getDeviceLibrary(self.label),
            "name": self.call(f"query {self.label}", lambda: self.core.getDeviceName(self.label)),
            "properties": {name: self._read_if_possible(name) for name in self.property_names()},
        }

    def _read_if_possible(self, name: str) -> str | None:
        try:
            return self.read(name)
        except RigError:  # some properties cannot be read during a burst; a record is not worth a run
            return None


class Shutter(Device):
    @property
    def is_open(self) -> bool:
        return bool(
            self.call(f"query the shutter {self.label}", lambda: self.core.getShutterOpen(self.label))
        )

    def set_open(self, is_open: bool) -> None:
        action = f"{'open' if is_open else 'close'} the shutter {self.label}"
        self.call(action, lambda: self.core.setShutterOpen(self.label, is_open), insist=not is_open)
        self.wait_until_idle()
        if self.is_open != is_open:
            state = "closed" if is_open else "open"
            raise RigError(f"Could not {action}: it still reads {state}. Check its controller and cable.")

    def closer(self) -> Undo:
        risk = f"The shutter {self.label} may still be open: block the light by hand."
        return Undo(risk, partial(self.set_open, False))


Kind = TypeVar("Kind", bound=Device)


class Devices:
    """Any loaded device, each with one driver of its own."""

    def __init__(self, core: CMMCorePlus, timeout_s: float) -> None:
        self.core, self._timeout_s = core, timeout_s
        self._made: dict[tuple[str, type], Device] = {}

    @overload
    def get(self, label: str) -> Device: ...
    @overload
    def get(self, label: str, kind: type[Kind]) -> Kind: ...
    def get(self, label: str, kind: type[Device] = Device) -> Device:
        if (label, kind) not in self._made:
            if label not in (loaded := self.core.getLoadedDevices()):
                raise InputError(f'The configuration has no device "{label}". It has: {", ".join(loaded)}.')
            self._made[label, kind] = kind(self.core, label, self._timeout_s)
        return self._made[label, kind]
