"""The [hardware] tables of a draft. No laser, preset or XY stage is put to use without the user's doing."""

from collections.abc import Iterator

from tetrascope.acquisition.config_file import Config
from tetrascope.acquisition.profiles import LaserProfile
from tetrascope.commissioning import hardware_guess as found
from tetrascope.commissioning.draft_lines import Line, Tables, guess, optional, proposal, toml_key
from tetrascope.settings_file import UNKNOWN

_REGION = {"x_px": 0, "y_px": 0, "width_px": 512, "height_px": 512}


def hardware_tables(config: Config, written_path: str | None, channels: dict[str, str | None]) -> Tables:
    """`channels` gives the physical camera of each, if there are several."""
    camera = found.choose_camera(config).label
    return {
        "hardware": [
            Line("draft", True, "delete this line once every marked line is right"),
            Line("config", written_path)
            if written_path
            else guess("config", "MMConfig.cfg", "the configuration that Micro-Manager loads"),
            optional("adapter_path", "C:/Program Files/Micro-Manager-2.0", "only if it is not found"),
            *_devices(config, camera),
            *_sensor(config, camera),
            _xy_stage(config),
            optional("shutdown_preset", "keep_position", "of System/Shutdown; or whole, or none"),
            optional("max_em_gain", 300, "higher gains are refused"),
            optional("timeout_s", 10, "the limit of each wait for a device"),
            optional("cooling_timeout_s", 600, "0 images without waiting for the cooler"),
        ],
        "hardware.lasers": [_laser(*each) for each in found.lasers(config).items()] or [_ANY_LASER],
        "hardware.channels": [line for each in channels.items() for line in _channel(config, camera, *each)],
        "hardware.camera_properties": [optional("ReadoutMode", "10.000 MHz", "any of the camera's own")],
    }


def _devices(config: Config, camera: str | None) -> Iterator[Line]:
    choices = {
        "camera": found.choose_camera(config),
        "stage": found.choose_stage(config),
        "shutter": found.choose_shutter(config, camera),
        "focus_lock": found.choose_focus_lock(config),
    }
    for key, choice in choices.items():
        if config.devices and (choice.label or choice.doubt):
            yield Line(key, choice.label or "its label", choice.doubt, bool(choice.doubt), bool(choice.label))
        else:
            yield optional(key, "its label", "by default the configuration's own")
    if config.devices and not choices["shutter"].label:
        yield guess("without_shutter", "ask", "you will be asked to block the light for the dark frames")


def _sensor(config: Config, camera: str | None) -> Iterator[Line]:
    if binning := found.binning(config, camera):
        yield Line("binning", binning, "as the configuration sets it")
    else:
        yield optional("binning", 1, "by default as the camera is")
    if found.camera_kind(config, camera).label == "scmos":
        yield proposal("region", _REGION, "the part to read; a scan of the whole chip can take 15 GB or more")
    else:
        yield optional("region", _REGION, "the part of the sensor to read, in binned pixels")


def _xy_stage(config: Config) -> Line:
    label = found.choose_xy_stage(config)
    stage = {"device": label or "its label", "reach_um": UNKNOWN}
    purpose = "lets calibrate bring beads across the field; say how far it may safely go from where it is"
    return (proposal if label else optional)("xy_stage", stage, purpose)


def _laser(label: str, profile: LaserProfile) -> Line:
    laser = {"device": label, "power_property": profile.power_property, "max_power": UNKNOWN}
    if profile.switch:
        laser |= dict(zip(("switch_property", "on", "off"), profile.switch, strict=True))
    return proposal(toml_key(label), laser, "if it is to shine, give its ceiling in that property's unit")


_ANY_LASER = optional(
    "red",
    {"device": "its label", "power_property": "Power", "max_power": UNKNOWN},
    "switched on for frames only, and never above its ceiling",
)


def _channel(config: Config, camera: str | None, name: str, physical: str | None) -> Iterator[Line]:
    key = toml_key(name)
    if physical:
        yield Line(f"{key}.camera", physical)
    if group := found.channel_group(config):
        presets = [preset.strip() for preset in config.groups[group]]
        yield proposal(f"{key}.presets", {group.strip(): UNKNOWN}, f"one of: {', '.join(presets)}")
    else:
        yield optional(f"{key}.presets", {"Channel": "Cy5"}, "Micro-Manager's, by group")
    if path := found.light_path(config, camera):
        yield proposal(f"{key}.properties", path, f"as in each preset that selects {camera}")
    else:
        yield optional(f"{key}.properties", {"Emission": {"Label": "700/75"}}, "by device")
    if lasers := list(found.lasers(config)):
        yield optional(f"{key}.lasers", lasers[:1], "a laser that no channel names shines for all")
