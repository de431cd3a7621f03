"""Which files make up a movie: the parts of a split one, or the contents of a folder."""

import os
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from tetrascope.errors import InputError
from tetrascope.io.movies import ome_zarr
from tetrascope.io.movies.andor import SPOOL_FILE
from tetrascope.io.movies.natural_order import natural_key
from tetrascope.io.movies.ome_sets import COMPANION_ENDING, files_of_set

_OWN_NAMES = ("movie.tif", "scan.tif")
_TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf8")
_OTHER_ENDINGS = (".sif", ".npy")
_MAKERS_ENDINGS = (".stk", ".nd2", ".czi", ".lif", ".spe", ".dcimg")
_DATA_ENDINGS = (".h5", ".hdf5", ".mat")  # as often tables or masks that lie beside a movie
_PARTS_OF_FOLDERS = ("ndtiff.index", "acquisitionmetadata.ini", *ome_zarr.MARKERS)
_MICRO_MANAGER = re.compile(r"(.*(?:MMStack|NDTiffStack)).*\.tiff?", re.IGNORECASE)
# At 4 GB, Micro-Manager goes on from NAME.ome.tif to NAME_1.ome.tif, and NDTiff likewise.
_MICRO_MANAGER_PART = re.compile(
    r"(.*(?:MMStack|NDTiffStack).*)(_)([1-9][0-9]*)((?:\.ome)?\.tiff?)", re.IGNORECASE
)
# Solis goes on from NAME.tif to NAME_X2.tif.
_SOLIS_PART = re.compile(r"(.+)(_X)([2-9]|[1-9][0-9]+)(\.tiff?|\.sif)", re.IGNORECASE)


@dataclass(frozen=True)
class FileSet:
    folder: Path
    names: list[str]
    is_one_per_frame: bool = False
    warning: str | None = None


def find_files(path: Path) -> FileSet:
    is_inner = path.name.lower() in _PARTS_OF_FOLDERS or path.suffix.lower() == ".sifx"
    if (is_inner or SPOOL_FILE.fullmatch(path.name)) and path.is_file():
        path = path.parent
    return _in_folder(path) if path.is_dir() else _with_other_parts(path)


def _in_folder(folder: Path, may_descend: bool = True) -> FileSet:
    with os.scandir(folder) as entries:
        is_folder = {entry.name: entry.is_dir() for entry in entries if not entry.name.startswith(".")}
    files = sorted((name for name in is_folder if not is_folder[name]), key=natural_key)
    if ome_zarr.is_zarr(folder) or any(map(SPOOL_FILE.fullmatch, files)):
        return FileSet(folder.parent, [folder.name])
    if own := [name for name in files if name.lower() in _OWN_NAMES]:
        return _among(folder, own)
    for endings in (_TIFF_ENDINGS + _MAKERS_ENDINGS, _OTHER_ENDINGS):
        if names := [name for name in files if name.lower().endswith(endings)]:
            return _among(folder, names)
    # Micro-Manager keeps single images in a folder for each position, and NDTiff 2 in "Full resolution".
    inner = [name for name in is_folder if is_folder[name] and not name.startswith("Downsampled")]
    if may_descend and len(inner) == 1:
        return _in_folder(folder / inner[0], may_descend=False)
    if not inner and (names := [name for name in files if name.lower().endswith(_DATA_ENDINGS)]):
        return _among(folder, names)
    advice = f"Name one of its folders: {_some(inner)}." if inner else "Name the movie's own file or folder."
    raise InputError(f"The folder {folder} holds no TIFF or other movie file. {advice}")


def _among(folder: Path, names: list[str]) -> FileSet:
    """The one movie that these files make up."""
    present = set(names)
    firsts = [name for name in names if _first_part(name) not in present]
    if len(firsts) == 1:
        return _with_other_parts(folder / firsts[0])
    acquisitions = {found and found[1] for found in map(_MICRO_MANAGER.fullmatch, firsts)}
    if len(acquisitions) == 1 and None not in acquisitions:  # a file for each stage position
        sets = [_with_other_parts(folder / name) for name in firsts]
        warnings = " ".join(one.warning for one in sets if one.warning)
        return FileSet(folder, [name for one in sets for name in one.names], warning=warnings or None)
    listed = _ome_set(folder / names[0])
    if listed and present <= set(listed):
        return _up_to_gap(folder, listed)
    if listed or len(firsts) < len(names) or acquisitions != {None} or names[0].lower() in _OWN_NAMES:
        raise InputError(
            f"{folder} holds several separate movies ({_some(firsts)}). Name the file of the one you mean."
        )
    return FileSet(folder, names, is_one_per_frame=True)


def _with_other_parts(path: Path) -> FileSet:
    folder, alone = path.parent, [path.name]
    if not path.is_file():
        return FileSet(folder, alone)
    listed = _ome_set(path)
    if path.name.lower().endswith(COMPANION_ENDING) and listed:
        return _up_to_gap(folder, listed)
    first = listed[0] if listed else _first_part(path.name)
    if first and first != path.name and (listed or (folder / first).is_file()):
        warning = f"{path} is only a later part of a movie. To read every part once, name {first} alone."
        return FileSet(folder, alone, warning=warning)
    return _up_to_gap(folder, listed or _numbered_parts(path))


def _ome_set(path: Path) -> list[str]:
    """Micro-Manager's lists are left aside: a crash leaves none, and each position is a movie by itself."""
    return [] if _MICRO_MANAGER.fullmatch(path.name) else files_of_set(path)


def _part(name: str) -> re.Match[str] | None:
    return _MICRO_MANAGER_PART.fullmatch(name) or _SOLIS_PART.fullmatch(name)


def _first_part(name: str) -> str | None:
    return part[1] + part[4] if (part := _part(name)) else None


def _numbered_parts(path: Path) -> list[str]:
    """The file and its later parts, as far as the first whose number is missing."""
    parts = (_part(entry.name) for entry in path.parent.iterdir() if _first_part(entry.name) == path.name)
    later = {int(part[3]): part for part in parts if part}
    names = [path.name]
    for number, part in sorted(later.items()):
        expected = len(names) + (part.re is _SOLIS_PART)
        if number != expected:
            return [*names, f"{part[1]}{part[2]}{expected}{part[4]}"]
        names.append(part[0])
    return names


def _up_to_gap(folder: Path, names: list[str]) -> FileSet:
    """Frames after a gap would get the wrong numbers."""
    there = list(takewhile(lambda name: (folder / name).is_file(), names))
    if len(there) == len(names):
        return FileSet(folder, names)
    if not there:
        raise InputError(f"{folder / names[0]}, the first part of the movie, is missing. Put it back.")
    return FileSet(
        folder, there, warning=f"{folder / names[len(there)]} is missing; using the parts before it."
    )


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names, key=natural_key)[:4]) + (", ..." if len(names) > 4 else "")
