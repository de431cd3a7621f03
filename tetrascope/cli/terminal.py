"""What every command shares: messages, and errors as exit codes."""

import functools
import io
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import typer

from tetrascope.errors import InputError, NoUsableRows, TetrascopeError, TetrascopeWarning
from tetrascope.signals import handling


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn expected errors into a message and an exit status, and warnings into plain lines."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")  # a Windows code page lacks some of our symbols
        try:
            # A polite kill should leave the rig as safe as Ctrl-C does.
            with warnings.catch_warnings(), handling([signal.SIGTERM], signal.default_int_handler):
                warnings.simplefilter("always", TetrascopeWarning)
                warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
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


def show_pairs(pairs: Mapping[str, str]) -> None:
    width = max(map(len, pairs))
    for name, value in pairs.items():
        typer.echo(f"  {name:<{width}}  {value}")
