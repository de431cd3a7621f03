"""Nested scopes, each with the steps that make the rig safe again when it ends."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tetrascope.errors import TetrascopeWarning


@dataclass(eq=False)
class Scope:
    steps: list[Callable[[], None]] = field(default_factory=list)  # run in this order
    is_open: bool = True


class Scopes:
    """Ending a scope ends those inside it, so that an abandoned generator cannot leave the light on."""

    def __init__(self) -> None:
        self._open: list[Scope] = []

    def __len__(self) -> int:
        return len(self._open)

    @contextmanager
    def enter(self) -> Iterator[Scope]:
        scope = Scope()
        self._open.append(scope)
        try:
            yield scope
        except BaseException:
            _warn(self._unwind(scope))  # the first error is the one that names the cause
            raise
        _raise_first(self._unwind(scope))

    def end_all(self) -> None:
        if self._open:
            _raise_first(self._unwind(self._open[0]))

    def _unwind(self, outermost: Scope) -> list[BaseException]:
        failures = []
        while outermost.is_open:
            scope = self._open.pop()
            scope.is_open = False
            for step in scope.steps:
                try:
                    step()
                except BaseException as failure:  # even a second Ctrl-C must not skip the other steps
                    failures.append(failure)
        return failures


def _raise_first(failures: list[BaseException]) -> None:
    if failures:
        _warn(failures[1:])
        raise failures[0]


def _warn(failures: list[BaseException]) -> None:
    for failure in failures:
        reason = str(failure) or "A step was interrupted."
        warnings.warn(f"The rig may not be back as it was. {reason}", TetrascopeWarning, stacklevel=2)
