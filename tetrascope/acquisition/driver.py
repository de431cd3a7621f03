"""Calls into a device's driver, with a time limit even if the driver never returns."""

import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from tetrascope.acquisition.exits import unless_ending
from tetrascope.errors import RigError, TetrascopeError

Result = TypeVar("Result")
_Calls = queue.SimpleQueue[tuple[Callable[[], Any], Future] | None]

CHECK_DEVICE = "Check that the device is on and connected, and that no other program is using it."
_RESTART = "Switch the device off and on, and start again; if it is only slow, raise hardware.timeout_s."
_GRACE_S = 1.0  # a busy computer is not a hung driver
_WAIT_SLICE_S = 0.05  # short waits let Ctrl-C through on Windows


class Driver:
    """Runs calls in order on a thread of its own, so that a hung camera cannot keep the shutter open.

    The thread is a daemon because a standard executor would wait for a hung call at exit.
    """

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._calls: _Calls = queue.SimpleQueue()
        self._overdue: Future | None = None
        threading.Thread(target=_serve, args=(self._calls,), name="tetrascope-driver", daemon=True).start()
        weakref.finalize(self, self._calls.put, None).atexit = False  # a rig is closed at exit

    def call(
        self, action: str, function: Callable[[], Result], *, takes_s: float = 0.0, insist: bool = False
    ) -> Result:
        """What `function` returns, or a RigError that says "Could not `action`".

        `takes_s` is added to the limit. With `insist`, a hung driver still gets the call if it recovers.
        """
        future: Future[Result] = Future()
        is_hung = self._overdue is not None and not _finishes(self._overdue, _WAIT_SLICE_S)
        if insist or not is_hung:
            self._calls.put((unless_ending(function), future))
        if is_hung:
            raise RigError(f"Could not {action}: its driver still hangs in an earlier call. {_RESTART}")
        limit_s = self._timeout_s + takes_s + _GRACE_S
        if not _finishes(future, limit_s):
            self._overdue = future
            raise RigError(f"Could not {action}: its driver did not answer in {limit_s:.3g} s. {_RESTART}")
        try:
            return future.result()
        except TetrascopeError:
            raise
        except Exception as error:  # adapters and Python devices raise all sorts
            raise RigError(f"Could not {action}: {str(error).strip().rstrip('.')}. {CHECK_DEVICE}") from error


def _finishes(future: Future, limit_s: float) -> bool:
    deadline_s = time.monotonic() + limit_s
    while not future.done() and time.monotonic() < deadline_s:
        with suppress(TimeoutError):
            future.exception(_WAIT_SLICE_S)
    return future.done()


def _serve(calls: _Calls) -> None:
    while call := calls.get():
        _run(*call)
        del call  # it refers to the device, which would keep this thread alive


def _run(function: Callable[[], Any], future: Future) -> None:
    try:
        future.set_result(function())
    except BaseException as error:  # the caller raises it
        future.set_exception(error)
