"""A simulated shutter."""

from pymmcore_plus.experimental.unicore import ShutterDevice


class Shutter(ShutterDevice):
    """Simulated shutter, closed after loading."""

    _is_open = False

    def get_open(self) -> bool:
        return self._is_open

    def set_open(self, open: bool) -> None:
        self._is_open = bool(open)
