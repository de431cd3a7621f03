"""One camera's properties: how what is wanted is applied, and how the user's own come back."""

import math
import re
import threading
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from tetrascope.acquisition.cooling import wait_for_temperature
from tetrascope.acquisition.device import Device, same_value
from tetrascope.acquisition.profiles import CAMERAS, Setting, choose_profile
from tetrascope.acquisition.undo import Undo
from tetrascope.errors import InputError, RigError
from tetrascope.progress import Progress
from tetrascope.settings import Hardware
from tetrascope_devices.clock import Clock

DEFAULT_EM_GAIN = 100.0
EXPOSURE, BINNING = "Exposure", "Binning"
_READOUT_MS = 2000  # longer than any camera takes to read a frame
_FILTER_HEADING = re.compile(r"PP *(\d+) +(.+)")


class Wanted(NamedTuple):
    exposure_ms: float
    em_gain: float | None
    properties: dict[str, str]


class PhysicalCamera(Device):
    def __init__(self, owner: Device, label: str, hardware: Hardware, clock: Clock) -> None:
        """`owner` is the core's camera. Calls go through its driver, so that none overtakes a hung one."""
        super().__init__(owner.core, label, hardware.timeout_s, owner.driver)
        adapter = self.core.getDeviceLibrary(label)
        self.profile = choose_profile(CAMERAS, hardware.camera_profile, adapter, "camera_profile")
        self._hardware = hardware
        self._clock = clock
        self._settled_at_s = 0.0
        self.applied: Wanted | None = None
        self._sent: dict[str, str] = {}
        self.is_cold = False  # True once the temperature has been waited for
        self.is_free_running = False  # whether its own clock starts each frame
        self._gain_names = {self.profile.em_gain, *(name for name, _ in self.profile.em_on)}
        self._gain_range = self._read_gain_range()
        self._imaging = (*self.profile.imaging, *self.filters())
        self._binning = self._binning_setting(hardware.binning)
        self._check_properties(hardware.camera_properties)

    def _check_properties(self, properties: Mapping[str, str]) -> None:
        for name, key in ((self.profile.em_gain, "camera.em_gain"), (EXPOSURE, "scan.exposure_ms")):
            if name in properties:
                raise InputError(f"Remove {name} from [hardware.camera_properties], and set {key} instead.")
        for name in properties:
            self.check_writable(name)

    def filters(self) -> list[Setting]:
        """Those of its denoising and blemish filters that the profile knows, each with its value for off."""
        names = self.property_names() if self.profile.numbered_filters else []
        numbered = {name: found for name in names if (found := _FILTER_HEADING.fullmatch(name))}
        switches = {int(found[1]): name for name, found in numbered.items() if found[2] == "ENABLED"}
        wanted = [
            int(found[1]) + 1  # a filter's switch follows its heading
            for found in numbered.values()
            if any(word in found[2] for word in self.profile.numbered_filters)
        ]
        return self._offered(
            [*self.profile.filters_off, *((switches[n], "No") for n in wanted if n in switches)]
        )

    def _binning_setting(self, binning: int | None) -> dict[str, str]:
        if binning is None:
            return {}
        spellings = str(binning), f"{binning}x{binning}"
        choices = self.choices(BINNING) or spellings[:1]
        for choice in choices:
            if choice in spellings:
                return {BINNING: choice}
        raise InputError(
            f"{self.label} cannot have hardware.binning = {binning}. It has: {', '.join(choices)}."
        )

    def _read_gain_range(self) -> tuple[float, float] | None:
        core, gain_property = self.core, (self.label, self.profile.em_gain)

        def limits() -> tuple[float, float]:
            if not core.hasPropertyLimits(*gain_property):
                return 1.0, math.inf
            return core.getPropertyLowerLimit(*gain_property), core.getPropertyUpperLimit(*gain_property)

        return self.call(f"query {self.label}", limits) if self.has(self.profile.em_gain) else None

    def bypass(self, properties: Mapping[str, str]) -> str | None:
        """Which of these properties, if any, takes the signal past the gain register."""
        switches = self._gain_names - {self.profile.em_gain}
        return next(
            (n for n, v in properties.items() if n in switches and (n, v) not in self.profile.em_on), None
        )

    def checked_gain(self, em_gain: float | None, properties: Mapping[str, str]) -> float | None:
        """The gain that the camera will have. None asks for the default."""
        if self._gain_range is None:
            if em_gain is not None and em_gain > 1:
                raise InputError(
                    f"{self.label} has no EM gain (no property {self.profile.em_gain}). "
                    "Remove camera.em_gain, or name the right hardware.camera_profile."
                )
            return None
        if name := self.bypass(properties):
            if em_gain is not None and em_gain > 1:
                raise InputError(
                    f"With {name} = {properties[name]}, {self.label} applies no EM gain. "
                    "Remove that property, or set camera.em_gain = 1."
                )
            return 1.0
        cap, (low, high) = self._hardware.max_em_gain, self._gain_range
        gain = min(DEFAULT_EM_GAIN, cap) if em_gain is None else em_gain
        if gain > cap:
            raise InputError(
                f"An EM gain of {gain:g} is above hardware.max_em_gain = {cap:g}. "
                "High gain ages the sensor: lower the gain, or raise that limit."
            )
        if 0 <= gain <= 1 and (low <= 1 or self._offered(self.profile.em_off)):
            return 1.0
        if not low <= gain <= high:
            raise InputError(f"{self.label} has no EM gain of {gain:g}. Give one from {low:g} to {high:g}.")
        return float(min(round(gain), math.floor(cap)))  # the adapters take whole numbers

    def apply(self, wanted: Wanted) -> None:
        """Send the settings, gain last, and read them back. Never call this during a burst."""
        self._sent = {}
        properties = wanted.properties | self._binning
        for name in self._ordered(properties):  # one at a time: an amplifier changes the choices that follow
            value = self._value_for(name, wanted._replace(properties=properties))
            if value is not None:
                self.write(name, value)
                self._sent[name] = value
        self._write_exposure(wanted.exposure_ms)
        self._verify(self._sent, "Check in Micro-Manager that the camera allows that in its present mode.")
        trigger = self.profile.trigger
        self.is_free_running = trigger is not None and self.has(trigger) and "Internal" in self.read(trigger)
        self.applied = wanted

    def _ordered(self, extra: Iterable[str]) -> list[str]:
        profile = self.profile
        switches = [name for name, _ in (*profile.em_on, *profile.em_off)]
        imaging = [name for name, _ in self._imaging]
        names = [*switches, *profile.readout, *imaging, *extra, profile.frame_timeout, profile.em_gain]
        return [name for name in dict.fromkeys(names) if name and self.has(name)]

    def _value_for(self, name: str, wanted: Wanted) -> str | None:
        exposure_ms, em_gain, properties = wanted
        if name in properties:
            return self._allowed(name, properties[name])
        profile, switches = self.profile, self.profile.em_on
        if name == profile.frame_timeout:
            needed_ms = math.ceil(exposure_ms + _READOUT_MS)
            return str(needed_ms) if float(self.read(name)) < needed_ms else None
        if em_gain is None or self.bypass(properties):
            switches = ()
        elif em_gain == 1 and self._offered(profile.em_off):
            switches = profile.em_off
        elif name == profile.em_gain:
            return f"{em_gain:.0f}"
        offered = self._offered(setting for setting in (*switches, *self._imaging) if setting[0] == name)
        return offered[0][1] if offered else None

    def _allowed(self, name: str, value: str) -> str:
        """The value as the adapter spells it."""
        choices = self.choices(name) or (value,)
        for choice in choices:
            if same_value(choice, value):
                return choice
        raise InputError(f'{name} of {self.label} cannot be "{value}". Give one of: {", ".join(choices)}.')

    def _offered(self, settings: Iterable[Setting]) -> list[Setting]:
        """Those that this camera has: names and choices differ between models of one maker."""
        return [(name, value) for name, value in settings if self.has(name) and value in self.choices(name)]

    def write(self, name: str, value: str, *, insist: bool = False) -> bool:
        if is_changed := super().write(name, value, insist=insist):
            self.applied = None
            if name in self._gain_names:
                self._settled_at_s = self._clock.time_s + self.profile.gain_settle_s
        return is_changed

    def verify_gain(self) -> None:
        """The iXon's gain reads back even while it is switched off, so the switches are read too."""
        self._verify(
            [name for name in self._sent if name in self._gain_names],
            "The EM gain changed during the run, so the last frames have another gain. "
            "Close whatever else controls the camera, and run again.",
        )

    def _verify(self, names: Iterable[str], advice: str) -> None:
        for name in names:
            if not same_value(found := self.read(name), self._sent[name]):
                self.applied = None
                raise RigError(
                    f"{name} of {self.label} was set to {self._sent[name]} but reads {found}. {advice}"
                )

    def wait_until_ready(self, stop: threading.Event | None, progress: Progress) -> None:
        """Wait for the temperature and the gain."""
        names = self.profile.temperature
        if not self.is_cold and names and all(map(self.has, names)):
            wait_for_temperature(self, names, self._hardware.cooling_timeout_s, self._clock, stop, progress)
        self.is_cold = True
        if self._settled_at_s > self._clock.time_s:
            progress("Settling the EM gain", 0, 1)
            self._clock.sleep(self._settled_at_s - self._clock.time_s, stop)
            progress("Settling the EM gain", 1, 1)

    def restorers(self, extra: Iterable[str]) -> list[Undo]:
        """Steps that, in this order, bring back the present value of `extra` and of all that `apply` sets."""
        set_point = (self.profile.temperature or ("", ""))[1]  # kept, or each run would wait for the cooler
        steps = [self.restorer(name) for name in self._ordered([*extra, *self._binning]) if name != set_point]
        risk = f"The exposure of {self.label} may not be restored."
        return [*steps, Undo(risk, partial(self._write_exposure, self.read_exposure_ms()))]

    def read_exposure_ms(self) -> float:
        return float(
            self.call(f"read the exposure of {self.label}", lambda: self.core.getExposure(self.label))
        )

    def _write_exposure(self, exposure_ms: float) -> None:
        if self.read_exposure_ms() != exposure_ms:
            self.applied = None
            action = f"set the exposure of {self.label} to {exposure_ms:g} ms"
            self.call(action, lambda: self.core.setExposure(self.label, exposure_ms))
