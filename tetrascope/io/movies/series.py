"""The choice among the unrelated movies that one file may hold."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tetrascope.errors import InputError

SeriesChoice = int | str | None  # a number from 1, or a name
_MOST_LISTED = 30


class Series(NamedTuple):
    name: str
    frames: int
    height_px: int
    width_px: int


class SeveralSeries(InputError):
    """The file holds several movies, and none of them was chosen."""


def choose_series(path: Path, held: Sequence[Series], choice: SeriesChoice) -> int:
    """The index in `held` of the one that was asked for, or of the only one."""
    if not held:
        raise InputError(f"{path} holds no stack of images. Name a movie, not a table or other data.")
    if choice is None and len(held) == 1:
        return 0
    named = [at for at, one in enumerate(held) if one.name == choice]
    if len(named) == 1:
        return named[0]
    if str(choice).isdecimal() and 1 <= int(str(choice)) <= len(held):
        return int(str(choice)) - 1
    lines = [
        f"\n  {number}: {one.name}, {one.frames} frame(s) of {one.width_px} x {one.height_px} pixels"
        for number, one in enumerate(held[:_MOST_LISTED], 1)
    ]
    cause = f"holds {len(held)} series" if choice is None else f"has no series {choice!r}"
    raise SeveralSeries(
        f"{path} {cause}. Choose one with --series N (series=N in Python):{''.join(lines)}"
        + ("\n  ..." if len(held) > _MOST_LISTED else "")
    )


def refuse_choice(path: Path, choice: SeriesChoice) -> None:
    """For a format that holds one movie."""
    if choice not in (None, 1, "1"):
        raise InputError(f"{path} holds one movie, so it has no series {choice!r}. Leave --series out.")
