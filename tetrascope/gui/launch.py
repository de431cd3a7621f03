"""Starting the window, or saying what it needs. Qt is imported only once it is known to work."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tetrascope.commissioning.qt_probe import probe_qt
from tetrascope.errors import InputError, Stopped

if TYPE_CHECKING:
    from tetrascope.controller import Controller
    from tetrascope.gui.window import MainWindow

_LIBRARIES = (
    "On Debian or Ubuntu: apt install libegl1 libgl1 libxkbcommon-x11-0 libdbus-1-3 libfontconfig1 "
    "libglib2.0-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)


def view(controller: "Controller", job: Callable[[], Any] | None = None) -> Any:
    """Open the live view on a controller, and return when the window closes. Call it from the main thread.

    Parameters
    ----------
    controller
        It stays open afterwards.
    job
        A function without arguments that uses the controller. The window watches it run, and closes when
        it ends.

    Returns
    -------
    object
        What `job` returned; None without one.

    Raises
    ------
    InputError
        If there is no display, or Qt does not load.
    Stopped
        If the window was closed before the job had ended. The job's own error is raised too.

    Examples
    --------
    >>> import tetrascope
    >>> from tetrascope import demo
    >>> with tetrascope.Controller.simulated(demo.rig()) as scope:
    ...     movie = tetrascope.view(scope, lambda: scope.record(3))
    >>> len(movie)
    3
    """
    with main_window() as window:
        window.session.attach(controller, owned=False)
        outcome = window.session.watch(job, window.close) if job else None
    if outcome is None:
        return None
    if not outcome.done():
        raise Stopped("The window was closed before the job had ended.")
    return outcome.result()


def run(
    rig: Path | None,
    simulate: bool,
    seed: int,
    two_colour: bool,
    files: list[Path],
    out: Path | None,
    *,
    sample: str | None = None,
    playback: Path | None = None,
    rate_hz: float | None = None,
    loop: bool | None = None,
) -> None:
    from tetrascope.io.movies.opening import open_movie
    from tetrascope.simulation.choices import check_choices

    check_choices(
        plays=playback is not None, sample=sample, two_colour=two_colour, rate_hz=rate_hz, loop=loop
    )
    movie = None if playback is None else open_movie(playback)
    if rig is not None:
        from tetrascope.settings import Settings

        Settings.load(rig)  # bad settings on the command line are the command's error, not the window's
    with main_window() as window:
        window.session.folder = out or window.session.folder
        if movie is not None:
            files = window.session.play(movie, rig, files, rate_hz, loop is not False)
        elif rig or simulate:
            window.session.connect_rig(rig, simulate, seed, two_colour, sample)
        elif not files:
            window.reconnect()
        window.session.open_all(files)


@contextmanager
def main_window() -> Iterator["MainWindow"]:
    """Set the window up inside the block; leaving the block runs it until it is closed."""
    require_qt()
    from PySide6.QtCore import QEventLoop
    from PySide6.QtWidgets import QApplication

    from tetrascope.gui.window import MainWindow

    application = QApplication.instance() or QApplication(["tetrascope"])
    window, loop = MainWindow(), QEventLoop(application)
    window.closed.connect(loop.quit)
    try:
        with responsive():
            yield window
            window.show()
            with window.closing_on_interrupt():
                loop.exec()
    finally:
        window.shut_down()


@contextmanager
def responsive() -> Iterator[None]:
    """Keep the interpreter from stalling the window while other threads compute."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(5e-4)  # a repaint takes the interpreter's lock dozens of times
    gc.freeze()  # a full collection of the imported libraries' objects takes over 100 ms
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


def require_qt() -> None:
    """Qt aborts the whole process if it cannot open a window, so on Linux another process tries first."""
    is_linux = sys.platform.startswith("linux")
    if is_linux and not any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    ):
        raise InputError(
            "The live view needs a display, and there is none. Run it on a desktop or with ssh -X; the "
            "other commands need none."
        )
    try:
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        raise InputError(
            f"The live view needs Qt, which does not load ({error}). Run pip install PySide6-Essentials. "
            f"{_LIBRARIES}"
        ) from error
    if is_linux and QApplication.instance() is None:
        probe = probe_qt()
        if probe.returncode:
            said = probe.stderr.strip().partition("\n")[0]
            raise InputError(
                f"Qt cannot open a window ({said}). Check that the display is reachable. {_LIBRARIES}"
            )
