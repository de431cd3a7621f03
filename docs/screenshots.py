"""Take the window through the tutorial on the simulated rig, by mouse and keyboard, and save pictures of it.

Usage: python docs/screenshots.py [FOLDER [WIDTH HEIGHT]]. Without a folder, it renews those in the manual.
With one, it gets a picture of every view; set QT_SCALE_FACTOR=2 to see them at 200%.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.launch import responsive
from tetrascope.gui.window import MainWindow
from tetrascope.simulation.presets import window_settings

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent / "tests"))
from driving import answering, choose, click, show_tab, type_into, until  # noqa: E402

IN_THE_MANUAL = {"calibration": "live-view.png", "drift": "window-picture.png", "stack": "window-stack.png"}


def pause(seconds=1.0):
    end_s = time.monotonic() + seconds
    until(lambda: time.monotonic() > end_s)


def rest(window):
    while not window.session.is_free or window.picture.document.doing:
        pause(0.2)
    pause()


def calibrating(window, scope):
    session = window.session
    session.attach(scope, owned=False)
    click(window.toolbar, "Live")
    until(lambda: len(window.live.candidates.data))
    yield "beads"
    click(window.toolbar, "Calibrate")
    rest(window)
    yield "calibration"
    click(window.toolbar, "Live")
    until(lambda: len(window.live.markers.data))
    for fold in ("More options", "Lasers", "XY stage", "Region"):
        click(window, fold)
    pause(3)
    yield "tracking"
    for fold in ("More options", "Lasers", "XY stage", "Region"):
        click(window, fold)


def recorded(window, sample, frames):
    choose(window.controls.sample, sample)
    type_into(window.controls.frames, frames)
    click(window.toolbar, "Record")
    rest(window)
    rest(window)


def looking(window, frames):
    page = window.picture
    recorded(window, "cell", frames)
    yield "picture"
    click(page, "Drift")
    click(page, "Correct drift")
    rest(window)
    click(window.banner, "Dismiss")
    yield "drift"
    for tool in ("Filter", "Merge"):
        click(page, tool)
        yield tool.lower()
    click(page, "Undo")


def tracking(window):
    recorded(window, "diffusing", 150)
    click(window.picture, "Tracks")
    type_into(window.picture.tools.tracks.step, 600)
    click(window.picture, "Link tracks")
    rest(window)
    yield "tracks"
    click(window.picture, "Undo")


def at_the_rig(window):
    choose(window.controls.sample, "dstorm")
    show_tab(window.tabs, window.experiment)
    type_into(window.experiment.fields.frames, 300)
    click(window.experiment, "Start")
    rest(window)
    yield "experiment"
    choose(window.controls.sample, "beads")
    show_tab(window.tabs, window.alignment)
    click(window.alignment, "Start")
    until(lambda: window.alignment.trail_um)
    yield "alignment"
    click(window.toolbar, "Stop")
    until(lambda: window.session.job is None)
    show_tab(window.tabs, window.log)
    yield "log"


def from_files(window, folder):
    """The stack is the simulated scan, saved as another program would."""
    with tetrascope.open_movie(window.session.calibration_folder / "scan.tif") as scan:
        tifffile.imwrite(
            folder / "beads.tif",
            np.array([one for at, one in enumerate(scan) if scan.info(at).kind == "scan"][::4]),
        )
    with answering(min(folder.glob("*movie*.tif"))):
        window.do.open_movie.trigger()
    until(lambda: window.session.movie and window.session.shown and window.session.shown.overlay)
    yield "movie"
    window.session.disconnect_rig()
    with answering(folder / "beads.tif"):
        window.do.open_stack.trigger()
    until(lambda: window.session.is_stack)
    type_into(window.options.first, 3.5)
    type_into(window.options.last, -3.5)
    yield "stack"


def tour(window, scope, frames):
    yield "empty"
    yield from calibrating(window, scope)
    yield from looking(window, frames)
    if frames < 2000:
        yield from tracking(window)
        yield from at_the_rig(window)
    yield from from_files(window, window.session.folder)


def main(folder=None, width=1366, height=700):
    application = QApplication([])
    with (
        tempfile.TemporaryDirectory() as scratch,
        tetrascope.Controller.simulated(window_settings()) as scope,
        responsive(),
    ):
        window = MainWindow(QSettings(str(Path(scratch, "gui.ini")), QSettings.Format.IniFormat))
        window.session.folder = Path(scratch)
        window.resize(int(width), int(height))
        window.show()
        for name in tour(window, scope, 600 if folder else 2000):
            pause()
            application.processEvents()
            if folder:
                window.grab().save(str(Path(folder, f"{name}.png")))
            elif name in IN_THE_MANUAL:
                window.grab().save(str(DOCS / IN_THE_MANUAL[name]))
        window.shut_down()


if __name__ == "__main__":
    main(*sys.argv[1:])
