"""What each maker's adapter calls things, as data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from tetrascope.errors import InputError

Setting = tuple[str, str]  # a property and its value; left out where the device offers no such choice


@dataclass(frozen=True)
class CameraProfile:
    adapters: tuple[str, ...] = ()
    em_gain: str = "EMGain"
    gain_settle_s: float = 0.0
    em_on: tuple[Setting, ...] = ()  # in order, and before the rest: an amplifier can reset other settings
    em_off: tuple[Setting, ...] = ()
    imaging: tuple[Setting, ...] = ()
    side_effects: tuple[str, ...] = ()  # properties that `em_on` may change, to be restored too
    time_tags: tuple[str, ...] = ("ElapsedTime-ms",)  # the best first
    number_tag: str = "ImageNumber"


@dataclass(frozen=True)
class StageProfile:
    adapters: tuple[str, ...] = ()
    travel_um: tuple[float, float] | None = None
    travel_properties: tuple[str, str] | None = None
    settling_property: str | None = None  # the ms for which the adapter's own move call sleeps


CAMERAS = {
    "andor": CameraProfile(
        adapters=("Andor", "tetrascope_devices.camera"),
        em_gain="Gain",
        gain_settle_s=3.0,
        em_on=(("Output_Amplifier", "Electron Multiplying"), ("EMSwitch", "On")),
        em_off=(("EMSwitch", "Off"),),
        imaging=(("FrameTransfer", "On"),),  # without it, the readout adds to every exposure
        side_effects=("ReadoutMode", "Pre-Amp-Gain"),
        time_tags=("Andor-ElapsedTime-ms(HW)", "ElapsedTime-ms"),
        number_tag="Andor-ImageNumber",
    ),
    "photometrics": CameraProfile(adapters=("PVCAM",), em_gain="MultiplierGain"),
    "generic": CameraProfile(),
}

STAGES = {
    "mcl": StageProfile(
        adapters=("MCL_NanoDrive", "tetrascope_devices.piezo"),
        travel_properties=("Lower Limit (um)", "Upper Limit (um)"),
        settling_property="Settling time (ms)",
    ),
    "demo": StageProfile(adapters=("DemoCamera",), travel_um=(-300.0, 300.0)),
    "generic": StageProfile(),
}

Profile = TypeVar("Profile", CameraProfile, StageProfile)


def choose_profile(profiles: Mapping[str, Profile], name: str | None, adapter: str, key: str) -> Profile:
    """The profile called `name` or, without one, the adapter's own. `key` is the setting that names it."""
    if name is None:
        return next((each for each in profiles.values() if adapter in each.adapters), profiles["generic"])
    if name not in profiles:
        raise InputError(f'hardware.{key} = "{name}" is not known; use one of {", ".join(profiles)}.')
    return profiles[name]
