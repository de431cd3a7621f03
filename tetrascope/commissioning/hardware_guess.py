"""Which devices of a Micro-Manager configuration a calibration should use, and what it says of the optics."""

import re
from dataclasses import dataclass

from tetrascope.acquisition.config_file import Config
from tetrascope.acquisition.profiles import CAMERAS, STAGES, profile_name

_OBJECTIVE = re.compile(r"\b\d{1,3} ?x\b", re.IGNORECASE)
_DIRECTIONS = {"1": "toward_sample", "-1": "away_from_sample"}


@dataclass(frozen=True)
class Choice:
    label: str | None
    doubt: str = ""  # why someone must check it


def choose_camera(config: Config) -> Choice:
    known = [
        label for label, line in config.devices.items() if profile_name(CAMERAS, line.adapter) != "generic"
    ]
    return _choose(config, "Camera", "camera", known)


def choose_stage(config: Config) -> Choice:
    piezos = [
        label
        for label, line in config.devices.items()
        if line.name == STAGES[profile_name(STAGES, line.adapter)].device
    ]
    choice = _choose(config, "Focus", "focus stage", piezos)
    if choice.label and not choice.doubt and _profile(config, choice.label) == "generic":
        return Choice(
            choice.label, "it must repeat 100 nm steps, as a piezo does; also set stage.min_um and max_um"
        )
    return choice


def choose_shutter(config: Config) -> Choice:
    choice = _choose(config, "Shutter", "shutter", [])
    return choice if choice.label else Choice(None, f"{choice.doubt}, or set scan.dark_frames = 0")


def _choose(config: Config, role: str, noun: str, preferred: list[str]) -> Choice:
    default = config.role(role) if config.role(role) in config.devices else None
    if preferred and default not in preferred:
        return Choice(preferred[0], f"the configuration's default {noun} is {default or 'not set'}")
    if default is None:
        return Choice(None, f"the configuration selects no {noun}; add one in Micro-Manager")
    others = [label for label in preferred if label != default]
    return Choice(default, f"it could also be {' or '.join(others)}" if others else "")


def _profile(config: Config, stage: str) -> str:
    return profile_name(STAGES, config.devices[stage].adapter)


def camera_kind(config: Config, camera: str | None) -> str | None:
    """Only where the configuration names the model: both makers' adapters also drive other sensors."""
    model = config.properties.get((camera or "", "Camera"), "")
    return "emccd" if "ixon" in model.lower() else None


def focus_direction(config: Config, stage: str | None) -> str | None:
    return _DIRECTIONS.get(config.focus_directions.get(stage or "", ""))


def objectives(config: Config) -> list[str]:
    return sorted({" ".join(text.split()) for text in config.state_labels if _OBJECTIVE.search(text)})


def pixel_sizes(config: Config, camera: str | None) -> list[str]:
    """The calibrated pixels in the sample, without those that belong to another camera."""
    return [
        f"{preset.size_um} µm ({name})"
        for name, preset in sorted(config.pixel_sizes.items())
        if preset.size_um and preset.conditions.get(("Core", "Camera"), camera) == camera
    ]
