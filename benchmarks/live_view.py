"""The window at 512 x 512 and 20 Hz: frames drawn, frames recorded, and its longest
stall, retrieval included.

It needs a display; xvfb-run will do.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import SETTINGS
from PySide6.QtCore import QEventLoop, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.launch import responsive
from tetrascope.gui.window import MainWindow
from tetrascope.settings import Region
from tetrascope.simulation.samples import Beads, BlinkingHelix

FRAMES = 400


def run(window, name):
    """Spin the window until its job ends and a second more, timing the gaps between beats of a 5 ms timer."""
    beats, loop, timer = [], QEventLoop(), QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)

    def beat():
        beats.append(
            (
                time.perf_counter(),
                window.live.frames_drawn,
                window.session.job,
                (window.session.step or [""])[0],
            )
        )
        if len(beats) > 200 and not beats[-200][2]:
            loop.quit()

    timer.timeout.connect(beat)
    timer.start()
    loop.exec()
    gaps_ms, busy = 1e3 * np.diff([b[0] for b in beats]), [b for b in beats if b[2] and b[1] > beats[0][1]]
    print(
        f"{name}: longest stall {gaps_ms.max():.0f} ms (in '{beats[gaps_ms.argmax()][3]}'), 99.9% under "
        f"{np.percentile(gaps_ms, 99.9):.0f} ms"
    )
    busy = [b for b in busy if b[1] < busy[-1][1]]  # until the last frame, not until the file is closed
    return (busy[-1][1] - busy[0][1]) / (busy[-1][0] - busy[0][0])


def main():
    application = QApplication([])
    channel = SETTINGS.channels["red"].model_copy(
        update={"region": Region(x_px=0, y_px=0, width_px=512, height_px=512)}
    )
    scan = SETTINGS.scan.model_copy(update={"frames_per_step": 5, "validation_frames_per_step": 2})
    settings, rng = (
        SETTINGS.model_copy(update={"channels": {"red": channel}, "scan": scan}),
        np.random.default_rng(0),
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        tetrascope.Controller.simulated(settings, realtime=True) as scope,
    ):
        window = MainWindow(QSettings(str(Path(folder, "gui.ini")), QSettings.Format.IniFormat))
        window.session.folder = Path(folder)
        window.session.attach(scope, owned=False)
        window.show()
        application.processEvents()
        with responsive():
            scope.simulation.show(Beads(rng, scope.simulation.field_um, cell_um=25))
            window.calibrate_action.trigger()
            run(window, "calibrating")
            scope.simulation.show(BlinkingHelix(rng, scope.simulation.field_um))
            window.tabs.setCurrentWidget(window.live)
            window.controls.frames.setValue(FRAMES)
            tables = []
            window.session.localized.connect(tables.append)
            window.record_action.trigger()
            drawn_hz = run(window, "recording with overlays")
        with tetrascope.open_movie(next(Path(folder).glob("*.tif"))) as movie:
            print(
                f"{len(movie)} of {FRAMES} frames recorded, {len(tables)} localized, {drawn_hz:.1f} drawn "
                "a second"
            )
        window.close()


if __name__ == "__main__":
    main()
