"""What all devices have in common: properties, and waits with a limit."""

import threading
import time
from functools import partial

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
    def __init__(self, core: CMMCorePlus, label: str, timeout_s: float) -> None:
        self.core = core
        self.label = label
        self.timeout_s = timeout_s
        self.call = Driver(timeout_s).call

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

    def write(self, name: str, value: str) -> bool:
        """Set a property unless it has that value, since writing may restart a camera. True if it was set."""
        if same_value(self.read(name), value):
            return False
        action = f"set {name} of {self.label} to {value}"
        self.call(action, lambda: self.core.setProperty(self.label, name, value))
        return True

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
        names = self.call(f"query {self.label}", lambda: self.core.getDevicePropertyNames(self.label))
        return {
            "label": self.label,
            "adapter": self.core.getDeviceLibrary(self.label),
            "name": self.call(f"query {self.label}", lambda: self.core.getDeviceName(self.label)),
            "properties": {str(name): self._read_if_possible(name) for name in names},
        }

    def _read_if_possible(self, name: str) -> str | None:
        try:
            return self.read(name)
        except RigError:  # some properties cannot be read during a burst; a record is not worth a run
            return None


class Shutter(Device):
    def set_open(self, is_open: bool) -> None:
        action = f"{'open' if is_open else 'close'} the shutter {self.label}"
        self.call(action, lambda: self.core.setShutterOpen(self.label, is_open), insist=not is_open)
        self.wait_until_idle()
        if bool(self.call(action, lambda: self.core.getShutterOpen(self.label))) != is_open:
            state = "closed" if is_open else "open"
            raise RigError(f"Could not {action}: it still reads {state}. Check its controller and cable.")

    def closer(self) -> Undo:
        risk = f"The shutter {self.label} may still be open: block the light by hand."
        return Undo(risk, partial(self.set_open, False))


class XYStage(Device):
    def measure_um(self) -> tuple[float, float]:
        x_um, y_um = self.call(
            f"read the position of {self.label}", lambda: self.core.getXYPosition(self.label)
        )
        return x_um, y_um

    def move_to(self, x_um: float, y_um: float) -> None:
        action = f"move {self.label} to ({x_um:g}, {y_um:g}) µm"
        self.call(action, lambda: self.core.setXYPosition(self.label, x_um, y_um))
        self.wait_until_idle()

    def bookmark(self) -> Undo:
        x_um, y_um = self.measure_um()
        risk = f"{self.label} may not be back at ({x_um:g}, {y_um:g}) µm."
        return Undo(risk, partial(self.move_to, x_um, y_um))
