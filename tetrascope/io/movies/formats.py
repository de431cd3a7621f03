"""Which reader a file needs, by its first bytes."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tetrascope.errors import InputError
from tetrascope.io.movies import (
    andor,
    hdf5,
    leica,
    matlab,
    nikon,
    ome_zarr,
    princeton,
    raw_stacks,
    tiff_stack,
    zeiss,
)
from tetrascope.io.movies.series import SeriesChoice, refuse_choice
from tetrascope.io.movies.source import Source, read_errors

Reader = Callable[[BinaryIO, Path, SeriesChoice], Source]


def _single(reader: Callable[[BinaryIO, Path], Source]) -> Reader:
    def open_single(file: BinaryIO, path: Path, series: SeriesChoice) -> Source:
        refuse_choice(path, series)
        return reader(file, path)

    return open_single


_READERS: dict[bytes | tuple[bytes, ...], Reader] = {
    tiff_stack.MAGICS: tiff_stack.open_tiff,
    raw_stacks.NPY_MAGIC: _single(raw_stacks.open_npy),
    andor.SIF_MAGIC: _single(andor.open_sif),
    nikon.MAGICS: _single(nikon.open_nd2),
    zeiss.MAGIC: zeiss.open_czi,
    leica.MAGIC: leica.open_lif,
    hdf5.MAGIC: hdf5.open_hdf5,
    matlab.MAGIC: matlab.open_mat,
}
_DCIMG_MAGIC = b"DCIMG"


def open_file(path: Path, series: SeriesChoice = None) -> Source:
    """A file, or a folder that is one movie in a format of its own."""
    with read_errors(path):
        if path.is_dir():
            if ome_zarr.is_zarr(path):
                return ome_zarr.open_zarr(path, series)
            refuse_choice(path, series)
            return andor.open_spool(path)
        file = _BoundedFile(path)
        try:
            return _reader_for(file, path)(file, path, series)
        except BaseException as error:
            file.close()
            if isinstance(error, MemoryError):
                raise ValueError("it claims more than the memory holds") from error
            raise


def _reader_for(file: BinaryIO, path: Path) -> Reader:
    start = file.read(princeton.HEADER_BYTES)
    file.seek(0)
    if start and princeton.is_spe(start, path):  # its first bytes are arbitrary
        return _single(princeton.open_spe)
    for magic, reader in _READERS.items():
        if start.startswith(magic):
            return reader
    if start.startswith(_DCIMG_MAGIC):
        raise InputError(
            f"{path} is a Hamamatsu .dcimg file, which Tetrascope does not read. Export it from HCImage as "
            "a multi-page TIFF, or open it in Fiji with Bio-Formats and save it as one."
        )
    cause = "not a TIFF, .stk, .sif, .nd2, .czi, .lif, .spe, HDF5, .mat or .npy file" if start else "empty"
    raise InputError(f"{path} is {cause}. Give a movie in a known format; Fiji converts most others to TIFF.")


class _BoundedFile(io.BufferedReader):
    """Python sets aside as much as `read` is asked for, and a damaged length may ask for anything."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(os.fspath(path)))
        self._size_bytes = os.fstat(self.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size_bytes))
