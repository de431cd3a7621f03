"""What every command shares: messages, and errors as exit codes."""

import functools
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import typer

from tetrascope.errors import InputError, NoUsableRows, TetrascopeError, TetrascopeWarning
from tetrascope.signals import FATAL, handling


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn expected errors into a message and an exit status, and warnings into plain lines."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            # A polite kill, a lost terminal and Ctrl-Break end a command as tidily as Ctrl-C.
            with warnings.catch_warnings(), handling(FATAL, signal.default_int_handler):
                warnings.simplefilter("always", TetrascopeWarning)
                warnings.showwarning = lambda message, *_, **__: show_warning(message)
                command(**arguments)
        except TetrascopeError as error:
            typer.echo("\n".join([f"Error: {error}", *getattr(error, "__notes__", [])]), err=True)
            is_bad_input = isinstance(error, InputError) and not isinstance(error, NoUsableRows)
            raise typer.Exit(2 if is_bad_input else 1) from None
        except KeyboardInterrupt as error:
            typer.echo(
                "\n".join(
                    ["Interrupted. What was written so far is kept.", *getattr(error, "__notes__", [])]
                ),
                err=True,
            )
            raise typer.Exit(1) from None

    return run


def show_warning(message: Warning | str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def show_pairs(pairs: Mapping[str, str]) -> None:
    width = max(map(len, pairs))
    for name, value in pairs.items():
        typer.echo(f"  {name:<{width}}  {value}")
