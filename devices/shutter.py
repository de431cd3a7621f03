"""A simulated shutter."""

from pymmcore_plus.experimental.unicore import ShutterDevice

from tetrascope_devices.faults import Faults


class Shutter(ShutterDevice):
    """Simulated shutter, closed after loading."""

    def __init__(self) -> None:
        super().__init__()
        self.faults = Faults()
        self._is_open = False

    def get_open(self) -> bool:
        return self._is_open

    def set_open(self, open: bool) -> None:
        if not self.faults.strikes("shutter_sticks"):
            self._is_open = bool(open)
