"""Which devices of a Micro-Manager configuration a calibration should use, and what it says of the optics.

A configuration does not state a device's type, so its name has to tell.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from tetrascope.acquisition.config_file import Config, Setting
from tetrascope.acquisition.profiles import CAMERAS, LASERS, STAGES, LaserProfile, profile_name

_OBJECTIVE = re.compile(r"\b\d{1,3} ?x\b", re.IGNORECASE)
_APERTURE = re.compile(r"(?:NA|x\s*/)\s*([01]\.\d+)", re.IGNORECASE)
_SHUTTER = re.compile("shutter", re.IGNORECASE)
_TRANSMITTED = re.compile(r"Dia(?![a-z])|DIA|(?i:transmi|bright ?field|halogen)")
_FOCUS_LOCK = re.compile(r"PFS(Status)?$|Definite ?Focus$|^CRISP|Auto ?focus(?!.*offset)", re.IGNORECASE)
_XY_STAGE = re.compile("XY")
_CHANNEL_GROUP = re.compile("chan|colou?r|laser ?line", re.IGNORECASE)
_DIRECTIONS = {"1": "toward_sample", "-1": "away_from_sample"}
_MULTI_CAMERA = "Multi Camera"


@dataclass(frozen=True)
class Choice:
    label: str | None
    doubt: str = ""  # why someone must check it


def choose_camera(config: Config) -> Choice:
    known = [
        label
        for label, line in config.devices.items()
        if profile_name(CAMERAS, line.adapter) != "generic" or line.name == _MULTI_CAMERA
    ]
    return _choose(config, "Camera", "camera", known)


def physical_cameras(config: Config, camera: str | None) -> list[str]:
    """Those of a Multi Camera, in order; of any other, none."""
    members = (config.properties.get((camera or "", f"Physical Camera {n}")) for n in range(1, 5))
    return list(dict.fromkeys(label for label in members if label and label in config.devices))


def choose_stage(config: Config) -> Choice:
    profiles = {label: STAGES[profile_name(STAGES, line.adapter)] for label, line in config.devices.items()}
    piezos = [label for label, profile in profiles.items() if config.devices[label].name == profile.device]
    choice = _choose(config, "Focus", "focus stage", piezos)
    if choice.label is None:
        return choice
    if choice.label not in piezos:
        doubt = "it must repeat 100 nm steps, as a piezo does; also set stage.min_um and max_um"
    elif profiles[choice.label].output_property:
        doubt = "it reads back only its command, so its µm must be scaled rightly in the configuration"
    elif profiles[choice.label].is_travel_typed:
        doubt = "its travel is only typed into the configuration; set stage.min_um and max_um"
    else:
        return choice
    return Choice(choice.label, "; ".join(filter(None, (choice.doubt, doubt))))


def choose_shutter(config: Config, camera: str | None) -> Choice:
    """The default belongs to the default camera, and may gate a lamp rather than the excitation."""
    default = _default(config, "Shutter")
    with_camera = _selected(config, "Shutter", _presets_with(config, camera))
    in_presets = _selected(config, "Shutter", _presets(config))
    named = [label for label, line in config.devices.items() if _SHUTTER.search(line.name)]
    gates = [label for label, laser in lasers(config).items() if not laser.switch]
    shutters = list(dict.fromkeys(filter(None, (*with_camera, default, *in_presets, *named, *gates))))
    if not shutters:
        return Choice(None, "none was found; without one, nothing keeps the light off the sample")
    shutters.sort(key=lambda label: _is_transmitted(config, label))
    label, *others = shutters
    doubts = [
        label != default and f"the configuration's default shutter is {default or 'not set'}",
        _is_transmitted(config, label) and "it seems to gate transmitted light",
        others and f"there {'are' if others[1:] else 'is'} also {', '.join(others)}",
    ]
    reasons = [doubt for doubt in doubts if isinstance(doubt, str)]
    return Choice(label, "; ".join(["it must gate the excitation", *reasons]) if reasons else "")


def _is_transmitted(config: Config, label: str) -> bool:
    return bool(_TRANSMITTED.search(f"{label} {config.devices[label].name}"))


def choose_focus_lock(config: Config) -> Choice:
    if default := _default(config, "AutoFocus"):
        return Choice(default)
    if label := next(iter(_named(config, _FOCUS_LOCK)), None):
        return Choice(label, "by its name a focus lock; it is switched off during a scan")
    return Choice(None)


def choose_xy_stage(config: Config) -> str | None:
    return _default(config, "XYStage") or next(iter(_named(config, _XY_STAGE)), None)


def lasers(config: Config) -> dict[str, LaserProfile]:
    """By label."""
    return {
        label: laser
        for label, line in config.devices.items()
        for laser in LASERS
        if laser.adapter == line.adapter and laser.device in (None, line.name)
    }


def channel_group(config: Config) -> str | None:
    stated = [group for group in config.groups if group.strip() == config.role("ChannelGroup")]
    return next(iter(stated or filter(_CHANNEL_GROUP.search, config.groups)), None)


def light_path(config: Config, camera: str | None) -> dict[str, dict[str, str]]:
    """By device, the ports and filters on which all presets that select the camera agree."""
    presets, path = _presets_with(config, camera), dict[str, dict[str, str]]()
    for setting in presets[0] if presets else ():
        if setting.name == "Label" and all(setting in preset for preset in presets):
            path[setting.label] = {setting.name: setting.value}
    return path


def _choose(config: Config, role: str, noun: str, preferred: list[str]) -> Choice:
    default = _default(config, role)
    if preferred and default not in preferred:
        return Choice(preferred[0], f"the configuration's default {noun} is {default or 'not set'}")
    if default is None:
        return Choice(None, f"the configuration selects no {noun}; add one in Micro-Manager")
    others = [label for label in preferred if label != default]
    return Choice(default, f"it could also be {' or '.join(others)}" if others else "")


def _default(config: Config, role: str) -> str | None:
    return config.role(role) if config.role(role) in config.devices else None


def _named(config: Config, pattern: re.Pattern[str]) -> list[str]:
    return [label for label, line in config.devices.items() if pattern.search(line.name)]


def _presets(config: Config) -> list[list[Setting]]:
    return [preset for group in config.groups.values() for preset in group.values()]


def _presets_with(config: Config, camera: str | None) -> list[list[Setting]]:
    return [preset for preset in _presets(config) if ("Core", "Camera", camera) in preset]


def _selected(config: Config, role: str, presets: Iterable[list[Setting]]) -> list[str]:
    settings = (setting for preset in presets for setting in preset)
    return [value for *key, value in settings if key == ["Core", role] and value in config.devices]


def camera_kind(config: Config, camera: str | None) -> Choice:
    """Certain only where the adapter or the model says so: most makers' adapters drive several kinds."""
    camera = next(iter(physical_cameras(config, camera)), camera)
    profile = profile_name(CAMERAS, config.devices[camera].adapter) if camera else "generic"
    if "ixon" in config.properties.get((camera or "", "Camera"), "").lower():
        return Choice("emccd")
    if kind := CAMERAS[profile].kind:
        return Choice(kind)
    return Choice("scmos" if profile == "hamamatsu" else "emccd", "emccd, scmos or ccd")


def binning(config: Config, camera: str | None) -> int | None:
    found = re.fullmatch(r"([1-9]|1[0-6])(x\1)?", config.properties.get((camera or "", "Binning"), ""))
    return int(found[1]) if found else None


def focus_direction(config: Config, stage: str | None) -> str | None:
    return _DIRECTIONS.get(config.focus_directions.get(stage or "", ""))


def objectives(config: Config) -> list[str]:
    return sorted({" ".join(text.split()) for text in config.state_labels if _OBJECTIVE.search(text)})


def apertures(config: Config) -> list[float]:
    return [float(found[1]) for text in objectives(config) if (found := _APERTURE.search(text))]


def pixel_sizes_um(config: Config, camera: str | None) -> dict[str, float]:
    """The calibrated pixels in the sample, by preset, without those that belong to another camera."""
    sizes_um = {}
    for name, preset in sorted(config.pixel_sizes.items()):
        if preset.conditions.get(("Core", "Camera"), camera) == camera:
            with suppress(ValueError):
                sizes_um[name] = float(preset.size_um)
    return sizes_um
