"""How long jobs tell their caller where they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of the step, the units done and the units in all. It may raise to stop the job."""


def silent(step: str, done: int, total: int) -> None:
    """The default: report to nobody."""
