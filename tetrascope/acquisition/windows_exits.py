"""Hearing that Windows is about to end the process, which no Python signal handler does in time.

A console's handler gets 5 s, on a thread of its own, when the console is closed. Logging off and shutting
down reach a process that has loaded user32 only as a message to its windows, so it is given a hidden one.
"""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes
from functools import cache

assert sys.platform == "win32"

_CTRL_C_EVENT, _CTRL_BREAK_EVENT = 0, 1  # the others are closing, logging off and shutting down
_WM_CLOSE, _WM_QUIT, _WM_ENDSESSION = 0x10, 0x12, 0x16
_GWLP_WNDPROC = -4
_REASON = "Tetrascope is closing the microscope's shutter."

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
_kernel32, _user32 = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")  # our own, to declare types on
_user32.CreateWindowExW.restype = wintypes.HWND
_user32.DefWindowProcW.argtypes, _user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM


@contextmanager
def listening(before_end: Callable[[], None], deliver: Callable[[int], None]) -> Iterator[None]:
    """Call back, from other threads: before the process ends, and to deliver SIGBREAK or SIGTERM."""
    is_ready = threading.Event()
    arguments = (*_callbacks(before_end, deliver), is_ready)
    thread = threading.Thread(target=_listen, args=arguments, name="tetrascope-listener", daemon=True)
    thread.start()
    is_ready.wait()
    try:
        yield
    finally:  # no join: this may be called from a callback, which the thread would wait for
        _user32.PostThreadMessageW(thread.native_id, _WM_QUIT, None, None)


@cache  # Windows may still be inside one after it is removed, so they are never freed
def _callbacks(before_end: Callable[[], None], deliver: Callable[[int], None]) -> tuple[object, object]:
    def on_console_event(event: int) -> bool:
        if event == _CTRL_BREAK_EVENT:
            deliver(signal.SIGBREAK)
        elif event != _CTRL_C_EVENT:
            before_end()
        return event == _CTRL_BREAK_EVENT  # the others go on to the next handler

    def on_message(window: int, message: int, wparam: int, lparam: int) -> int:
        if message == _WM_CLOSE:  # taskkill's polite request
            deliver(signal.SIGTERM)
            return 0
        if message == _WM_ENDSESSION and wparam:  # with 0, the user has thought better of it
            # Without a reason to show, a process with no visible window is killed after 5 s.
            _user32.ShutdownBlockReasonCreate(wintypes.HWND(window), _REASON)
            before_end()
            _user32.ShutdownBlockReasonDestroy(wintypes.HWND(window))
        return _user32.DefWindowProcW(window, message, wparam, lparam)

    return _ConsoleHandler(on_console_event), _WindowProcedure(on_message)


def _listen(on_console_event: object, on_message: object, is_ready: threading.Event) -> None:
    try:
        _kernel32.SetConsoleCtrlHandler(on_console_event, True)
        window = _hidden_window(on_message)
    finally:
        is_ready.set()
    message = ctypes.byref(wintypes.MSG())
    while _user32.GetMessageW(message, None, 0, 0) > 0:
        _user32.DispatchMessageW(message)
    _user32.DestroyWindow(window)
    _kernel32.SetConsoleCtrlHandler(on_console_event, False)


def _hidden_window(on_message: object) -> wintypes.HWND:
    """A top-level one, since a message-only window is not told. With no desktop it is null, and harmless."""
    window = wintypes.HWND(_user32.CreateWindowExW(0, "STATIC", "Tetrascope", 0, 0, 0, 0, 0, *[None] * 4))
    _user32.SetWindowLongPtrW(window, _GWLP_WNDPROC, on_message)
    return window
