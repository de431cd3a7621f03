"""What each maker's adapter calls things, as data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from tetrascope.errors import InputError

Setting = tuple[str, str]  # a property and its value; left out where the device offers no such choice


@dataclass(frozen=True)
class CameraProfile:
    """Properties are set in the order of these fields, because each can reset those after it."""

    adapters: tuple[str, ...] = ()
    em_on: tuple[Setting, ...] = ()
    em_off: tuple[Setting, ...] = ()
    readout: tuple[str, ...] = ()  # left to the lab, but restored too, since an amplifier changes them
    imaging: tuple[Setting, ...] = ()
    em_gain: str = "EMGain"
    gain_settle_s: float = 0.0
    temperature: tuple[str, str] | None = None  # the sensor's, and its set point
    time_tags: tuple[str, ...] = ("ElapsedTime-ms",)  # the best first
    number_tag: str = "ImageNumber"


@dataclass(frozen=True)
class StageProfile:
    adapters: tuple[str, ...] = ()
    device: str | None = None  # the name of the adapter's focus piezo
    travel_um: tuple[float | str, float | str] | None = None  # each end, or the property that holds it
    settling_property: str | None = None  # the ms for which the adapter's own move call sleeps


_COOLER = ("CCDTemperature", "CCDTemperatureSetPoint")

CAMERAS = {
    "andor": CameraProfile(
        adapters=("Andor", "tetrascope_devices.camera", "tetrascope_devices.player"),
        em_on=(("Output_Amplifier", "Electron Multiplying"), ("EMSwitch", "On")),
        em_off=(("EMSwitch", "Off"),),
        readout=("AD_Converter", "ReadoutMode", "Pre-Amp-Gain"),
        imaging=(
            ("Trigger", "Internal"),
            ("FrameTransfer", "On"),  # without it, the readout adds to every exposure
            ("BaselineClamp", "Enabled"),
            ("CountConvert", "Counts"),
            ("Shutter (Internal)", "Open"),
        ),
        em_gain="Gain",
        gain_settle_s=3.0,
        temperature=_COOLER,
        time_tags=("Andor-ElapsedTime-ms(HW)", "ElapsedTime-ms"),
        number_tag="Andor-ImageNumber",
    ),
    "photometrics": CameraProfile(
        adapters=("PVCAM",),
        em_on=(("Port", "Multiplication Gain"), ("Port", "EM")),  # the camera names its own choices
        readout=("ReadoutRate", "Gain"),
        imaging=(
            ("TriggerMode", "Timed"),
            ("TriggerMode", "Internal Trigger"),
            ("PMode", "Frame Transfer"),
            ("ClearMode", "Pre-Sequence"),  # clearing before each exposure defeats frame transfer
        ),
        em_gain="MultiplierGain",
        temperature=_COOLER,
        number_tag="PVCAM-FrameNr",
    ),
    "generic": CameraProfile(),
}

STAGES = {
    "mcl": StageProfile(
        adapters=("MCL_NanoDrive", "tetrascope_devices.piezo"),
        device="MCL NanoDrive Z Stage",
        travel_um=("Lower Limit (um)", "Upper Limit (um)"),
        settling_property="Settling time (ms)",
    ),
    "pi": StageProfile(adapters=("PI_GCS_2",), device="PIZStage", travel_um=(0.0, "Limit_um")),
    "demo": StageProfile(adapters=("DemoCamera",), travel_um=(-300.0, 300.0)),
    "generic": StageProfile(),
}

Profile = TypeVar("Profile", CameraProfile, StageProfile)


def profile_name(profiles: Mapping[str, Profile], adapter: str) -> str:
    return next((name for name, each in profiles.items() if adapter in each.adapters), "generic")


def choose_profile(profiles: Mapping[str, Profile], name: str | None, adapter: str, key: str) -> Profile:
    """The profile called `name` or, without one, the adapter's own. `key` is the setting that names it."""
    if name is not None and name not in profiles:
        raise InputError(f'hardware.{key} = "{name}" is not known; use one of {", ".join(profiles)}.')
    return profiles[name or profile_name(profiles, adapter)]
