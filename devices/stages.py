"""Simulated stages other than the piezo, each with the quirk of a real one."""

from collections.abc import Callable

import numpy as np
from pymmcore_plus.experimental.unicore import XYStageDevice

from tetrascope_devices.faults import Faults
from tetrascope_devices.piezo import TRAVEL_UM, Piezo

STEP_UM = 0.1
XY_START_UM = (1200.0, -800.0)
XY_BACKLASH_UM = 0.3
# How the image moves with the stage: its axes are swapped and mirrored, and a little turned and scaled.
XY_TO_IMAGE = 1.02 * np.array([[0.052, -0.999], [-0.999, -0.052]])


class SteppedStage(Piezo):
    """Simulated focus motor that rounds each move to its step, as Prior's does."""

    def set_position_um(self, val: float) -> None:
        super().set_position_um(STEP_UM * round(val / STEP_UM))

    def get_position_um(self) -> float:
        return STEP_UM * round(super().get_position_um() / STEP_UM)


class VoltageStage(Piezo):
    """Simulated piezo on an analogue output. Like the DA Z Stage, it reads back its command."""

    def __init__(self) -> None:
        super().__init__()
        self._command_um = TRAVEL_UM / 2
        self.register_property("DA Device", default_value="Output")

    def set_position_um(self, val: float) -> None:
        super().set_position_um(val)
        self._command_um = float(val)

    def get_position_um(self) -> float:
        return self._command_um


class TypedLimitStage(Piezo):
    """Simulated piezo whose Limit_um, like PI's, is only typed in. It stops short of that in silence."""

    def __init__(self) -> None:
        super().__init__()
        self.register_property("Limit_um", default_value=500.0)

    def set_position_um(self, val: float) -> None:
        super().set_position_um(min(val, TRAVEL_UM))


class XYStage(XYStageDevice):
    """Simulated XY stage, mounted askew and with backlash."""

    def __init__(self) -> None:
        super().__init__()
        self.faults = Faults()
        self.move_image: Callable[[np.ndarray], None] = lambda shift_um: None  # from where it began
        self.visited_um = [XY_START_UM]
        self._slide_um = np.array(XY_START_UM)

    def set_position_um(self, x: float, y: float) -> None:
        if self.faults.strikes("xy_stage_sticks"):
            return
        self.visited_um.append((float(x), float(y)))
        motor_um = np.array([x, y])
        self._slide_um = self._slide_um.clip(motor_um - XY_BACKLASH_UM / 2, motor_um + XY_BACKLASH_UM / 2)
        self.move_image(XY_TO_IMAGE @ (self._slide_um - XY_START_UM))

    def get_position_um(self) -> tuple[float, float]:
        return self.visited_um[-1]

    def home(self) -> None:
        self.set_position_um(*XY_START_UM)

    def stop(self) -> None:
        """Its moves take no time."""

    def set_origin_x(self) -> None:
        raise RuntimeError("this stage's origin is fixed")

    set_origin_y = set_origin_x
