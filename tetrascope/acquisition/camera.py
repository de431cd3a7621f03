"""The camera's settings: what is wanted, how it is applied, and how the user's own come back."""

import math
import threading
from collections.abc import Callable, Iterable
from functools import partial

from pymmcore_plus import CMMCorePlus

from tetrascope.acquisition.device import Device, check_stop, hardware_errors
from tetrascope.acquisition.profiles import CAMERAS, Setting, choose_profile
from tetrascope.errors import InputError, RigError
from tetrascope.settings import Hardware
from tetrascope_devices.clock import Clock

DEFAULT_EM_GAIN = 100.0
MAX_EXPOSURE_MS = 60_000.0


class Camera(Device):
    def __init__(
        self, core: CMMCorePlus, hardware: Hardware, exposure_ms: float, em_gain: float | None, clock: Clock
    ) -> None:
        super().__init__(core, core.getCameraDevice(), hardware.timeout_s)
        adapter = core.getDeviceLibrary(self.label)
        self.profile = choose_profile(CAMERAS, hardware.camera_profile, adapter, "camera_profile")
        self._max_em_gain = hardware.max_em_gain
        self._clock = clock
        self._settled_at_s = 0.0
        self._applied: tuple[float, float | None] | None = None
        if core.getNumberOfComponents() != 1:
            raise InputError(f"{self.label} gives colour images. Choose a grey PixelType in Micro-Manager.")
        self._gain_range = self._read_gain_range()
        self.want_exposure(exposure_ms)
        self.want_em_gain(em_gain)

    def want_exposure(self, exposure_ms: float) -> None:
        if not 0 < exposure_ms <= MAX_EXPOSURE_MS:
            raise InputError(
                f"An exposure of {exposure_ms:g} ms is impossible. "
                f"Give more than 0 and at most {MAX_EXPOSURE_MS:g} ms."
            )
        self.exposure_ms = float(exposure_ms)

    def want_em_gain(self, em_gain: float | None) -> None:
        self.em_gain = self._checked_gain(em_gain)

    def _read_gain_range(self) -> tuple[float, float] | None:
        name = self.profile.em_gain
        if not self.has(name):
            return None
        if not self.core.hasPropertyLimits(self.label, name):
            return 1.0, math.inf
        low = self.core.getPropertyLowerLimit(self.label, name)
        return low, self.core.getPropertyUpperLimit(self.label, name)

    def _checked_gain(self, em_gain: float | None) -> float | None:
        if self._gain_range is None:
            if em_gain is not None and em_gain > 1:
                raise InputError(
                    f"{self.label} has no EM gain (no property {self.profile.em_gain}). "
                    "Remove camera.em_gain, or name the right hardware.camera_profile."
                )
            return None
        gain = min(DEFAULT_EM_GAIN, self._max_em_gain) if em_gain is None else em_gain
        low, high = self._gain_range
        if gain > self._max_em_gain:
            raise InputError(
                f"An EM gain of {gain:g} is above hardware.max_em_gain = {self._max_em_gain:g}. "
                "High gain ages the sensor: lower the gain, or raise that limit."
            )
        if 0 <= gain <= 1 and (low <= 1 or self._offered(self.profile.em_off)):
            return 1.0
        if not low <= gain <= high:
            raise InputError(f"{self.label} has no EM gain of {gain:g}. Give one from {low:g} to {high:g}.")
        return float(round(gain))  # the adapters take whole numbers

    @property
    def is_applied(self) -> bool:
        return self._applied == (self.exposure_ms, self.em_gain)

    def apply(self) -> None:
        """Send the wanted settings, gain last, and read them back. Never call this during a burst."""
        exposure_ms, em_gain = self.exposure_ms, self.em_gain
        settings = self._settings_for(em_gain)
        before = self._gain_state()
        self._write_exposure(exposure_ms)
        for name, value in settings:
            self.write(name, value)
        if self._gain_state() != before:
            self._settled_at_s = self._clock.time_s + self.profile.gain_settle_s
        for name, value in settings:
            if not _same(found := self.read(name), value):
                raise RigError(
                    f"{name} of {self.label} was set to {value} but reads {found}. "
                    "Check in Micro-Manager that the camera allows that value in its present mode."
                )
        self._applied = (exposure_ms, em_gain)

    def wait_for_gain(self, stop: threading.Event | None) -> None:
        self._clock.sleep(self._settled_at_s - self._clock.time_s, stop)
        check_stop(stop)

    def restorers(self) -> list[Callable[[], None]]:
        """Steps that, in this order, bring back the present value of all that `apply` may change."""
        profile = self.profile
        names = [name for name, _ in (*profile.em_on, *profile.em_off, *profile.imaging)]
        names = list(dict.fromkeys([*names, *profile.side_effects, profile.em_gain]))
        return [
            *(partial(self.write, name, self.read(name)) for name in names if self.has(name)),
            partial(self._write_exposure, self.read_exposure_ms()),
        ]

    def read_exposure_ms(self) -> float:
        with hardware_errors(f"read the exposure of {self.label}"):
            return float(self.core.getExposure(self.label))

    @property
    def is_running(self) -> bool:
        with hardware_errors(f"query {self.label}"):
            return self.core.isSequenceRunning(self.label)

    def stop(self) -> None:
        if self.is_running:
            with hardware_errors(f"stop {self.label}"):
                self.core.stopSequenceAcquisition(self.label)

    def _write_exposure(self, exposure_ms: float) -> None:
        if self.read_exposure_ms() != exposure_ms:
            with hardware_errors(f"set the exposure of {self.label} to {exposure_ms:g} ms"):
                self.core.setExposure(self.label, exposure_ms)

    def _settings_for(self, em_gain: float | None) -> list[Setting]:
        profile = self.profile
        imaging = self._offered(profile.imaging)
        if em_gain is None:
            return imaging
        if em_gain == 1 and (off := self._offered(profile.em_off)):
            return [*off, *imaging]
        return [*self._offered(profile.em_on), *imaging, (profile.em_gain, f"{em_gain:.0f}")]

    def _offered(self, settings: Iterable[Setting]) -> list[Setting]:
        """Those that this camera has: names and choices differ between models of one maker."""
        with hardware_errors(f"query {self.label}"):
            return [
                (name, value)
                for name, value in settings
                if self.has(name) and value in self.core.getAllowedPropertyValues(self.label, name)
            ]

    def _gain_state(self) -> list[str]:
        names = [self.profile.em_gain, *(name for name, _ in self.profile.em_on)]
        return [self.read(name) for name in names if self.has(name)]


def _same(found: str, wanted: str) -> bool:
    try:
        return float(found) == float(wanted)
    except ValueError:
        return found == wanted
