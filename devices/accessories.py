"""A simulated filter wheel and focus lock."""

from pymmcore_plus import DeviceType
from pymmcore_plus.experimental.unicore import Device, GenericDevice

FILTERS = ("1", "2", "3", "4")


class Wheel(GenericDevice):
    """Simulated filter wheel, with a filter for each channel."""

    def __init__(self) -> None:
        super().__init__()
        self.register_property("Label", default_value=FILTERS[0], allowed_values=FILTERS)

    @property
    def index(self) -> int:
        return FILTERS.index(self.get_property_value("Label"))


class FocusLock(Device):
    """Simulated focus lock. While it is on it cancels the piezo's moves, whose reading stays right."""

    _TYPE = DeviceType.AutoFocus

    def __init__(self) -> None:
        super().__init__()
        self.held_um: float | None = None  # the piezo's extension that the image shows; None while off
