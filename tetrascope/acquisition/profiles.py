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
    filters_off: tuple[
        Setting, ...
    ] = ()  # denoising and blemish filters spoil the noise that the fit assumes
    numbered_filters: tuple[str, ...] = ()  # words in the headings of PVCAM's "PP" filters
    em_gain: str = "EMGain"
    gain_settle_s: float = 0.0
    temperature: tuple[str, str] | None = None  # the sensor's, and its set point
    frame_timeout: str | None = None  # the property with the ms after which the adapter gives a burst up
    # A frame's tags. Most image numbers count the frames handed over, and show no drop.
    counter_tag: str | None = None  # counts exposures
    clock_tag: str | None = None  # the camera's own time, in ms; after any prefix, if it begins with a dash
    trigger: str | None = None  # the property that holds "Internal" while that clock paces the frames
    kind: str | None = None  # camera.kind, where the adapter drives one kind only


@dataclass(frozen=True)
class StageProfile:
    adapters: tuple[str, ...] = ()
    device: str | None = None  # the name of the adapter's focus piezo
    travel_um: tuple[float | str, float | str] | None = None  # each end, or the property that holds it
    settling_property: str | None = None  # the ms for which the adapter's own move call sleeps
    travel_unit_um: float = 1.0
    is_travel_typed: bool = False  # someone typed it in, and the controller does not go by it
    rounds_to_um: float = 0.0  # the coarsest step to which the controller may round a move
    # The property that names the output which drives the stage. Such a stage reads back its command.
    output_property: str | None = None


@dataclass(frozen=True)
class LaserProfile:
    """What to propose for [hardware.lasers]. Without a switch, the device is a shutter."""

    adapter: str
    power_property: str
    device: str | None = None  # the device's name, where the adapter has several
    switch: tuple[str, str, str] | None = None  # the property, and its values for on and off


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
            ("Force Run Till Abort", "Off"),  # or every burst keeps only its newest frame
        ),
        em_gain="Gain",
        gain_settle_s=3.0,
        temperature=_COOLER,
        frame_timeout="TimeOut",
        clock_tag="Andor-ElapsedTime-ms(HW)",
        trigger="Trigger",
    ),
    "andor-sdk3": CameraProfile(
        adapters=("AndorSDK3",),
        readout=("PixelReadoutRate", "Sensitivity/DynamicRange"),
        filters_off=(("SpuriousNoiseFilter", "Off"), ("StaticBlemishCorrection", "Off")),
        clock_tag="-ElapsedTime-ms",
        trigger="TriggerMode",
        kind="scmos",
    ),
    "hamamatsu": CameraProfile(adapters=("HamamatsuHam",), filters_off=(("DEFECT CORRECT MODE", "OFF"),)),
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
        filters_off=(("CentroidsEnabled", "No"),),
        numbered_filters=("DESPECKLE", "DENOISING", "QUANTVIEW"),
        em_gain="MultiplierGain",
        counter_tag="PVCAM-FrameNr",
        temperature=_COOLER,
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
    "pi": StageProfile(
        adapters=("PI_GCS_2",), device="PIZStage", travel_um=(0.0, "Limit_um"), is_travel_typed=True
    ),
    "prior": StageProfile(adapters=("Prior",), device="NanoScanZ", rounds_to_um=0.1),
    "asi-tiger": StageProfile(
        adapters=("ASITiger",), travel_um=("LowerLim(mm)", "UpperLim(mm)"), travel_unit_um=1e3
    ),
    "da": StageProfile(
        adapters=("Utilities",),
        device="DA Z Stage",
        travel_um=("Stage Low Position(um)", "Stage High Position(um)"),
        output_property="DA Device",
    ),
    "demo": StageProfile(adapters=("DemoCamera",), travel_um=(-300.0, 300.0)),
    "generic": StageProfile(),
}

LASERS = (
    LaserProfile("Cobolt", "Power"),
    LaserProfile("CoherentOBIS", "PowerSetpoint"),
    LaserProfile("Oxxius", "Power set point (%)"),
    LaserProfile("AAAOTF", "Power (% of max)", device="AAAOTF"),
    LaserProfile("Omicron", "Power Setpoint", device="Omicron USB"),
    LaserProfile("Toptica_iBeamSmartCW", "Power (mW)", switch=("Laser Operation", "On", "Off")),
    LaserProfile(
        "MicroFPGA", "Duration0 (us)", device="Laser Trigger", switch=("Mode0", "2 - Rising", "0 - Off")
    ),
)

Profile = TypeVar("Profile", CameraProfile, StageProfile)


def profile_name(profiles: Mapping[str, Profile], adapter: str) -> str:
    return next((name for name, each in profiles.items() if adapter in each.adapters), "generic")


def choose_profile(profiles: Mapping[str, Profile], name: str | None, adapter: str, key: str) -> Profile:
    """The profile called `name` or, without one, the adapter's own. `key` is the setting that names it."""
    if name is not None and name not in profiles:
        raise InputError(f'hardware.{key} = "{name}" is not known; use one of {", ".join(profiles)}.')
    return profiles[name or profile_name(profiles, adapter)]
