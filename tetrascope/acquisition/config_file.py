"""What a Micro-Manager .cfg says, read without loading any of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tetrascope.text import read_text
from tetrascope_devices.camera import Emccd

_PYTHON = "#py "  # commands for pymmcore-plus's Python devices; other cores take them for comments


class DeviceLine(NamedTuple):
    adapter: str
    name: str
    is_python: bool = False


@dataclass
class PixelSize:
    size_um: str = ""
    conditions: dict[tuple[str, str], str] = field(default_factory=dict)  # by device label and property


@dataclass
class Config:
    devices: dict[str, DeviceLine] = field(default_factory=dict)  # by label
    properties: dict[tuple[str, str], str] = field(default_factory=dict)  # as they are after loading
    focus_directions: dict[str, str] = field(default_factory=dict)
    state_labels: list[str] = field(default_factory=list)
    pixel_sizes: dict[str, PixelSize] = field(default_factory=dict)

    def role(self, name: str) -> str | None:
        """The label of the default "Camera", "Focus", "Shutter" or "AutoFocus"."""
        return self.properties.get(("Core", name)) or None

    @property
    def has_simulated_camera(self) -> bool:
        return any(device.adapter == Emccd.__module__ for device in self.devices.values())


def read_config(path: Path) -> Config:
    config, startup = Config(), {}
    for line in read_text(path).split("\n"):
        line = "".join(filter(str.isprintable, " ".join(line.split("\t")).replace("\xa0", " ")))
        match [part.strip() for part in line.strip().removeprefix(_PYTHON).split(",")]:
            case ["Device" | "pyDevice" as command, label, adapter, name, *_]:
                config.devices[label] = DeviceLine(adapter, name, command == "pyDevice")
            case ["Property", label, name, *value]:
                config.properties[label, name] = value[0] if value else ""
            case ["ConfigGroup", "System", "Startup", label, name, value, *_]:
                startup[label, name] = value
            case ["FocusDirection", label, sign, *_]:
                config.focus_directions[label] = sign
            case ["Label", _, _, text, *_]:
                config.state_labels.append(text)
            case ["ConfigPixelSize", preset, label, name, value, *_]:
                config.pixel_sizes.setdefault(preset, PixelSize()).conditions[label, name] = value
            case ["PixelSize_um", preset, size_um, *_]:
                config.pixel_sizes.setdefault(preset, PixelSize()).size_um = size_um
    config.properties |= startup  # the core applies that preset last
    return config
