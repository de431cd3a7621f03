"""Many movies, each to a table of its own."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from tetrascope.errors import InputError
from tetrascope.io.tables.files import format_of

NAME = "{name}"


def table_pattern(out: str, is_many: bool) -> str | None:
    """With {name} for the movie's, if `out` asks for a table for each movie. None if it is one table's."""
    if NAME in out:
        return out
    path = Path(out)
    is_folder = path.is_dir() or (is_many and not path.suffix)
    if out.endswith(("/", os.sep)) or (is_folder and not _is_table(path)):
        return str(path / f"{NAME}.csv")
    return None


def _is_table(path: Path) -> bool:
    try:
        format_of(path)
    except InputError:
        return False
    return True


def table_paths(movies: Sequence[Path], pattern: str) -> list[Path]:
    """One for each movie. Movies of one name are told apart by their folders, or else by their endings."""
    choices = [_names(movie) for movie in movies]
    names = [next(own) for own in choices]
    while clashing := _clashing(names):
        longer = {at: name for at in clashing if (name := next(choices[at], None))}
        if not longer:
            raise InputError(f"{movies[clashing[0]]} is given twice. Name each movie once.")
        names = [longer.get(at, name) for at, name in enumerate(names)]
    return [Path(pattern.replace(NAME, name)) for name in names]


def _clashing(names: list[str]) -> list[int]:
    counts = Counter(name.casefold() for name in names)  # as Windows compares them
    return [at for at, name in enumerate(names) if counts[name.casefold()] > 1]


def _names(movie: Path) -> Iterator[str]:
    """Ever longer ones: `cell`, `day1_cell`, `day1_cell_tif`, `data_day1_cell_tif`..."""
    path = Path(os.path.normpath(movie.absolute()))
    stem = path.name if path.is_dir() and path.suffix.lower() != ".zarr" else path.stem
    stem = stem[: -len(".ome")] if stem.lower().endswith(".ome") else stem
    folders = path.parts[1:-1]
    yield stem
    yield "_".join([*folders[-1:], stem])
    for count in range(1, len(folders) + 1):
        yield "_".join([*folders[-count:], path.name.replace(".", "_")])
