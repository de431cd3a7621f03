"""Nested scopes, each with the steps that make the rig safe again when it ends."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from tetrascope.acquisition.exits import exit_if_ending, uninterrupted
from tetrascope.errors import RigError, Stopped, warn


class Undo(NamedTuple):
    risk: str  # what the user is told if the action fails
    action: Callable[[], object]


@dataclass(eq=False)
class Scope:
    steps: list[Undo] = field(default_factory=list)  # run in this order
    is_open: bool = True


class Scopes:
    """Ending a scope ends those inside it, so that an abandoned generator cannot leave the light on."""

    def __init__(self) -> None:
        self._open: list[Scope] = []
        self._unwinding = threading.RLock()  # whoever closes the rig waits for a clean-up under way

    def __len__(self) -> int:
        return len(self._open)

    @property
    def innermost(self) -> Scope:
        return self._open[-1]

    @contextmanager
    def enter(self) -> Iterator[Scope]:
        scope = Scope()
        self._open.append(scope)
        try:
            yield scope
        except BaseException as error:
            with uninterrupted():
                _report(self._unwind(scope), error)
            if isinstance(error, Stopped):  # perhaps because the rig was closed under this thread
                exit_if_ending()
            raise
        self._end(scope)

    def end_all(self) -> None:
        with uninterrupted(), self._unwinding:
            if self._open:
                self._end(self._open[0])

    def _end(self, scope: Scope) -> None:
        with uninterrupted():
            if failures := self._unwind(scope):
                raise RigError("\n".join(f"{risk} {cause}" for risk, cause in failures.items()))

    def _unwind(self, outermost: Scope) -> dict[str, Exception]:
        """Run every step, and return the first failure behind each risk."""
        failures: dict[str, Exception] = {}
        with self._unwinding:
            while outermost.is_open:
                scope = self._open.pop()
                scope.is_open = False
                for risk, action in scope.steps:
                    try:
                        action()
                    except Exception as failure:
                        failures.setdefault(risk, failure)
        return failures


def undo_all(steps: list[Undo]) -> None:
    """Each of them, even if one fails."""
    with Scopes().enter() as scope:
        scope.steps += steps


def _report(failures: dict[str, Exception], error: BaseException) -> None:
    """The first error names the cause. What is left unsafe joins a RigError's text, or else is a warning."""
    for risk, cause in failures.items():
        if not isinstance(error, RigError):
            warn("not-restored", f"{risk} {cause}")
        elif risk not in str(error):
            error.args = (f"{error}\n{risk}",)
