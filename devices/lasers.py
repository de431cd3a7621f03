"""Simulated lasers, which remember the most power that they were ever set to."""

from pymmcore_plus.experimental.unicore import Device, GenericDevice, ShutterDevice

from tetrascope_devices.faults import Faults

FULL_POWER_MW = 200.0
NOMINAL_POWER_MW = 50.0  # at which a scene is as bright as it says


class Source(Device):
    """What both lasers share."""

    def __init__(self, power_property: str, power_mw: float) -> None:
        super().__init__()
        self.faults = Faults()
        self.is_on = False
        self.power_mw = self.peak_power_mw = power_mw
        self.register_property(
            power_property,
            getter=lambda source: source.power_mw,
            setter=Source._set_power,
            limits=(0.0, FULL_POWER_MW),
            property_type=float,
        )

    @property
    def output_mw(self) -> float:
        return self.power_mw if self.is_on else 0.0

    def _set_power(self, power_mw: float) -> None:
        self.power_mw = float(power_mw)
        self.peak_power_mw = max(self.peak_power_mw, self.power_mw)

    def _switch(self, is_on: bool) -> None:
        if not self.faults.strikes("laser_sticks"):
            self.is_on = is_on


class ExcitationLaser(Source, ShutterDevice):
    """Simulated laser that lights the scene. It is a shutter, as Cobolt's and Coherent's are."""

    def __init__(self) -> None:
        super().__init__("Power", NOMINAL_POWER_MW)

    def get_open(self) -> bool:
        return self.is_on

    def set_open(self, open: bool) -> None:
        self._switch(bool(int(open)))


class ActivationLaser(Source, GenericDevice):
    """Simulated laser that switches labels on. It is no shutter, and has the property names of Toptica's."""

    def __init__(self) -> None:
        super().__init__("Power (mW)", 1.0)
        self.register_property(
            "Laser Operation",
            getter=lambda source: "On" if self.is_on else "Off",
            setter=lambda source, value: self._switch(value == "On"),
            allowed_values=("Off", "On"),
            property_type=str,
        )
