"""Checks of the software, which touch no device."""

import platform
import struct
import subprocess
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numba

from tetrascope import __version__
from tetrascope.acquisition import installations as found
from tetrascope.commissioning import qt_probe
from tetrascope.commissioning.check import Check
from tetrascope.errors import InputError
from tetrascope.settings import Hardware

_PACKAGES = ("numpy", "numba", "pymmcore", "pymmcore-plus")


def check_installation(hardware: Hardware | None = None) -> Iterator[Check]:
    """With `hardware`, the adapters checked are those that its configuration would load."""
    yield _versions()
    yield _numba_cache()
    yield _window()
    folders = found.installations()
    real = [folder for folder in folders if not found.is_test_adapters(folder)]
    if hardware is None:
        yield from _installed(real, folders)
    else:
        yield from _needed(hardware, found.find_config(hardware))
    if real and found.is_test_adapters(folders[0]):
        yield Check(
            "Test adapters",
            "warn",
            f"mm-test-adapters hides {real[0]} from a core that a script makes itself.",
            f"Run: {found.pip_command('uninstall mm-test-adapters')}",
        )


def _versions() -> Check:
    bits = 8 * struct.calcsize("P")
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    finding = f"tetrascope {__version__}, Python {platform.python_version()} ({bits}-bit), {packages}"
    if bits < 64:
        return Check(
            "Versions", "fail", finding, "Install a 64-bit Python: Micro-Manager's adapters need one."
        )
    return Check("Versions", "ok", finding)


def _numba_cache() -> Check:
    try:  # numba looks for a folder that it can write to as soon as it is asked to cache
        folder = numba.njit(cache=True)(_versions).stats.cache_path
    except RuntimeError:
        fix = "Set the environment variable NUMBA_CACHE_DIR to a folder of your own."
        return Check("Compiled code", "fail", "numba finds no folder that it can write to.", fix)
    return Check("Compiled code", "ok", f"cached in folders like {folder}")


def _window() -> Check:
    fix = (
        "Only `tetrascope gui` needs it. Run from a desktop; on Linux also install libegl1, libxcb-cursor0, "
        "libxcb-icccm4 and libxcb-keysyms1."
    )
    try:
        run = qt_probe.probe_qt()
    except subprocess.TimeoutExpired:
        return Check("Window", "warn", f"Qt did not start in {qt_probe.TIMEOUT_S} s.", fix)
    if run.returncode:
        missing = [line for line in run.stderr.splitlines() if "Error:" in line]
        return Check("Window", "warn", f"Qt cannot open a display. {' '.join(missing)}".strip(), fix)
    if (name := run.stdout.strip()) in ("offscreen", "minimal"):
        return Check("Window", "warn", f"Qt draws {name}, on no display.", f"Unset QT_QPA_PLATFORM. {fix}")
    return Check("Window", "ok", f"Qt opens a display ({name})")


def _installed(real: list[Path], folders: list[Path]) -> Iterator[Check]:
    if not real:
        yield Check(
            "Micro-Manager",
            "warn",
            "Only the test adapters were found." if folders else "No installation was found.",
            "Analysis and --simulate need none. For a real rig install the 64-bit Micro-Manager 2; if it is "
            "in an unusual folder, give that as hardware.adapter_path.",
        )
    if candidates := real or folders:
        yield _adapters(min(candidates, key=lambda folder: found.interface_of(folder) != found.INTERFACE))


def _needed(hardware: Hardware, config: Path) -> Iterator[Check]:
    try:
        if folder := found.find_adapters(hardware, config):
            yield _adapters(folder)
    except InputError as error:
        yield Check("Adapters", "fail", str(error))


def _adapters(folder: Path) -> Check:
    if found.interface_of(folder) is None:
        fix = "Install the 64-bit Micro-Manager 2 and each maker's driver, or correct hardware.adapter_path."
        return Check("Adapters", "fail", f"No adapter in {folder} can be loaded.", fix)
    if mismatch := found.interface_mismatch(folder):
        return Check("Adapters", "fail", *mismatch)
    return Check("Adapters", "ok", f"device interface {found.INTERFACE}, as pymmcore needs, in {folder}")
