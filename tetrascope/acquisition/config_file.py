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


class Setting(NamedTuple):
    label: str
    name: str
    value: str


@dataclass
class PixelSize:
    size_um: str = ""
    conditions: dict[tuple[str, str], str] = field(default_factory=dict)  # by device label and property


@dataclass
class Config:
    devices: dict[str, DeviceLine] = field(default_factory=dict)  # by label
    properties: dict[tuple[str, str], str] = field(default_factory=dict)  # as they are after loading
    startup: list[Setting] = field(default_factory=list)  # all that loading sets, in order
    groups: dict[str, dict[str, list[Setting]]] = field(default_factory=dict)  # by group and preset
    focus_directions: dict[str, str] = field(default_factory=dict)
    state_labels: list[str] = field(default_factory=list)
    pixel_sizes: dict[str, PixelSize] = field(default_factory=dict)

    def role(self, name: str) -> str | None:
        """The label of the default "Camera", "Focus", "Shutter" or "AutoFocus"."""
        return self.properties.get(("Core", name)) or None

    @property
    def adapters(self) -> list[str]:
        """The C++ ones."""
        return sorted({device.adapter for device in self.devices.values() if not device.is_python})

    @property
    def has_simulated_camera(self) -> bool:
        return any(device.adapter == Emccd.__module__ for device in self.devices.values())


def read_config(path: Path) -> Config:
    config, startup = Config(), []
    for line in read_text(path).split("\n"):
        line = "".join(filter(str.isprintable, " ".join(line.split("\t")).replace("\xa0", " ")))
        parts = line.strip().removeprefix(_PYTHON).split(",")
        match [part.strip() for part in parts]:
            case ["Device" | "pyDevice" as command, label, adapter, name, *_]:
                config.devices[label] = DeviceLine(adapter, name, command == "pyDevice")
            case ["Property", label, name, *value]:
                config.startup.append(Setting(label, name, value[0] if value else ""))
            case ["ConfigGroup", "System", "Startup", label, name, value, *_]:
                startup.append(Setting(label, name, value))
            case ["ConfigGroup", group, _, label, name, *value] if group != "System":
                presets = config.groups.setdefault(parts[1], {})  # labs sort these names by leading spaces
                presets.setdefault(parts[2], []).append(Setting(label, name, value[0] if value else ""))
            case ["FocusDirection", label, sign, *_]:
                config.focus_directions[label] = sign
            case ["Label", _, _, text, *_]:
                config.state_labels.append(text)
            case ["ConfigPixelSize", preset, label, name, value, *_]:
                config.pixel_sizes.setdefault(preset, PixelSize()).conditions[label, name] = value
            case ["PixelSize_um", preset, size_um, *_]:
                config.pixel_sizes.setdefault(preset, PixelSize()).size_um = size_um
    config.startup += startup  # the core applies that preset last
    config.properties = {(label, name): value for label, name, value in config.startup}
    return config
