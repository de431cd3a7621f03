"""Finding Micro-Manager's device adapters, and whether this pymmcore can load them."""

import sys
from pathlib import Path

import pymmcore
from pymmcore_plus import find_micromanager
from pymmcore_plus._discovery import get_first_device_interface_version

from tetrascope.acquisition.config_file import read_config
from tetrascope.acquisition.narrow_paths import log_in_utf8
from tetrascope.errors import InputError
from tetrascope.settings import Hardware

STOCK_CONFIG = "MMConfig_demo.cfg"
INTERFACE = int(pymmcore.__version__.split(".")[3])
# For each interface that pymmcore-plus supports. It is the version's fourth field, which pip cannot match.
_PYMMCORE_FOR = {74: "11.10.0.74.1", 75: "12.5.1.75.0"}

log_in_utf8()  # before any search logs a folder


def installations(adapter_path: Path | None = None) -> list[Path]:
    """Folders with adapters, in the order in which pymmcore-plus prefers them."""
    if adapter_path is None:
        return [Path(folder) for folder in find_micromanager(return_first=False)]
    if not adapter_path.is_dir():
        raise InputError(
            f"hardware.adapter_path, {adapter_path}, is not a folder. "
            "Give the folder in which Micro-Manager is installed."
        )
    return [adapter_path]


def is_test_adapters(folder: Path) -> bool:
    return "mm_test_adapters" in folder.parts


def interface_of(folder: Path) -> int | None:
    """None if no adapter in the folder can be loaded at all."""
    return get_first_device_interface_version(folder)


def pip_command(arguments: str) -> str:
    """For this very Python, which need not be the one on the PATH."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f"{python} -m pip {arguments}"


def interface_mismatch(folder: Path) -> tuple[str, str] | None:
    """The problem and its fix, if the folder's adapters are for another device interface than pymmcore."""
    found = interface_of(folder)
    if found in (None, INTERFACE):
        return None
    pip = pip_command("install")
    if found in _PYMMCORE_FOR:
        fix = f"Run: {pip} pymmcore=={_PYMMCORE_FOR[found]}"
    elif found and found > INTERFACE:
        fix = f"Run: {pip} --upgrade pymmcore (the fourth number of its version must be {found})"
    else:
        fix = f"Install a Micro-Manager nightly build with device interface {INTERFACE}."
    return f"The adapters in {folder} have device interface {found}, but pymmcore needs {INTERFACE}.", fix


def find_config(hardware: Hardware) -> Path:
    if hardware.config.is_file():
        return hardware.config
    if hardware.config.name == STOCK_CONFIG:
        for folder in installations(hardware.adapter_path):
            if (folder / STOCK_CONFIG).is_file():
                return folder / STOCK_CONFIG
    raise InputError(
        f"hardware.config, {hardware.config}, is not a file. Give the .cfg that Micro-Manager loads."
    )


def find_adapters(hardware: Hardware, config: Path) -> Path | None:
    """The folder with every C++ adapter that `config` names, or None if it names none.

    Left to itself, pymmcore-plus would prefer its test adapters to the lab's installation.
    """
    needed = read_config(config).adapters
    if not needed:
        return None
    folders = installations(hardware.adapter_path)
    if hardware.adapter_path is None:
        folders.insert(0, config.parent)
    missing = {folder: [name for name in needed if not _holds(folder, name)] for folder in folders}
    best = min(missing, key=lambda folder: (len(missing[folder]), interface_of(folder) != INTERFACE))
    if missing[best]:
        raise InputError(
            f"{config} needs device adapters that are not in {best}: {', '.join(missing[best])}. "
            "Set hardware.adapter_path to the folder in which Micro-Manager is installed."
        )
    return best


def _holds(folder: Path, adapter: str) -> bool:
    names = (f"mmgr_dal_{adapter}.dll", f"libmmgr_dal_{adapter}.so.0", f"libmmgr_dal_{adapter}")
    return any((folder / name).is_file() for name in names)
