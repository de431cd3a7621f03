"""A simulated EMCCD, with the property names and quirks of the Andor iXon's adapter."""

import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from tetrascope_devices.bursts import BurstCamera, GetBuffer
from tetrascope_devices.clock import Clock, Lag, VirtualClock
from tetrascope_devices.noise import read_out
from tetrascope_devices.pace import Demand

OFFSET_ADU = 100.0
READ_NOISE_ADU = 5.0
ADU_PER_ELECTRON = 0.1  # after the gain register, at a pre-amplifier gain of 1
GAIN_RANGE = (3, 1000)
GAIN_TIME_CONSTANT_S = 0.3
COOLER_TIME_CONSTANT_S = 30.0
KEEP_CLEAN_S = 0.002
AMPLIFIERS = ("Electron Multiplying", "Conventional")
CONVENTIONAL_READOUT = "3.000 MHz"  # its fastest
LONG_MAX = 2**31 - 1  # on Windows. The adapter takes a burst of so many frames for its live mode
_LIVE_DROPS_EVERY = 3  # that mode keeps only the newest frame

_CHOICES = {  # the first of each is the value after loading
    "EMSwitch": ("On", "Off"),
    "Pre-Amp-Gain": ("1.00", "2.00", "4.00"),
    "ReadoutMode": ("10.000 MHz", "5.000 MHz", "3.000 MHz", "1.000 MHz"),
    "FrameTransfer": ("Off", "On"),
    "Shutter (Internal)": ("Open", "Auto", "Closed"),
    "BaselineClamp": ("Enabled",),
    "CountConvert": ("Counts",),
    "Trigger": ("Internal", "Software", "External"),  # nothing is wired to the last
    "Force Run Till Abort": ("Off", "On"),
}

Light = Callable[[float], np.ndarray | None]
"""From the time in s to photons per second on each pixel of the sensor; None in the dark."""


