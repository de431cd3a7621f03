"""All that lets light onto the sample: the shutters and the lasers."""

from collections.abc import Mapping
from dataclasses import replace

from tetrascope import settings_hardware
from tetrascope.acquisition.device import Devices, Shutter
from tetrascope.acquisition.lasers import Laser
from tetrascope.acquisition.setups import UNCHANGED, Setup
from tetrascope.acquisition.undo import Undo, undo_all
from tetrascope.errors import InputError, RigError


class Lights:
    def __init__(self, devices: Devices, lasers: Mapping[str, settings_hardware.Laser]) -> None:
        self._devices = devices
        label = devices.core.getShutterDevice()
        self.shutter = devices.get(label, Shutter) if label else None
        self.lasers = {name: Laser(name, settings, devices) for name, settings in lasers.items()}
        self._setup: Setup | None = None  # while frames are lit
        self._lit: list[Laser] = []

    def named(self, name: str) -> Laser:
        if name not in self.lasers:
            known = (
                f"Name one of: {', '.join(self.lasers)}" if self.lasers else f"Add [hardware.lasers.{name}]"
            )
            raise InputError(f"The settings have no laser {name!r}. {known}.")
        return self.lasers[name]

    def shine(self, setup: Setup) -> None:
        """Whoever calls this has first arranged for the `closers` of the same setup to run."""
        self._setup, self._lit = setup, []
        self._set_lasers(setup)
        lasers_own = [laser.shutter for laser in self.lasers.values()]
        for shutter, is_open in self._shutters(setup).items():
            if shutter not in lasers_own:
                shutter.set_open(is_open)

    def set_power(self, name: str, power: float) -> None:
        """For the frames to come, and at once if frames are being lit."""
        laser = self.named(name)
        laser.power = laser.checked_power(power)
        if self._setup is not None:
            self._setup = replace(self._setup, powers=self._setup.powers | {name: laser.power})
            try:
                self._set_lasers(self._setup)
            except RigError:  # the frames go on whether or not the caller heeds this
                self._lit = []
                self.darken_lasers()
                raise

    def _set_lasers(self, setup: Setup) -> None:
        powers = {laser: setup.powers.get(name, laser.power) for name, laser in self.lasers.items()}
        lit = [laser for laser, power in powers.items() if power != 0 and setup.lit.get(laser.name, True)]
        open_switches = {(laser.label, laser.switch_property) for laser in lit}
        for laser, power in powers.items():
            if laser in lit:
                if power is not None:
                    laser.send_power(power)
            elif (laser.label, laser.switch_property) in open_switches:  # as the lines of one light engine do
                laser.send_power(0)
            else:
                if laser in self._lit:
                    laser.switch(False)
                laser.keep_below_ceiling()  # a Multi Shutter may open it all the same
        for laser in lit:
            if laser not in self._lit:
                laser.switch(True)
        self._lit = lit

    def _shutters(self, setup: Setup) -> dict[Shutter, bool]:
        main = setup.shutter or (self.shutter and self.shutter.label)
        states = setup.gates | ({main: True} if main else {})
        return {self._devices.get(label, Shutter): is_open for label, is_open in states.items()}

    def closers(self, *setups: Setup) -> list[Undo]:
        forget = Undo("A change of power may light a laser.", self._forget)
        shutters = dict.fromkeys(each for setup in (UNCHANGED, *setups) for each in self._shutters(setup))
        return [forget, *(shutter.closer() for shutter in shutters), *self._laser_closers()]

    def _laser_closers(self) -> list[Undo]:
        return [laser.closer() for laser in self.lasers.values()]

    def darken(self, *setups: Setup) -> None:
        undo_all(self.closers(*setups))

    def darken_lasers(self) -> None:
        undo_all(self._laser_closers())

    def restorers(self) -> list[Undo]:
        return [step for laser in self.lasers.values() for step in laser.restorers()]

    def _forget(self) -> None:
        self._setup, self._lit = None, []
