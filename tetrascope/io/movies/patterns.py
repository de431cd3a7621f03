"""The movies that a user names, of which a shell may have left patterns unexpanded or the order wrong."""

import glob
import os
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from tetrascope.errors import InputError, warn
from tetrascope.io.movies.file_sets import find_files
from tetrascope.io.movies.natural_order import natural_key


def expand_patterns(paths: Iterable[str | os.PathLike], is_ordered: bool = True) -> list[Path]:
    """Each pattern's matches in natural order, without the files that are read as part of another."""
    named = [match for path in paths for match in _matches(Path(path))]
    movies = _without_parts(named)
    if is_ordered and (pair := _missorted(movies)):
        warn(
            "file-order",
            f"{pair[0].name} comes before {pair[1].name}, as a shell sorts them, and they are read in that "
            'order. For the order of their numbers, put the pattern in quotes, as in "movie_*.tif".',
        )
    return movies


def _matches(path: Path) -> list[Path]:
    if not re.search(r"[*?\[]", str(path)) or os.path.lexists(path):
        return [path]
    # Brackets are more often part of a folder's name than a set of characters, so that is tried first.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        if found := glob.glob(os.path.expanduser(pattern), recursive=True):  # noqa: PTH111, PTH207
            return [Path(name) for name in sorted(found, key=natural_key)]
    raise InputError(f"No file matches {path}. Check the pattern.")


def _without_parts(paths: list[Path]) -> list[Path]:
    read_with: dict[Path, Path] = {}  # for each file, the path that brings it in
    own_files = {}
    for path in paths:
        if path.resolve() not in read_with:  # the set of a later part need not be looked up
            own_files[path] = files = _files_of(path)
            is_new = not read_with.keys() >= set(files)
            read_with |= dict.fromkeys(files if is_new else (), path)
    return [path for path in paths if path in own_files and read_with[own_files[path][0]] == path]


def _files_of(path: Path) -> list[Path]:
    try:
        files = find_files(path.absolute())
    except (InputError, OSError):  # said when it is opened, where a job may go on to the next movie
        return [path.resolve()]
    return [(files.folder / name).resolve() for name in files.names]


def _missorted(paths: list[Path]) -> tuple[Path, Path] | None:
    """Two neighbours like 10 and 2, if the list is in the order of its characters."""
    names = [str(path) for path in paths]
    as_shells_sort = (str, str.casefold, lambda name: re.sub(r"[\W_]", "", name.casefold()))
    if not any(names == sorted(names, key=key) for key in as_shells_sort):
        return None
    for first, second in pairwise(names):
        is_same_stem = re.sub("[0-9]+", "0", first) == re.sub("[0-9]+", "0", second)
        if is_same_stem and natural_key(first) > natural_key(second):
            return Path(first), Path(second)
    return None