class Emccd(BurstCamera):
    """Simulated EMCCD. It sees darkness until it is linked to a light."""

    def __init__(self) -> None:
        super().__init__()
        self._amplifier = AMPLIFIERS[0]
        self._exposure_ms = 10.0
        self._binning = 1
        self._is_live = False
        self._gain = GAIN_RANGE[0]
        self._applied_gain = Lag(self._gain, GAIN_TIME_CONSTANT_S)
        self._set_point_c = -70.0
        self._temperature_c = Lag(self._set_point_c, COOLER_TIME_CONSTANT_S)
        self.link(lambda time_s: None, (256, 256), VirtualClock(), np.random.default_rng(0))
        self._register_properties()

    def link(
        self,
        light: Light,
        sensor_shape: tuple[int, int],
        clock: Clock,
        rng: np.random.Generator,
        demand: Demand | None = None,
    ) -> None:
        self._light, self._sensor_shape, self._clock, self._rng = light, sensor_shape, clock, rng
        self.demand = demand
        self._applied_gain.jump(self._gain)  # what the configuration set has had time to settle
        self.clear_roi()

    def _register_properties(self) -> None:
        self.set_property_limits("Gain", GAIN_RANGE)
        self.register_property(
            "Binning",
            getter=lambda camera: str(self._binning),
            setter=Emccd._set_binning,
            allowed_values=("1", "2", "4", "8"),
            property_type=str,
        )
        self.register_property("TimeOut", default_value=10_000)
        for name, choices in _CHOICES.items():
            self.register_property(name, default_value=choices[0], allowed_values=choices)
        self.register_property(
            "Output_Amplifier",
            getter=lambda camera: self._amplifier,
            setter=Emccd._switch_amplifier,
            allowed_values=AMPLIFIERS,
            property_type=str,
        )
        self.register_property(
            "ActualInterval-ms", getter=lambda camera: f"{1e3 * self._period_s():.2f}", property_type=str
        )

    def _switch_amplifier(self, amplifier: str) -> None:
        """Each amplifier has its own speeds, so the readout mode changes with it."""
        self._amplifier = amplifier
        is_conventional = amplifier == "Conventional"
        self.set_property_value(
            "ReadoutMode", CONVENTIONAL_READOUT if is_conventional else _CHOICES["ReadoutMode"][0]
        )

    def _set_binning(self, binning: str) -> None:
        self._binning = int(binning)
        self.clear_roi()

    # Micro-Manager's standard properties are registered from these methods' names.

    def get_exposure(self) -> float:
        return self._exposure_ms

    def set_exposure(self, exposure: float) -> None:
        if not float(exposure) > 0:
            raise ValueError(f"the exposure must be positive, not {exposure} ms")
        self._exposure_ms = float(exposure)

    def get_gain(self) -> int:
        """Reads back what was written even while EMSwitch is Off and no gain is applied."""
        return self._gain

    def set_gain(self, gain: float) -> None:
        self._gain = int(gain)
        self._applied_gain.aim(self._gain, self._clock.time_s)

    def get_ccd_temperature(self) -> float:
        return self._temperature_c.at(self._clock.time_s)

    def get_ccd_temperature_set_point(self) -> float:
        return self._set_point_c

    def set_ccd_temperature_set_point(self, set_point_c: float) -> None:
        self._set_point_c = float(set_point_c)
        self._temperature_c.aim(self._set_point_c, self._clock.time_s)

    def dtype(self) -> DTypeLike:
        return np.uint16

    def shape(self) -> tuple[int, int]:
        return self._roi[3], self._roi[2]

    def get_roi(self) -> tuple[int, int, int, int]:
        return self._roi

    def set_roi(self, x: int, y: int, width: int, height: int) -> None:
        rows, columns = (side // self._binning for side in self._sensor_shape)
        if not (0 <= x < x + width <= columns and 0 <= y < y + height <= rows):
            raise ValueError(f"the region {x, y, width, height} is not within the {columns} x {rows} sensor")
        self._roi = (x, y, width, height)

    def clear_roi(self) -> None:
        self._roi = (0, 0, self._sensor_shape[1] // self._binning, self._sensor_shape[0] // self._binning)

    def start_sequence(self, n: int | None, get_buffer: GetBuffer) -> Iterator[Mapping[str, Any]]:
        """Only now does the exposure read as what the driver makes of it."""
        self._is_live |= n == LONG_MAX or self.get_property_value("Force Run Till Abort") == "On"
        if self.get_property_value("FrameTransfer") == "On":
            self._exposure_ms = max(self._exposure_ms, 1e3 * self._readout_s())
        return super().start_sequence(n, get_buffer)

    def abort(self) -> None:
        self._is_live = False
        super().abort()

    def _tags(self, number: int, exposed: int, clock_ms: float) -> dict[str, str]:
        temperature = {"Andor-CurrentTemperature": f"{self.get_ccd_temperature():.0f}"}
        return super()._tags(number, exposed, clock_ms) | temperature

    def _drops(self, exposed: int) -> bool:
        return super()._drops(exposed) or (self._is_live and (exposed + 1) % _LIVE_DROPS_EVERY == 0)

    def _is_held_up(self, abort: threading.Event) -> bool:
        hangs = [self.faults.strikes(kind) for kind in ("camera_hangs", "camera_driver_hangs")]
        self.has_overflowed = self.faults.strikes("buffer_overflow")
        if any(hangs) or self.has_overflowed or self.get_property_value("Trigger") == "External":
            abort.wait()
            return True
        is_too_slow = 1e3 * self._period_s() > float(self.get_property_value("TimeOut"))
        return self.faults.strikes("camera_times_out") or is_too_slow

    def _image(self, number: int, start_s: float) -> np.ndarray:
        if self.faults.strikes("em_gain_off"):
            self.set_property_value("EMSwitch", "Off")
        if self.faults.strikes("camera_raises"):
            raise OSError("the driver lost the camera")
        return self._expose(start_s + self._exposure_ms / 2e3)

    def _expose(self, time_s: float) -> np.ndarray:
        x, y, width, height = (self._binning * value for value in self._roi)
        photons = np.zeros((height, width))
        is_open = self.get_property_value("Shutter (Internal)") != "Closed"
        if is_open and (rate := self._light(time_s)) is not None:
            np.multiply(rate[y : y + height, x : x + width], self._exposure_ms / 1e3, out=photons)
        if self._binning > 1:
            photons = photons.reshape(-1, self._binning, self._roi[2], self._binning).sum(axis=(1, 3))
        adu_per_electron = ADU_PER_ELECTRON * float(self.get_property_value("Pre-Amp-Gain"))
        return read_out(
            photons, self._em_gain(time_s), adu_per_electron, OFFSET_ADU, READ_NOISE_ADU, self._rng
        )

    def _em_gain(self, time_s: float) -> float:
        switch, amplifier = map(self.get_property_value, ("EMSwitch", "Output_Amplifier"))
        return self._applied_gain.at(time_s) if switch == "On" and amplifier != "Conventional" else 1.0

    def _readout_s(self) -> float:
        height, width = self.shape()
        pixel_rate_hz = 1e6 * float(self.get_property_value("ReadoutMode").split()[0])
        return height * width / pixel_rate_hz + KEEP_CLEAN_S

    def _period_s(self) -> float:
        exposure_s, readout_s = self._exposure_ms / 1e3, self._readout_s()
        if self.get_property_value("FrameTransfer") == "On":
            return max(exposure_s, readout_s)
        return exposure_s + readout_s
