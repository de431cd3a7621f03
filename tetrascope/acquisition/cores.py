"""Loading a Micro-Manager configuration into a core, and unloading it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pymmcore
from pymmcore_plus import CMMCorePlus, DeviceType, find_micromanager

from tetrascope.acquisition.device import CHECK_DEVICE, hardware_errors
from tetrascope.errors import InputError, RigError
from tetrascope.settings import Hardware
from tetrascope.text import read_text
from tetrascope_devices.core import Scene, SimulatedCore

STOCK_CONFIG = "MMConfig_demo.cfg"


def load_real(hardware: Hardware) -> CMMCorePlus:
    config = _find_config(hardware)
    core = CMMCorePlus(mm_path=str(_find_adapters(hardware, config) or config.parent))
    with unloaded_on_error(core):
        _load(core, config)
    return core


def load_simulated(hardware: Hardware, scene: Scene, seed: int, realtime: bool) -> SimulatedCore:
    config = _find_config(hardware)
    adapters = _find_adapters(hardware, config)
    core = SimulatedCore(str(adapters) if adapters else None)
    with unloaded_on_error(core):
        _load(core, config)
        select_devices(core, hardware)
        try:
            core.link(scene, seed=seed, realtime=realtime)
        except ValueError as error:
            raise InputError(f"Cannot simulate with {config}: {error}.") from error
    return core


def select_devices(core: CMMCorePlus, hardware: Hardware) -> None:
    """Make the devices that the settings name the current ones. Only the shutter may be absent."""
    roles = (
        ("camera", DeviceType.Camera, core.getCameraDevice(), core.setCameraDevice),
        ("stage", DeviceType.Stage, core.getFocusDevice(), core.setFocusDevice),
        ("shutter", DeviceType.Shutter, core.getShutterDevice(), core.setShutterDevice),
    )
    for key, kind, current, select in roles:
        label = getattr(hardware, key) or current
        loaded = core.getLoadedDevicesOfType(kind)
        if label not in loaded and (label or key != "shutter"):
            problem = f'no {key} "{label}"' if label else f"no default {key}"
            fix = f"Set hardware.{key} to one of: {', '.join(loaded)}" if loaded else "Add one to it"
            raise InputError(f"The Micro-Manager configuration has {problem}. {fix}.")
        if label != current:
            select(label)


def unload(core: CMMCorePlus) -> None:
    # A C++ notification that reaches Python while it exits aborts the process.
    pymmcore.CMMCore.registerCallback(core, None)
    with hardware_errors("unload the devices"):
        core.unloadAllDevices()


@contextmanager
def unloaded_on_error(core: CMMCorePlus) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(RigError):
            unload(core)
        raise


def _load(core: CMMCorePlus, config: Path) -> None:
    try:
        core.loadSystemConfiguration(config)
    except Exception as error:
        raise RigError(
            f"Micro-Manager could not load {config}: {str(error).strip()}\n{CHECK_DEVICE} The adapters must "
            f"match this pymmcore ({core.getAPIVersionInfo()})."
        ) from error


def _installations(hardware: Hardware) -> list[Path]:
    if hardware.adapter_path is None:
        return [Path(folder) for folder in find_micromanager(return_first=False)]
    if not hardware.adapter_path.is_dir():
        raise InputError(
            f"hardware.adapter_path, {hardware.adapter_path}, is not a folder. "
            "Give the folder in which Micro-Manager is installed."
        )
    return [hardware.adapter_path]


def _find_config(hardware: Hardware) -> Path:
    if hardware.config.is_file():
        return hardware.config
    if hardware.config.name == STOCK_CONFIG:
        for folder in _installations(hardware):
            if (folder / STOCK_CONFIG).is_file():
                return folder / STOCK_CONFIG
    raise InputError(
        f"hardware.config, {hardware.config}, is not a file. Give the .cfg that Micro-Manager loads."
    )


def _find_adapters(hardware: Hardware, config: Path) -> Path | None:
    """The folder with every C++ adapter that `config` names, or None if it names none.

    Left to itself, pymmcore-plus would prefer its test adapters to the lab's installation.
    """
    rows = (line.strip().split(",") for line in read_text(config).splitlines())
    needed = {row[2].strip() for row in rows if row[0] == "Device" and len(row) > 3}
    if not needed:
        return None
    folders = _installations(hardware)
    if hardware.adapter_path is None:
        folders.insert(0, config.parent)
    missing = {folder: [name for name in sorted(needed) if not _holds(folder, name)] for folder in folders}
    best = min(missing, key=lambda folder: len(missing[folder]))
    if missing[best]:
        raise InputError(
            f"{config} needs device adapters that are not in {best}: {', '.join(missing[best])}. "
            "Set hardware.adapter_path to the folder in which Micro-Manager is installed."
        )
    return best


def _holds(folder: Path, adapter: str) -> bool:
    names = (f"mmgr_dal_{adapter}.dll", f"libmmgr_dal_{adapter}.so.0", f"libmmgr_dal_{adapter}")
    return any((folder / name).is_file() for name in names)
