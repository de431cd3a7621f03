import pytest
import rigs
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.window import MainWindow


@pytest.fixture
def new_window(qtbot, tmp_path):
    """Opens windows the size of a laptop's screen. An error in one of their slots fails the test."""
    windows = []

    def opened():
        window = MainWindow(QSettings(str(tmp_path / "gui.ini"), QSettings.Format.IniFormat))
        windows.append(window)
        window.session.folder = tmp_path
        window.resize(1366, 700)
        window.show()
        return window

    yield opened
    for window in reversed(windows):
        window.shut_down()
        window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def window(new_window):
    return new_window()


@pytest.fixture
def scope(window, quick_fits):
    with tetrascope.Controller.simulated(rigs.SMALL, seed=3) as scope:
        window.session.attach(scope, owned=False)
        yield scope
        window.shut_down()


@pytest.fixture
def calibrated(window, one_bead, quick_fits, small):
    """A rig with one bead, and its calibration."""
    with tetrascope.Controller.simulated(rigs.SMALL, calibration=small[1]) as scope:
        scope.simulation.pupils["red"] = small[0]
        window.session.attach(scope, owned=False)
        yield scope
        window.shut_down()
