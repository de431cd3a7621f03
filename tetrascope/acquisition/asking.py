"""Asking the person at the rig to do by hand what no device can."""

import sys
from collections.abc import Callable

from tetrascope.errors import Stopped

Ask = Callable[[str], object]  # returns once the request has been met


def at_terminal() -> Ask | None:
    """None where nobody can answer: input from a pipe would say yes to anything."""
    return _ask if sys.stdin is not None and sys.stdin.isatty() else None


def _ask(request: str) -> None:
    print(f"{request} Then press Enter.", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise Stopped("The input ended, so nobody can be asked to block the light.")
