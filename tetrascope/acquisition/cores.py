"""Loading a Micro-Manager configuration into a core, and unloading it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pymmcore
from pymmcore_plus import CMMCorePlus, DeviceType

from tetrascope.acquisition import exits, narrow_paths
from tetrascope.acquisition.config_file import read_config
from tetrascope.acquisition.driver import Driver
from tetrascope.acquisition.installations import find_adapters, find_config, interface_mismatch
from tetrascope.acquisition.shutdown import Shutdown
from tetrascope.errors import InputError, RigError
from tetrascope.settings import Hardware
from tetrascope_devices.core import Scene, SimulatedCore

LOAD_S = 300.0  # some stages find their home as they load
UNLOAD_S = 60.0
_LOADERS: WeakKeyDictionary[CMMCorePlus, Driver] = WeakKeyDictionary()

if find_spec("qtpy") is None:  # with a Qt application running, pymmcore-plus would try to import it
    os.environ.setdefault("PYMM_SIGNALS_BACKEND", "psygnal")


def load_real(hardware: Hardware) -> CMMCorePlus:
    config = find_config(hardware)
    adapters = _usable_adapters(hardware, config) or config.parent
    core = narrow_paths.new_core(partial(CMMCorePlus, str(adapters)))
    with unloaded_on_error(core, hardware):
        _load(core, config, hardware)
    return core


def load_simulated(hardware: Hardware, scene: Scene, seed: int, realtime: bool) -> SimulatedCore:
    config = find_config(hardware)
    if not read_config(config).has_simulated_camera:  # known before any real device is loaded
        raise InputError(f"Cannot simulate with {config}: its camera is not the simulated one.")
    adapters = _usable_adapters(hardware, config)
    core = narrow_paths.new_core(partial(SimulatedCore, str(adapters) if adapters else None))
    with unloaded_on_error(core, hardware):
        _load(core, config, hardware)
        select_devices(core, hardware)
        try:
            core.link(scene, seed=seed, realtime=realtime)
        except ValueError as error:
            raise InputError(f"Cannot simulate with {config}: {error}.") from error
    return core


def load_player(hardware: Hardware, frames: Any, realtime: bool) -> SimulatedCore:
    core = narrow_paths.new_core(SimulatedCore)
    with unloaded_on_error(core):
        _load(core, hardware.config, hardware)
        core.play(frames, realtime=realtime)
    return core


def is_playing(core: CMMCorePlus) -> bool:
    """Whether the core's camera serves a recorded movie."""
    return isinstance(core, SimulatedCore) and core.is_playing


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
    def detach_and_unload() -> None:
        # A C++ notification that reaches Python while it exits aborts the process.
        pymmcore.CMMCore.registerCallback(core, None)
        core.unloadAllDevices()

    _loader(core).call("unload the devices", detach_and_unload, takes_s=UNLOAD_S)


@contextmanager
def unloaded_on_error(core: CMMCorePlus, hardware: Hardware | None = None) -> Iterator[None]:
    """Or on the way out of the process. With `hardware`, shut down first: loading can switch a laser on."""

    def close() -> None:
        with exits.uninterrupted(), ExitStack() as last:
            last.callback(exits.release, close)
            last.callback(unload, core)
            if hardware:
                prepare = partial(Shutdown, core, hardware)  # in the loader's queue, so once it has finished
                _loader(core).call("shut the devices down", prepare, takes_s=UNLOAD_S).run()

    exits.guard(close)
    try:
        yield
    except BaseException:
        with suppress(RigError):
            close()
        raise
    exits.release(close)


def _loader(core: CMMCorePlus) -> Driver:
    """One for each core: unloading must wait for an interrupted load, and no thread can start at exit."""
    if core not in _LOADERS:
        _LOADERS[core] = Driver(0.0)
    return _LOADERS[core]


def _load(core: CMMCorePlus, config: Path, hardware: Hardware) -> None:
    def load(path: Path) -> None:
        try:
            core.loadSystemConfiguration(path)
        except Exception as error:
            raise RigError(
                f"Micro-Manager could not load {config}: {str(error).strip()}\nClose Micro-Manager "
                "itself, and check that each device is on. If an adapter fails to load, install its maker's "
                "64-bit driver, and run `tetrascope doctor`."
            ) from error

    # Python itself reads a simulated core's configuration.
    with nullcontext(config) if isinstance(core, SimulatedCore) else narrow_paths.openable(config) as path:
        _loader(core).call(f"load {config}", partial(load, path), takes_s=LOAD_S + hardware.timeout_s)


def _usable_adapters(hardware: Hardware, config: Path) -> Path | None:
    folder = find_adapters(hardware, config)
    if folder and (mismatch := interface_mismatch(folder)):
        raise RigError(" ".join(mismatch))
    if folder:
        narrow_paths.preload_adapters(folder, read_config(config).adapters)
    return folder
