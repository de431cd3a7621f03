"""What can go wrong, sorted by who can mend it."""

import inspect
import traceback
import warnings
from itertools import takewhile


class TetrascopeError(Exception):
    """Base of every error that Tetrascope raises on purpose. Its text names the cause and the fix."""


class InputError(TetrascopeError, ValueError):
    """A file, setting or argument cannot be used. The command line exits with 2."""


class NoUsableRows(InputError):
    """A table is well formed, but leaves no row to work with. The command line exits with 1."""


class RigError(TetrascopeError):
    """The hardware, or the disk it records to, faulted. The command line exits with 1."""


class CalibrationError(TetrascopeError):
    """The scan gave no model at all, for example because it shows no bead. The command line exits with 1."""


class Stopped(TetrascopeError):
    """The run was stopped on request."""


class TetrascopeWarning(UserWarning):
    """The work went on, but the user should know something about its input or result."""


def warn(message: str) -> None:
    """Issue a TetrascopeWarning in the name of the line that called into Tetrascope."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = list(takewhile(lambda name: name.partition(".")[0] == __package__, modules))
    warnings.warn(message, TetrascopeWarning, stacklevel=len(ours) + 1)
