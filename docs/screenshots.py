"""Drive the live view on the simulated rig and save pictures of it.

Usage: python docs/screenshots.py [FOLDER [--two-colour]]. Without a folder, only the README's picture is
renewed.
"""

import sys
import tempfile
import time
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.window import MainWindow


def wait(done, least_s=0.0):
    start_s = time.monotonic()
    while not done() or time.monotonic() < start_s + least_s:
        QApplication.processEvents()
        time.sleep(0.01)
        if time.monotonic() > start_s + 300:
            raise TimeoutError("The window did not get there.")


def tour(window, scope):
    """Yields the name of each view when it is ready for its picture."""
    session = window.session
    wait(lambda: True, 0.3)
    yield "empty"
    session.attach(scope, owned=False)
    window.live_action.trigger()
    wait(lambda: len(window.live.candidates.data), 1)
    window.live.choose(48, 48)
    yield "beads"
    window.calibrate_action.trigger()
    wait(lambda: session.step and session.step[1] > 200)
    yield "scanning"
    wait(lambda: session.job is None)
    wait(lambda: True, 1)
    yield "calibration"
    window.live_action.trigger()
    wait(lambda: True, 4)
    yield "tracking"
    window.controls.sample.setCurrentText("blinking")
    window.controls.sample.textActivated.emit("blinking")
    window.tabs.setCurrentWidget(window.picture)
    wait(lambda: any(canvas.count > 1200 for canvas in window.picture.canvases.values()), 1)
    yield "picture"
    window.controls.sample.setCurrentText("beads")
    window.controls.sample.textActivated.emit("beads")
    window.tabs.setCurrentWidget(window.alignment)
    window.alignment.start.click()
    for scans in (1, 2):
        wait(lambda: len(window.alignment.trail_um) >= scans)  # noqa: B023
        window.alignment.screws["+ x"].click()
    yield "alignment"
    session.stop()
    wait(lambda: session.job is None)
    session.open(session.calibration_folder / "scan.tif")
    session.open(Path("no such file.tif"))
    window.tabs.setCurrentWidget(window.live)
    wait(lambda: session.movie)
    window.live.frame_slider.setValue(100)
    wait(lambda: session.overlay is not None, 1)
    yield "file"


def main(folder=None, *options):
    application = QApplication([])
    with (
        tempfile.TemporaryDirectory() as scratch,
        tetrascope.Controller.simulated(two_colour=bool(options)) as scope,
    ):
        window = MainWindow(QSettings(str(Path(scratch, "gui.ini")), QSettings.Format.IniFormat))
        window.session.folder = Path(scratch)
        window.show()
        for name in tour(window, scope):
            application.processEvents()
            if folder:
                window.grab().save(str(Path(folder, f"{name}.png")))
            elif name == "calibration":
                window.grab().save(str(Path(__file__).with_name("live-view.png")))
                break
        window.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
