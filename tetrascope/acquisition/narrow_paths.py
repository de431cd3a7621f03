"""Paths with letters outside ASCII, for MMCore on Windows.

pymmcore hands it UTF-8, and it opens files by calls that read those bytes in the ANSI code page.
"""

import ctypes
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TypeVar

from pymmcore_plus import CMMCorePlus
from pymmcore_plus._logger import logger

from tetrascope.errors import InputError

Core = TypeVar("Core", bound=CMMCorePlus)
IS_NARROW = sys.platform == "win32"
_LONGEST_PATH = 32_768


def can_open(path: Path) -> bool:
    return not IS_NARROW or str(path).isascii()


def new_core(make: Callable[[], Core]) -> Core:
    """pymmcore-plus has each new core open the log in the user's folder, and fails if it cannot."""
    logs = [log for log in _logs() if not can_open(Path(log.baseFilename))]
    for log in logs:
        logger.removeHandler(log)
    try:
        core = make()
    finally:
        for log in logs:
            logger.addHandler(log)
    if logs and can_open(path := _short_name(Path(logs[0].baseFilename))):
        core.setPrimaryLogFile(str(path))
    return core


@contextmanager
def openable(config: Path) -> Iterator[Path]:
    """The configuration, or for a while a copy. A short name would not do: pymmcore-plus expands it."""
    if can_open(config.resolve()):
        yield config
        return
    copy = _copy_to_plain_folder(config)
    try:
        yield copy
    finally:
        with suppress(OSError):  # a load that hangs still holds it
            copy.unlink()


def preload_adapters(folder: Path, names: Iterable[str]) -> None:
    """MMCore asks Windows by bare name for an adapter that it cannot find, and gets one that is loaded."""
    if not can_open(folder):
        for name in names:
            with suppress(OSError):  # loading the configuration says what is wrong with it
                ctypes.CDLL(str(folder.absolute() / f"mmgr_dal_{name}.dll"))


def _copy_to_plain_folder(config: Path) -> Path:
    content = config.read_bytes()
    for folder in (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA")):
        if folder and can_open(Path(folder).resolve()):
            copy = Path(folder, f"tetrascope-{uuid.uuid4().hex}.cfg")
            with suppress(OSError):
                copy.write_bytes(content)
                return copy
    raise InputError(
        f"Micro-Manager cannot open {config}, since its path has letters outside ASCII. "
        "Move it to a folder such as C:\\rig, and give it a plain name."
    )


def _short_name(path: Path) -> Path:
    """Like C:/Users/MLLER~1, on a disk that keeps such names."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name)):
            return Path(name.value)
    return path


def _logs() -> list[RotatingFileHandler]:
    return [handler for handler in logger.handlers if isinstance(handler, RotatingFileHandler)]


def log_in_utf8() -> None:
    """In the code page, each path that pymmcore-plus logs and cannot encode would print a traceback."""
    for log in _logs():
        log.encoding = "utf-8"
        if log.stream:
            log.stream.reconfigure(encoding="utf-8")
