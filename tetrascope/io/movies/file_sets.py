"""Which files make up a movie: the parts of a split one, or the contents of a folder."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from tetrascope.errors import InputError

_OWN_NAMES = ("movie.tif", "scan.tif")
_TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf8")
_OTHER_ENDINGS = (".sif", ".npy")
# At 4 GB, Micro-Manager goes on from NAME.ome.tif to NAME_1.ome.tif, and NDTiff likewise.
_SPLITTABLE = re.compile(r"(.*(?:MMStack|NDTiffStack).*?)((?:\.ome)?\.tiff?)", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*)_([1-9][0-9]*)((?:\.ome)?\.tiff?)", re.IGNORECASE)


@dataclass(frozen=True)
class FileSet:
    folder: Path
    names: list[str]
    is_one_per_frame: bool = False
    warning: str | None = None


def find_files(path: Path) -> FileSet:
    if path.name.lower() == "ndtiff.index" and path.is_file():
        path = path.parent
    return _in_folder(path) if path.is_dir() else _with_later_parts(path)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts 2.tif before 10.tif, in any letter case."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], name


def _in_folder(folder: Path, may_descend: bool = True) -> FileSet:
    with os.scandir(folder) as entries:
        is_folder = {entry.name: entry.is_dir() for entry in entries if not entry.name.startswith(".")}
    files = [name for name in is_folder if not is_folder[name]]
    names = [name for name in files if name.lower().endswith(_TIFF_ENDINGS)]
    if own := [name for name in names if name.lower() in _OWN_NAMES]:
        return _only_movie(folder, own)
    names = names or [name for name in files if name.lower().endswith(_OTHER_ENDINGS)]
    if len(names) == 1 or any(map(_SPLITTABLE.fullmatch, names)):
        return _only_movie(folder, [name for name in names if _first_part(name) not in names])
    if names:
        return FileSet(folder, sorted(names, key=natural_key), is_one_per_frame=True)
    # Micro-Manager keeps single images in a folder for each position, and NDTiff 2 in "Full resolution".
    inner = [name for name in is_folder if is_folder[name] and not name.startswith("Downsampled")]
    if may_descend and len(inner) == 1:
        return _in_folder(folder / inner[0], may_descend=False)
    advice = f"Name one of its folders: {_some(inner)}." if inner else "Name the movie's own file or folder."
    raise InputError(f"The folder {folder} holds no TIFF, .sif or .npy file. {advice}")


def _only_movie(folder: Path, names: list[str]) -> FileSet:
    if len(names) > 1:
        raise InputError(
            f"{folder} holds {len(names)} separate movies or stage positions ({_some(names)}). "
            "Name the file of the one you mean."
        )
    return _with_later_parts(folder / names[0])


def _first_part(name: str) -> str | None:
    numbered = _NUMBERED.fullmatch(name)
    return numbered[1] + numbered[3] if numbered and _SPLITTABLE.fullmatch(name) else None


def _with_later_parts(path: Path) -> FileSet:
    folder, split = path.parent, _SPLITTABLE.fullmatch(path.name)
    if not split or not path.is_file():
        return FileSet(folder, [path.name])
    if (first := _first_part(path.name)) and (folder / first).is_file():
        warning = f"{path} is only a later part of a movie. To read every part once, name {first} alone."
        return FileSet(folder, [path.name], warning=warning)
    later = {entry.name for entry in folder.iterdir() if _first_part(entry.name) == path.name}
    names = [path.name]
    while (following := f"{split[1]}_{len(names)}{split[2]}") in later:
        names.append(following)
    if len(names) <= len(later):
        return FileSet(folder, names, warning=f"{folder / following} is missing; using the parts before it.")
    return FileSet(folder, names)


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names, key=natural_key)[:4]) + (", ..." if len(names) > 4 else "")
