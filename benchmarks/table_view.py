"""Time from a gesture to the finished picture, with millions of rows in the window's table page.

A drag is timed from its last move, which may have to wait for the picture of the move before. The processor's
time is that of all threads over the same span.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
import pandas as pd
from common import peak_memory_mb
from PySide6.QtCore import QEventLoop, QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.table import TablePage

TARGET_MS, TICK_MS = 200, 20
FILAMENTS, ROWS_A_FRAME = 300, 100
LEFT = Qt.MouseButton.LeftButton


def filaments(count, field_nm):
    """Rows in random order on straight filaments. Thirty cross in the middle, where the view zooms in."""
    rng = np.random.default_rng(0)
    ends_nm = rng.uniform([0, 0, -1500], [field_nm, field_nm, 1500], (FILAMENTS, 2, 3))
    ends_nm[::10, 1, :2] = field_nm - ends_nm[::10, 0, :2]
    own, along = rng.integers(FILAMENTS, size=count), rng.random((count, 1))
    photons = rng.lognormal(8, 0.5, count)
    sigmas_nm = np.outer(photons**-0.5, [800, 800, 1400])
    points_nm = ends_nm[own, 0] * along + ends_nm[own, 1] * (1 - along) + rng.normal(0, sigmas_nm)
    points_nm[:, :2] = points_nm[:, :2].clip(100, field_nm - 100)
    table = pd.DataFrame({"frame": np.arange(count) // ROWS_A_FRAME + 1, "photons": photons})
    for at, axis in enumerate("xyz"):
        table[f"{axis}_nm"], table[f"crlb_{axis}_nm"] = points_nm[:, at], sigmas_nm[:, at]
    table["flags"] = 32 * (rng.random(count) < 0.1)
    table.attrs = {"pixel_nm": 100.0, "width_px": int(field_nm / 100), "height_px": int(field_nm / 100)}
    return table


def pause(ms):
    loop = QEventLoop()
    QTimer.singleShot(ms, loop.quit)
    loop.exec()


def timed_ms(page, gesture):
    """On the clock and on the processor, until a new picture of the present view is painted."""
    last, start = page.picture.above.drawn, np.array([time.perf_counter(), time.process_time()])
    gesture()
    while page.picture.above.drawn is last or not page.picture.is_current:
        pause(3)
    page.repaint()
    return 1e3 * ([time.perf_counter(), time.process_time()] - start)


def middle(plot):
    return plot.mapFromScene(plot.getViewBox().sceneBoundingRect().center())


def zoom(page):
    plot = page.picture.above.plot
    at, none = QPointF(middle(plot)), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    event = QWheelEvent(at, at, QPoint(), QPoint(0, 360), *none, Qt.ScrollPhase.NoScrollPhase, False)
    return timed_ms(page, lambda: QApplication.sendEvent(plot.viewport(), event))


def pan(page):
    """There and back, away from the slice's line."""
    plot = page.picture.above.plot
    viewport, start = plot.viewport(), middle(plot) + QPoint(0, 60)
    QTest.mouseMove(viewport, start)
    QTest.mousePress(viewport, LEFT, pos=start)
    for step_px in (20, 40, 20):
        QTest.mouseMove(viewport, start + QPoint(step_px, 0))
        pause(TICK_MS)
    times_ms = timed_ms(page, lambda: QTest.mouseMove(viewport, start))
    QTest.mouseRelease(viewport, LEFT, pos=start)
    return times_ms


def filter_photons(page):
    """The last digit of 1000 is typed, or taken away."""
    box = page.tools.filter.low
    key = Qt.Key.Key_0 if box.text() == "100" else Qt.Key.Key_Backspace
    return timed_ms(page, lambda: QTest.keyClick(box, key))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--field-um", type=float, default=50)
    parser.add_argument(
        "--ending", default=".hdf5", help="of the file that is opened; a .csv is slow to write"
    )
    parser.add_argument("--slice", action="store_true", help="with the side view open")
    options = parser.parse_args()
    application = QApplication([])
    page = TablePage(lambda level, text: print(f"{level}: {text}"), Path.cwd)
    page.resize(1100, 580)
    page.show()
    QTimer(application, interval=TICK_MS, timeout=page.refresh).start()
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, options.rows):  # the first loads the compiled code
            path = Path(folder) / f"{rows}{options.ending}"
            tetrascope.write_table(filaments(rows, 1e3 * options.field_um), path)
            opening_ms = timed_ms(page, lambda path=path: page.open(path))
    print("{:,} rows open in {:.1f} s ({:.1f} s of processor)".format(options.rows, *opening_ms / 1e3))
    page.tools.buttons[0].click()
    page.display.slice.setChecked(options.slice)
    while not (page.tools.filter.is_current and page.picture.is_current):
        pause(100)
    page.tools.filter.low.setText("100")
    print("view (µm)  rows in view  pixel (nm)      filter         pan        zoom   ms: clock (processor)")
    worst_ms = np.zeros(2)
    while (drawn := page.picture.above.drawn) and (width_nm := np.ptp(drawn.viewport.across_nm)) > 100:
        times_ms = [gesture(page) for gesture in (filter_photons, pan, zoom)]
        worst_ms = np.max([worst_ms, *times_ms], axis=0)
        cells = "".join(f"{clock:7.0f} ({own:3.0f})"[-12:] for clock, own in times_ms)
        print(f"{width_nm / 1e3:9.2f} {drawn.count:13,} {drawn.viewport.pixel_nm:11.1f}{cells}")
    print("Slowest: {:.0f} ms ({:.0f} ms of processor), against {} ms".format(*worst_ms, TARGET_MS))
    print(f"Peak memory: {peak_memory_mb():.0f} MB")
    page.shut_down()


if __name__ == "__main__":
    main()
