"""The XY stage: every move is checked against the user's limits before, and against its target after."""

import math
from functools import partial

import numpy as np
from pymmcore_plus import CMMCorePlus, DeviceType

from tetrascope import settings_hardware
from tetrascope.acquisition.device import Device
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError
from tetrascope_devices.clock import Clock


class XYStage(Device):
    """Without `settings`, which only a sequence may leave out, it has no limits."""

    def __init__(
        self, core: CMMCorePlus, settings: settings_hardware.XYStage | None, timeout_s: float, clock: Clock
    ) -> None:
        label = (settings and settings.device) or core.getXYStageDevice()
        if label not in (loaded := core.getLoadedDevicesOfType(DeviceType.XYStage)):
            problem = f'has no XY stage "{label}"' if label else "selects no XY stage"
            fix = (
                f"Set hardware.xy_stage.device to one of: {', '.join(loaded)}" if loaded else "Add one to it"
            )
            raise InputError(f"The Micro-Manager configuration {problem}. {fix}.")
        super().__init__(core, label, timeout_s)
        self.settings, self._clock = settings, clock
        self.low_um, self.high_um = np.full(2, -np.inf), np.full(2, np.inf)
        if settings:
            here_um, reach_um = np.array(self.measure_um()), settings.reach_um or np.inf
            # What is not stated becomes NaN, which fmax and fmin pass over.
            self.low_um = np.fmax(here_um - reach_um, np.array([settings.min_x_um, settings.min_y_um], float))
            self.high_um = np.fmin(
                here_um + reach_um, np.array([settings.max_x_um, settings.max_y_um], float)
            )

    def measure_um(self) -> tuple[float, float]:
        action = f"read the position of {self.label}"
        x_um, y_um = self.call(action, lambda: self.core.getXYPosition(self.label))
        return float(x_um), float(y_um)

    def check(self, x_um: float, y_um: float) -> None:
        if not math.isfinite(x_um + y_um):
            raise InputError(f"The stage cannot go to ({x_um}, {y_um}) µm. Give a finite position.")
        for axis, at_um, low_um, high_um in zip("xy", (x_um, y_um), self.low_um, self.high_um, strict=True):
            if not low_um <= at_um <= high_um:
                raise InputError(
                    f"{axis} = {at_um:g} µm is beyond the limits of {self.label}, {low_um:g} to {high_um:g} "
                    "µm. Stay within them, or widen them in [hardware.xy_stage] if it is safe."
                )

    def move_to(self, x_um: float, y_um: float) -> tuple[float, float]:
        self.check(x_um, y_um)
        return self._move(float(x_um), float(y_um))

    def bookmark(self) -> Undo:
        """The step that brings the stage back to where it is now, even outside the user's limits."""
        x_um, y_um = self.measure_um()
        return Undo(
            f"{self.label} may not be back at ({x_um:g}, {y_um:g}) µm.", partial(self._move, x_um, y_um)
        )

    def _move(self, x_um: float, y_um: float) -> tuple[float, float]:
        action = f"move {self.label} to ({x_um:g}, {y_um:g}) µm"
        self.call(action, lambda: self.core.setXYPosition(self.label, x_um, y_um))
        self.wait_until_idle()
        self._clock.sleep(self.settings.settle_ms / 1e3 if self.settings else 0)
        found_um = self.measure_um()
        if self.settings and math.dist(found_um, (x_um, y_um)) > self.settings.tolerance_um:
            raise RigError(
                f"Could not {action}: it is at ({found_um[0]:g}, {found_um[1]:g}) µm. Check that it is "
                "free to move; if it is only slow or coarse, raise settle_ms or tolerance_um in "
                "[hardware.xy_stage]."
            )
        return found_um
