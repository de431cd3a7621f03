"""What the camera, the stage and the shutter have in common: properties, waits and errors."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pymmcore_plus import CMMCorePlus

from tetrascope.errors import RigError, Stopped, TetrascopeError

POLL_S = 0.001
CHECK_DEVICE = "Check that the device is on and connected, and that no other program is using it."


@contextmanager
def hardware_errors(action: str) -> Iterator[None]:
    """Adapters and Python devices raise all sorts of exceptions; callers get a RigError."""
    try:
        yield
    except TetrascopeError:
        raise
    except Exception as error:
        raise RigError(f"Could not {action}: {str(error).strip().rstrip('.')}. {CHECK_DEVICE}") from error


def check_stop(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped("The acquisition was stopped.")


class Device:
    def __init__(self, core: CMMCorePlus, label: str, timeout_s: float) -> None:
        self.core = core
        self.label = label
        self.timeout_s = timeout_s

    def has(self, name: str | None) -> bool:
        with hardware_errors(f"query {self.label}"):
            return name is not None and self.core.hasProperty(self.label, name)

    def read(self, name: str) -> str:
        with hardware_errors(f"read {name} of {self.label}"):
            return str(self.core.getProperty(self.label, name))  # Python devices may answer with numbers

    def write(self, name: str, value: str) -> None:
        """Set a property, unless it has that value: writing may restart a camera or unsettle its gain."""
        if self.read(name) != value:
            with hardware_errors(f"set {name} of {self.label} to {value}"):
                self.core.setProperty(self.label, name, value)

    def wait_until_idle(self) -> None:
        deadline_s = time.monotonic() + self.timeout_s
        with hardware_errors(f"wait for {self.label}"):
            while self.core.deviceBusy(self.label):
                if time.monotonic() > deadline_s:
                    raise RigError(
                        f"{self.label} was still busy after {self.timeout_s:g} s. Check that nothing "
                        "blocks it; if it is only slow, raise hardware.timeout_s."
                    )
                time.sleep(POLL_S)

    def describe(self) -> dict[str, object]:
        with hardware_errors(f"query {self.label}"):
            names = self.core.getDevicePropertyNames(self.label)
            return {
                "label": self.label,
                "adapter": self.core.getDeviceLibrary(self.label),
                "name": self.core.getDeviceName(self.label),
                "properties": {str(name): self._read_if_possible(name) for name in names},
            }

    def _read_if_possible(self, name: str) -> str | None:
        try:
            return self.read(name)
        except RigError:  # some properties cannot be read during a burst; a record is not worth a run
            return None


class Shutter(Device):
    def set_open(self, is_open: bool) -> None:
        with hardware_errors(f"{'open' if is_open else 'close'} the shutter {self.label}"):
            self.core.setShutterOpen(self.label, is_open)
        self.wait_until_idle()
