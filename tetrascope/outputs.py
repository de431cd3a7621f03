"""Writing results without harming what is there, and without leaving half a file under its final name."""

import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from tetrascope.errors import InputError, RigError

Result = TypeVar("Result")
_RETRY_WAITS_S = [0.01 * 2**n for n in range(9)]  # 5 s in all: a scan or a sync is over by then, Excel is not


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Check, before the work begins, that these files may be written."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists already. Choose another output, or pass --overwrite to replace it."
            )
        nearest = next(parent for parent in path.absolute().parents if parent.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"Cannot write {path}: {nearest} is not a folder that can be written to. Choose another."
            )


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RigError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, close any program that has "
            "the file open, or choose another folder."
        ) from error


def once_free(action: Callable[[], Result]) -> Result:
    """Replace, remove or open a file, waiting a little if another program holds it.

    Windows refuses all three while a virus scanner, an indexer or a sync client has the file open.
    """
    for wait_s in _RETRY_WAITS_S:
        try:
            return action()
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):  # the second is a Windows share's, on Linux
                raise
        time.sleep(wait_s)
    return action()


def replace_file(source: Path, target: Path) -> None:
    once_free(lambda: source.replace(target))


def remove_file(path: Path) -> None:
    once_free(lambda: path.unlink(missing_ok=True))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` once it is whole."""
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            replace_file(temporary, path)
        finally:
            remove_file(temporary)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
