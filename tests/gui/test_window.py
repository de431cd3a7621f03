"""The real window on the simulated rig."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rigs
import tifffile
from PySide6.QtCore import QPointF, QSettings, Qt

import tetrascope
from tetrascope.gui.window import MainWindow

pytestmark = pytest.mark.usefixtures("quick_fits")


def new_window(qtbot, folder):
    window = MainWindow(QSettings(str(folder / "gui.ini"), QSettings.Format.IniFormat))
    qtbot.addWidget(window)
    window.session.folder = folder
    window.show()
    return window


@pytest.fixture
def window(qtbot, tmp_path):
    return new_window(qtbot, tmp_path)


@pytest.fixture
def scope(window):
    with tetrascope.Controller.simulated(rigs.SMALL, seed=3) as scope:
        window.session.attach(scope, owned=False)
        yield scope
        window.close()


@pytest.fixture
def until(qtbot):
    return lambda done: qtbot.waitUntil(lambda: bool(done()), timeout=180_000)


def is_safe(scope):
    return (
        not scope.core.isSequenceRunning() and not scope.core.getShutterOpen() and abs(scope.z_um - 50) < 0.02
    )


def test_the_whole_job(qtbot, until, window, scope, tmp_path):
    session, live, truth = window.session, window.live, scope.simulation
    assert window.badge.isVisible()
    window.live_action.trigger()
    until(lambda: len(live.candidates.data) == 4)
    beads_px = truth.positions_nm(50, 0)[:, :2] / 140
    place = live.plot.mapFromScene(live.plot.getViewBox().mapViewToScene(QPointF(*beads_px[2] + 4)))
    qtbot.mouseClick(live.plot.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert session.chosen_px == pytest.approx(beads_px[2], abs=2)

    window.calibrate_action.trigger()
    until(lambda: session.step and session.step[0] == "Scanning")
    window.stop_action.trigger()
    until(lambda: session.job is None)
    assert session.calibration is None
    assert is_safe(scope)

    window.calibrate_action.trigger()
    until(lambda: session.calibration and window.calibration.bias.listDataItems())
    channel = session.calibration.channels["red"]
    assert window.tabs.currentWidget() is window.calibration
    assert rigs.codes(session.calibration) == {"field"}  # the chosen bead cannot vouch for the whole frame
    assert window.calibration.verdict.text().startswith("WARN")
    assert channel.details["bead_xy_nm"] == pytest.approx(140 * beads_px[2], abs=20)
    assert window.calibration.zernikes.getPlotItem().items[0].opts["height"][1:12] == pytest.approx(
        truth.pupils["red"].zernike_rad[1:], abs=0.02
    )
    assert session.report.is_file()
    window.calibration.slider.setValue(0)
    np.testing.assert_allclose(
        window.calibration.images[1].image ** 2,
        (model := channel.gallery.retrieved[0].clip(0)) / model.max(),
        atol=1e-5,
    )

    window.live_action.trigger()
    window.controls.up.click()
    until(lambda: len(live.markers.data) == 4 and abs(session.overlay["z_nm"].mean() + 250) < 30)
    np.testing.assert_allclose(
        sorted(zip(*live.markers.getData(), strict=True)), sorted(map(tuple, beads_px)), atol=0.2
    )
    assert live.traces.trace.points["red"][-1][1:3] == pytest.approx(140 * beads_px[2], abs=20)
    window.controls.down.click()
    until(lambda: abs(session.stage_um - 50) < 0.02)

    window.controls.frames.setValue(12)
    window.tabs.setCurrentWidget(window.picture)
    window.record_action.trigger()
    until(lambda: session.job is None and window.picture.top.image is not None)
    assert tifffile.imread(next(tmp_path.glob("simulated-movie-*.tif"))).shape == (12, 192, 192)
    lit_px = (
        np.argwhere(window.picture.top.image.any(axis=2))[:, ::-1]
        * window.picture.canvases["all channels"].pixel_nm
        / 140
    )
    assert np.linalg.norm(lit_px[:, None] - beads_px, axis=2).min(axis=1).max() < 2


def test_closing_mid_recording_leaves_a_safe_rig_and_a_readable_file(until, window, scope, tmp_path):
    window.controls.frames.setValue(10**6)
    window.record_action.trigger()
    until(lambda: scope.monitor.frame_count > 5)
    window.close()
    assert is_safe(scope)
    assert len(tetrascope.open_movie(next(tmp_path.glob("*.tif")))) == scope.monitor.frame_count


def test_camera_controls_reach_the_image(until, window, scope):
    window.live_action.trigger()
    until(lambda: window.live.frames_drawn)
    assert not window.live.saturation.isVisible()
    window.controls.exposure.setValue(2000)
    until(window.live.saturation.isVisible)
    window.controls.em_gain.setValue(900)
    until(window.message.isVisible)
    assert "max_em_gain" in window.message.text()
    until(lambda: window.controls.em_gain.value() == 100)
    window.controls.shutter.click()
    until(lambda: window.session.image.max() < 200)


def test_a_fault_is_a_message_and_the_window_goes_on(until, window, scope):
    def broken(time_s):
        raise OSError("cable unplugged")

    scope.simulation.show(broken)
    window.live_action.trigger()
    until(lambda: window.message.isVisible() and window.session.job is None)
    assert "Camera" in window.message.text()
    scope.simulation.show("beads")
    window.live_action.trigger()
    until(lambda: window.live.frames_drawn > 2)


def test_keyboard_shortcuts(qtbot, until, window, scope):
    window.activateWindow()
    until(window.isActiveWindow)
    for key, job in ((Qt.Key.Key_L, "Live"), (Qt.Key.Key_R, "Recording")):
        qtbot.keyClick(window, key, Qt.KeyboardModifier.ControlModifier)
        assert window.session.job == job
        qtbot.keyClick(window, Qt.Key.Key_Escape)
        until(lambda: window.session.job is None)


def test_the_alignment_aid_follows_the_screws(one_bead, until, window, scope):
    view = window.alignment
    view.screws["+ x"].click()
    view.start.click()
    until(lambda: view.trail_um)
    assert view.trail_um[0] == pytest.approx(-1400 * scope.simulation.pupils["red"].mask_shift, abs=2)
    assert "Move the mask" in view.advice.text()


def test_files_open_with_no_hardware(until, window, small, small_folder, tmp_path):
    session = window.session
    (tmp_path / "junk.tif").write_text("no image")
    session.open(tmp_path / "junk.tif")
    until(window.message.isVisible)
    assert "junk.tif" in window.message.text()
    tifffile.imwrite(tmp_path / "stack.tif", rigs.scan(small[0]))
    session.open(small_folder / "summary.json")
    session.open(tmp_path / "stack.tif")
    until(lambda: session.movie)
    window.live.frame_slider.setValue(3)
    until(lambda: session.overlay is not None and session.overlay["frame"][0] == 4)
    assert session.overlay["z_nm"][0] == pytest.approx(-1000, abs=15)
    window.controls.localize.click()
    until(lambda: session.job is None)
    np.testing.assert_allclose(pd.read_csv(next(tmp_path.glob("*.csv")))["z [nm]"], 1e3 * rigs.Z_UM, atol=15)
    assert not window.badge.isVisible()

    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    session.connect_rig(tmp_path / "rig.toml", simulate=False)
    until(lambda: session.job is None)
    window.controls.first.setValue(1.75)
    window.controls.last.setValue(-1.75)
    window.calibrate_action.trigger()
    until(lambda: session.calibration_folder != small_folder)
    assert rigs.wavefront_error_rad(session.calibration, small[0]) < 0.03


def test_a_movie_that_the_calibration_cannot_serve_is_refused_once_and_still_shown(
    until, window, small_folder, tmp_path
):
    session, said = window.session, []
    session.said.connect(lambda level, text: said.append(text))
    np.save(tmp_path / "tiny.npy", np.arange(75, dtype=np.uint16).reshape(3, 5, 5))
    session.open(small_folder)
    session.open(tmp_path / "tiny.npy")
    until(lambda: session.movie and session.background.is_idle)
    session.show_frame(2)
    until(lambda: session.background.is_idle)
    assert sum("too small" in text for text in said) == 1
    assert session.image[0, 0] == 50
    assert session.overlay is None


def test_the_layout_and_the_rig_are_remembered(qtbot, until, window, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    window.session.connect_rig(tmp_path / "rig.toml", simulate=True)
    until(lambda: window.live.frames_drawn)
    window.controls.parent().setSizes([400, 900])
    width = window.controls.width()
    window.close()
    again = new_window(qtbot, tmp_path)
    again.reconnect()
    until(lambda: again.live.frames_drawn)
    assert again.session.controller.settings.pixel_nm == 140
    assert again.controls.width() / again.width() == pytest.approx(width / window.width(), abs=0.1)
    assert again.minimumSizeHint().width() <= 1366
    assert again.minimumSizeHint().height() <= 700


def command(*arguments, tmp_path, **changes):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    environment |= {"XDG_CONFIG_HOME": str(tmp_path), "APPDATA": str(tmp_path), **changes}
    return subprocess.run(
        [sys.executable, "-m", "tetrascope", *arguments],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=180,
    )


def test_record_with_view(tmp_path):
    result = command(
        "record",
        "--simulate",
        "--frames",
        "20",
        "--out",
        "run",
        "--view",
        tmp_path=tmp_path,
        QT_QPA_PLATFORM="offscreen",
    )
    assert result.returncode == 0, result.stderr
    assert len(tifffile.imread(tmp_path / "run" / "movie.tif")) == 20


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="other systems always have a display")
@pytest.mark.parametrize(
    ("changes", "needed"), [({}, "needs a display"), ({"QT_QPA_PLATFORM": "missing"}, "apt install")]
)
def test_with_no_display_or_plugin_the_command_says_what_is_needed(tmp_path, changes, needed):
    result = command("gui", "--simulate", tmp_path=tmp_path, **changes)
    assert (result.returncode, needed in result.stderr, "Traceback" in result.stderr) == (2, True, False)


def test_a_movie_is_played_and_localized_live(until, window, small, small_folder, tmp_path):
    frames = rigs.movie(small[0], [np.array([[4.2, 4.1, 0.3, 9000]])] * 5, 64)
    tifffile.imwrite(tmp_path / "a.tif", frames)
    session = window.session
    assert session.play(tetrascope.open_movie(tmp_path / "a.tif"), None, [small_folder], 50, loop=True) == []
    until(lambda: session.overlay is not None and session.controller.monitor.frame_count > len(frames))
    assert rigs.xyz_nm(session.overlay)[0, :2] == pytest.approx([4200, 4100], abs=60)
    assert any((session.image == frame).all() for frame in frames)
    assert window.badge.isVisible()
    assert not window.calibrate_action.isEnabled()
    assert not window.controls.exposure.isVisible()
    window.close()


def test_the_window_opens_on_the_sample_asked_for(until, window, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    window.session.connect_rig(tmp_path / "rig.toml", simulate=True, sample="cell")
    until(lambda: window.session.image is not None)
    assert window.controls.sample.currentText() == "cell"
    window.close()
