"""Which reader a file needs, by its first bytes."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tetrascope.errors import InputError
from tetrascope.io.movies import raw_stacks, tiff_stack
from tetrascope.io.movies.source import Source, read_errors

_READERS: dict[bytes | tuple[bytes, ...], Callable[[BinaryIO, Path], Source]] = {
    tiff_stack.MAGICS: tiff_stack.TiffStack,
    raw_stacks.NPY_MAGIC: raw_stacks.open_npy,
    raw_stacks.SIF_MAGIC: raw_stacks.open_sif,
}


def open_file(path: Path) -> Source:
    with read_errors(path):
        file = path.open("rb")
        try:
            return _reader_for(file, path)(file, path)
        except BaseException:
            file.close()
            raise


def _reader_for(file: BinaryIO, path: Path) -> Callable[[BinaryIO, Path], Source]:
    start = file.read(64)
    file.seek(0)
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            return reader
    raise InputError(
        f"{path} is {'not a TIFF, .sif or .npy file' if start else 'empty'}. Give a movie saved as one of "
        "those; Fiji converts most other formats to TIFF."
    )
