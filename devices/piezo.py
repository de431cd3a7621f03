"""A simulated focus piezo, with the property names and quirks of the Mad City Labs adapter."""

import numpy as np
from pymmcore_plus import FocusDirection
from pymmcore_plus.experimental.unicore import StageDevice

from tetrascope_devices.clock import Clock, Lag, VirtualClock
from tetrascope_devices.faults import Faults

TRAVEL_UM = 100.0
JITTER_UM = 0.0015
SENSOR_NOISE_UM = 0.0003
TIME_CONSTANT_S = 0.005


class Piezo(StageDevice):
    """Simulated closed-loop focus piezo. Never busy: a move itself sleeps for the settling time."""

    def __init__(self) -> None:
        super().__init__()
        self._extension_um = Lag(TRAVEL_UM / 2, TIME_CONSTANT_S)
        self.faults = Faults()
        self._floor_um = 0.0
        self._lower_limit_um = 0.0  # what the retracted piezo reads
        self._focus_direction = FocusDirection.Unknown
        self.link(VirtualClock(), np.random.default_rng(0))
        self._register_properties()

    def link(self, clock: Clock, rng: np.random.Generator) -> None:
        self._clock = clock
        # Two streams, so that polling the position does not change where later moves land.
        self._jitter_rng, self._sensor_rng = rng.spawn(2)

    def extension_um(self, time_s: float) -> float:
        """Where the piezo truly is, whatever its sensor and origin say."""
        return self._extension_um.at(time_s)

    def set_position_um(self, val: float) -> None:
        target_um = max(float(val) - self._lower_limit_um, 0.0)  # the adapter clamps this end silently
        if not target_um <= TRAVEL_UM:
            raise RuntimeError(f"the driver refused {val} µm, which is beyond the travel")
        self._aim(target_um + self._jitter_rng.normal(0, JITTER_UM))
        self._clock.sleep(self.get_property_value("Settling time (ms)") / 1e3)

    def _aim(self, target_um: float) -> None:
        faults, now_um = self.faults, self.extension_um(self._clock.time_s)
        if faults.strikes("stage_driver_hangs"):
            faults.hang_while("stage_driver_hangs")
            return
        if not faults.is_active("stage_clamps"):
            self._floor_um = now_um
        if faults.strikes("stage_clamps"):
            target_um = max(target_um, self._floor_um)
        faults.strikes("stage_busy")
        if not faults.strikes("stage_sticks"):
            self._extension_um.aim(target_um, self._clock.time_s)
            self._extension_um.time_constant_s = TIME_CONSTANT_S * (20 if faults.strikes("stage_slow") else 1)

    def busy(self) -> bool:
        return self.faults.is_active("stage_busy")

    def get_position_um(self) -> float:
        true_um = self._lower_limit_um + self.extension_um(self._clock.time_s)
        return true_um + self._sensor_rng.normal(0, SENSOR_NOISE_UM)

    def home(self) -> None:
        self.set_position_um(self._lower_limit_um)

    def stop(self) -> None:
        self._extension_um.jump(self.extension_um(self._clock.time_s))

    def set_origin(self) -> None:
        self._lower_limit_um = -self.extension_um(self._clock.time_s)

    def get_focus_direction(self) -> FocusDirection:
        return self._focus_direction

    def set_focus_direction(self, sign: int) -> None:
        self._focus_direction = FocusDirection(sign)

    def _register_properties(self) -> None:
        self.register_property("Calibration", default_value=TRAVEL_UM, is_read_only=True)
        self.register_property("Settling time (ms)", default_value=100.0, limits=(0, 10_000))
        self.register_property("Use Sequence", default_value="Yes", allowed_values=("No", "Yes"))
        self._register_limit("Lower Limit (um)", 0.0)
        self._register_limit("Upper Limit (um)", TRAVEL_UM)

    def _register_limit(self, name: str, extension_um: float) -> None:
        """These are not soft limits: writing one shifts the origin."""

        def read(piezo: Piezo) -> float:
            return piezo._lower_limit_um + extension_um

        def write(piezo: Piezo, limit_um: float) -> None:
            piezo._lower_limit_um = float(limit_um) - extension_um

        self.register_property(name, getter=read, setter=write, property_type=float)
