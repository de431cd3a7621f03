"""The focus stage: every move is checked before and after."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition.device import Device
from tetrascope.acquisition.profiles import STAGES, choose_profile
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError
from tetrascope.frames import FrameInfo
from tetrascope.settings import Hardware, Stage
from tetrascope_devices.clock import Clock

_SLACK = 1.001  # on half a step, which floating point may exceed


class FocusStage(Device):
    def __init__(self, core: CMMCorePlus, hardware: Hardware, settings: Stage, clock: Clock) -> None:
        super().__init__(core, core.getFocusDevice(), hardware.timeout_s)
        adapter = core.getDeviceLibrary(self.label)
        self._profile = choose_profile(STAGES, hardware.stage_profile, adapter, "stage_profile")
        self._settings = settings
        self._clock = clock
        output = self._profile.output_property
        self.output_label = self.read(output) if output and self.has(output) else None
        self.is_measured = self.output_label is None  # or its reading is only the last command
        is_piezo = (
            self.call(f"query {self.label}", lambda: core.getDeviceName(self.label)) == self._profile.device
        )
        self._rounding_um = 0.0 if is_piezo else self._profile.rounds_to_um / 2
        self.tolerance_um = settings.tolerance_um + self._rounding_um
        self.is_travel_typed = self._profile.is_travel_typed
        self.commanded_um: float | None = None
        self.measured_um = self.measure_um()

    def measure_um(self) -> float:
        action = f"read the position of {self.label}"
        self.measured_um = float(self.call(action, lambda: self.core.getPosition(self.label)))
        if self.commanded_um is not None and not self._is_at(self.commanded_um):
            self.commanded_um = None  # something else has moved it
        return self.measured_um

    def frame_info(self, kind: str, time_s: float | None) -> FrameInfo:
        """From the last reading: polling upsets serial controllers in the middle of a burst."""
        if not self.is_measured:
            return FrameInfo(kind, time_s, None, self.measured_um)
        commanded_um = self.commanded_um
        if commanded_um is not None and abs(commanded_um - self.measured_um) < self._rounding_um * _SLACK:
            commanded_um = self.measured_um  # the step that the adapter made of it
        return FrameInfo(kind, time_s, self.measured_um, commanded_um)

    def prove_reach(self, positions_um: Sequence[float]) -> None:
        """Where the travel is only typed in, go to both ends before any light is spent on a scan."""
        if self.is_travel_typed:
            self.move_to(min(positions_um))
            self.move_to(max(positions_um))

    @property
    def _typed_travel(self) -> str:
        if not (self.is_travel_typed and self._profile.travel_um):
            return ""
        return f" Its {self._profile.travel_um[1]} is only typed into the configuration, and may be wrong."

    @property
    def travel_um(self) -> tuple[float, float]:
        """Read afresh each time, because the origin can be shifted. Infinite where it is not known."""
        ends = self._profile.travel_um
        if not ends or not all(self.has(end) for end in ends if isinstance(end, str)):
            return -math.inf, math.inf
        low_um, high_um = (float(self.read(end) if isinstance(end, str) else end) for end in ends)
        return low_um * self._profile.travel_unit_um, high_um * self._profile.travel_unit_um

    def check(self, positions_um: Iterable[float]) -> None:
        """Refuse what is out of reach, since an adapter may clamp it without a word."""
        low_um, high_um = self.travel_um
        min_um, max_um = self._settings.min_um, self._settings.max_um
        for z_um in positions_um:
            if not math.isfinite(z_um):
                raise InputError(f"The stage cannot go to {z_um} µm. Give a finite position.")
            if not low_um <= z_um <= high_um:
                raise InputError(
                    f"{z_um:g} µm is outside the travel of {self.label}, {low_um:g} to {high_um:g} µm. "
                    "Put the stage near mid-travel and refocus with the coarse drive, or scan less far."
                    + self._typed_travel
                )
            for key, limit_um, sign in (("min_um", min_um, -1), ("max_um", max_um, 1)):
                if limit_um is not None and sign * (z_um - limit_um) > 0:
                    raise InputError(
                        f"{z_um:g} µm is beyond stage.{key} = {limit_um:g}. "
                        "Refocus, scan less far, or widen that limit if it is safe."
                    )

    def move_to(self, z_um: float) -> float:
        self.check([z_um])
        return self._move(float(z_um))

    def bookmark(self) -> Undo:
        """The step that brings the stage back to where it is now, even outside the user's limits."""
        measured_um = self.measure_um()
        risk = f"{self.label} may not be back at {measured_um:.2f} µm: check it before you refocus."
        return Undo(risk, partial(self._return, measured_um, self.commanded_um))

    def _return(self, measured_um: float, commanded_um: float | None) -> None:
        self.measure_um()
        if self.commanded_um != commanded_um or not self._is_at(measured_um):
            low_um, high_um = self.travel_um  # a noisy reading can lie just outside
            self._move(min(max(measured_um if commanded_um is None else commanded_um, low_um), high_um))

    def send(self, z_um: float) -> None:
        """Command a position that has been checked, and wait only for as long as the adapter says."""
        self.commanded_um = z_um
        self.call(
            f"move {self.label} to {z_um:g} µm",
            lambda: self.core.setPosition(self.label, z_um),
            takes_s=self.adapter_settle_ms / 1e3,
        )
        self.wait_until_idle()

    def _move(self, z_um: float) -> float:
        self.send(z_um)
        self._clock.sleep((self._settings.settle_ms - self.adapter_settle_ms) / 1e3)
        self.measure_um()
        if not self._is_at(z_um):
            raise RigError(
                f"{self.label} was sent to {z_um:.3f} µm but is at {self.measured_um:.3f} µm. Check that it "
                "is free to move, not at the end of its travel, and not held by a focus lock; if it is only "
                "slow or noisy, raise stage.settle_ms or stage.tolerance_um." + self._typed_travel
            )
        return self.measured_um

    @property
    def adapter_settle_ms(self) -> float:
        name = self._profile.settling_property
        return float(self.read(name)) if name and self.has(name) else 0.0

    def _is_at(self, z_um: float) -> bool:
        return abs(self.measured_um - z_um) <= self.tolerance_um
