"""The order in which people number files."""

import re


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts 2.tif before 10.tif, in any letter case."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], name
