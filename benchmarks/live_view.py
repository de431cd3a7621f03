"""The window's stalls at 20 Hz, and the frames that it draws.

Usage: live_view.py [COMMIT]. It calibrates and records on the simulated rig at 512 x 512, and then goes live
on a real, dense movie from ../shared/data. With a commit, that version takes turns with this one on the dense
movie. It needs a display; xvfb-run will do.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import DATA, ROOT, SETTINGS, shared_calibration, unpack_commit
from PySide6.QtCore import QEventLoop, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.launch import responsive
from tetrascope.gui.window import MainWindow
from tetrascope.settings import Region
from tetrascope.simulation.samples import Beads, BlinkingHelix

FRAMES, DENSE_S, TURNS = 400, 15, 3


@contextmanager
def window_on(scope):
    with tempfile.TemporaryDirectory() as folder:
        window = MainWindow(QSettings(str(Path(folder, "gui.ini")), QSettings.Format.IniFormat))
        window.session.folder = Path(folder)
        window.session.attach(scope, owned=False)
        window.show()
        QApplication.processEvents()
        with responsive():
            yield window
            window.session.stop()
            spin(window, lambda: window.session.job is None)
        window.close()


def spin(window, is_done):
    """The gaps in ms between the beats of a 5 ms timer, and the frames drawn in a second."""
    beats_s, loop, timer = [], QEventLoop(), QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    drawn = window.live.frames_drawn
    timer.timeout.connect(lambda: (beats_s.append(time.perf_counter()), is_done() and loop.quit()))
    beats_s.append(time.perf_counter())
    timer.start()
    loop.exec()
    return 1e3 * np.diff(beats_s), (window.live.frames_drawn - drawn) / np.ptp(beats_s)


def after(seconds):
    end_s = time.perf_counter() + seconds
    return lambda: time.perf_counter() > end_s


def figures(gaps_ms, drawn_hz):
    return [gaps_ms.max(), np.percentile(gaps_ms, 99), drawn_hz]


def report(name, longest_ms, usual_ms, drawn_hz):
    print(f"{name}: longest stall {longest_ms:.0f} ms, 99% under {usual_ms:.0f} ms; {drawn_hz:.1f} drawn/s")


def simulated():
    region, rng = Region(x_px=0, y_px=0, width_px=512, height_px=512), np.random.default_rng(0)
    channels = {"red": SETTINGS.channels["red"].model_copy(update={"region": region})}
    scan = SETTINGS.scan.model_copy(update={"frames_per_step": 5, "validation_frames_per_step": 2})
    settings = SETTINGS.model_copy(update={"channels": channels, "scan": scan})
    with tetrascope.Controller.simulated(settings, realtime=True) as scope, window_on(scope) as window:
        session = window.session
        scope.simulation.show(Beads(rng, scope.simulation.field_um, cell_um=25))
        session.calibrate()
        report("calibrating", *figures(*spin(window, lambda: session.job is None)))
        scope.simulation.show(BlinkingHelix(rng, scope.simulation.field_um))
        window.tabs.setCurrentWidget(window.live)
        session.start_live()
        spin(window, lambda: session.shown.overlay)
        session.record(FRAMES)
        report("recording with markers", *figures(*spin(window, lambda: session.job != "Recording")))
        report("making its table", *figures(*spin(window, lambda: session.job is None)))
        with tetrascope.open_movie(next(session.folder.glob("*.tif"))) as movie:
            print(f"{len(movie)} of {FRAMES} frames are on disk")


def dense(calibration):
    """Figures with the image on show, and with the picture. It uses only what earlier versions have too."""
    movie, found = DATA / "autods3d-tetrapod" / "movie.tif", {}
    playing = tetrascope.Controller.simulated(playback=movie, rate_hz=20, loop=True, calibration=calibration)
    with playing as scope, window_on(scope) as window:
        tables = []
        window.session.localized.connect(tables.append)
        window.session.start_live()
        spin(window, lambda: len(tables) > 20)
        for name, view in (("image", window.live), ("picture", window.picture)):
            window.tabs.setCurrentWidget(view)
            found[name] = figures(*spin(window, after(DENSE_S)))
    return found


def compare(commit):
    with tempfile.TemporaryDirectory() as folder:
        shared_calibration("autods3d-tetrapod").save(saved := Path(folder, "calibration"))
        roots = {"now": ROOT} | ({commit: unpack_commit(commit, Path(folder, "then"))} if commit else {})
        turns = {name: [] for name in roots}
        for name, root in list(roots.items()) * TURNS:
            command = [sys.executable, __file__, "--dense", str(saved)]
            said = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(root)})
            turns[name].append(json.loads(said))
    for name, own in turns.items():
        for view in own[0]:
            report(
                f"dense, {view}, {name} (median of {TURNS})", *np.median([one[view] for one in own], axis=0)
            )


if __name__ == "__main__":
    application = QApplication([])
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--dense"]:
        print(json.dumps(dense(sys.argv[2])))
    else:
        simulated()
        compare(next(iter(sys.argv[1:]), None))
