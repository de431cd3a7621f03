"""What can go wrong, sorted by who can mend it."""

import inspect
import re
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


class TetrascopeError(Exception):
    """Base of every error that Tetrascope raises on purpose. Its text names the cause and the fix.

    Examples
    --------
    >>> import tetrascope
    >>> try:
    ...     tetrascope.Settings.load("missing.toml")
    ... except tetrascope.TetrascopeError as error:
    ...     print(error)
    Cannot read missing.toml: No such file or directory. Check the path.
    """


class InputError(TetrascopeError, ValueError):
    """A file, setting or argument cannot be used. The command line exits with 2.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> tetrascope.render(pd.DataFrame({"frame": [1], "x_nm": [0.0], "y_nm": [0.0]}))
    Traceback (most recent call last):
    tetrascope.errors.InputError: The table has no z_nm. Give one from localize or read_table.
    """


class NoUsableRows(InputError):
    """A table is well formed, but leaves no row to work with. The command line exits with 1."""


class CalibrationMismatch(InputError):
    """The movie's molecules show that the calibration is not theirs, as when the movie is mirrored."""


class RigError(TetrascopeError):
    """The hardware, or the disk it records to, faulted. The command line exits with 1.

    Examples
    --------
    >>> import tetrascope
    >>> with tetrascope.Controller.simulated() as scope:
    ...     scope.core.faults.inject("dropped_frame", after=2)
    ...     scope.record(5)
    Traceback (most recent call last):
    tetrascope.errors.RigError: Camera dropped 1 after 2 of 5 frames. ...
    """


class CalibrationError(TetrascopeError):
    """The scan gave no model at all, for example because it shows no bead. The command line exits with 1.

    A model that fails its checks raises nothing; see `Calibration.verdict`.

    Examples
    --------
    >>> import numpy as np, tetrascope
    >>> with tetrascope.Controller.simulated() as scope:
    ...     settings = scope.settings
    >>> noise = np.random.default_rng(0).poisson(100, (15, 96, 96))
    >>> tetrascope.calibrate(noise, settings, z_um=(3.5, -3.5))
    Traceback (most recent call last):
    tetrascope.errors.CalibrationError: No bead ...
    """


class Stopped(TetrascopeError):
    """The run was stopped on request, as by `Controller.stop`.

    Examples
    --------
    >>> import tetrascope
    >>> with tetrascope.Controller.simulated() as scope:
    ...     try:
    ...         scope.record(1000, progress=lambda step, done, total: scope.stop())
    ...     except tetrascope.Stopped:
    ...         print("stopped")
    stopped
    """


class TetrascopeWarning(UserWarning):
    """The work went on, but the user should know something about its input or result.

    Its text ends with a code in brackets, under which the manual's Troubleshooting page lists it.

    Examples
    --------
    >>> import warnings, pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"frame": [1], "x_nm": 50.0, "y_nm": 50.0, "z_nm": 900.0})
    >>> with warnings.catch_warnings(action="error", category=tetrascope.TetrascopeWarning):
    ...     tetrascope.render(rows, z_range_nm=(-500, 500))
    Traceback (most recent call last):
    tetrascope.errors.TetrascopeWarning: The picture is empty. ... [empty-picture]
    """

    @property
    def code(self) -> str | None:
        """The code that ends its text, or None if there is none.

        Examples
        --------
        >>> import tetrascope
        >>> tetrascope.TetrascopeWarning("The picture is empty. [empty-picture]").code
        'empty-picture'
        """
        found = re.search(r" \[([a-z-]+)\]\Z", str(self))
        return found[1] if found else None


def coded(code: str, message: str) -> str:
    """With its row's name in docs/troubleshooting.md. That comes last, as warning filters match the start."""
    return f"{message} [{code}]"


@contextmanager
def warnings_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Hand this thread's warnings to `listener` instead. Python's `catch_warnings` is not thread-safe."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def warn(code: str, message: str) -> None:
    """Issue a TetrascopeWarning in the name of the line that called into Tetrascope."""
    if listener := _listener.get():
        listener(coded(code, message))
        return
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = list(takewhile(lambda name: name.partition(".")[0] == __package__, modules))
    warnings.warn(coded(code, message), TetrascopeWarning, stacklevel=len(ours) + 1)
