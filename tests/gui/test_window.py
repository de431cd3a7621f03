"""The real window on the simulated rig."""

import threading
import time

import numpy as np
import pytest
import rigs
import tifffile
from driving import answering, choose, click, click_in, press, show_tab, type_into, until
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QScrollArea

import tetrascope
from tetrascope.gui import style

pytestmark = pytest.mark.usefixtures("quick_fits")
CTRL = Qt.KeyboardModifier.ControlModifier


def is_safe(scope):
    return (
        not scope.core.isSequenceRunning() and not scope.core.getShutterOpen() and abs(scope.z_um - 50) < 0.02
    )


def test_calibrating_on_a_chosen_bead_and_following_it(window, scope):
    session, live, truth = window.session, window.live, scope.simulation
    assert window.badge.isVisible()
    click(window.toolbar, "Live")
    until(lambda: len(live.candidates.data) == 4)
    beads_px = truth.positions_nm(50, 0)[:, :2] / 140
    for is_chosen in (True, False):  # inside its box, and again to let go
        click_in(live.plot, *beads_px[0] + 2)
        until(lambda: bool(session.chosen_px) == is_chosen)  # noqa: B023
    click_in(live.plot, *beads_px[2] + [20, -9])  # on the tip of a lobe
    until(lambda: session.chosen_px)
    assert session.chosen_px == pytest.approx(beads_px[2], abs=2)

    click(window.toolbar, "Calibrate")
    until(lambda: session.step and session.step[0] == "Scanning")
    click(window.toolbar, "Stop")
    until(lambda: session.job is None)
    assert session.calibration is None
    assert is_safe(scope)

    scope.focus_depth_um = 1
    session.command(lambda _: None)
    until(lambda: session.focus_depth_um == 1)
    click(window.toolbar, "Calibrate")
    until(lambda: session.calibration and window.calibration.bias.listDataItems())
    channel = session.calibration.channels["red"]
    assert window.tabs.currentWidget() is window.calibration
    assert (scope.focus_depth_um, window.options.focus_depth.text()) == (None, "")  # it was of another scan
    assert rigs.codes(session.calibration) == {"field"}  # the chosen bead cannot vouch for the whole frame
    assert window.calibration.verdict.text().startswith("WARN")
    assert window.status.calibration.whole.startswith(f"Calibration: WARN, {session.calibration_folder.name}")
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

    click(window.toolbar, "Live")
    click(window.controls.up)
    until(lambda: len(live.markers.data) == 4 and abs(z_nm(session).mean() + 250) < 30)
    np.testing.assert_allclose(
        sorted(zip(*live.markers.getData(), strict=True)), sorted(map(tuple, beads_px)), atol=0.2
    )
    until(lambda: live.traces.trace.points and live.traces.plots[0].listDataItems())
    assert live.traces.trace.points["red"][-1][1:3] == pytest.approx(140 * beads_px[2], abs=20)
    red, _, blue, _ = live.traces.plots[0].listDataItems()[0].opts["pen"].color().getRgb()
    assert red > 2 * blue


def z_nm(session):
    overlay = session.shown and session.shown.overlay
    return overlay.rows["z_nm"].to_numpy() if overlay and len(overlay.rows) else np.array([np.nan])


def test_markers_are_those_of_the_image_under_them(window, calibrated):
    def jumping(time_s):
        return [[*np.random.default_rng(round(1e3 * time_s)).uniform(4, 9.5, 2), 0, 4e5]]

    calibrated.simulation.show(jumping)
    click(window.toolbar, "Live")
    live, seen = window.live, set()
    while len(seen) < 12:
        until(lambda: len(live.markers.data) == 1 and live.frames_drawn not in seen)
        seen.add(live.frames_drawn)
        light = np.clip(live.image.image - 0.3 * live.image.image.max(), 0, None)
        centre_px = (np.indices(light.shape)[::-1] * light).sum(axis=(1, 2)) / light.sum()
        assert np.ravel(live.markers.getData()) == pytest.approx(centre_px, abs=5)


def test_the_hold_box_clears_when_the_bead_is_lost(window, calibrated):
    click(window.toolbar, "Live")
    click(window.controls.hold)
    until(lambda: calibrated.is_holding_focus and not window.session.is_commanding)
    assert window.controls.hold.isChecked()
    calibrated.simulation.show(lambda time_s: np.zeros((0, 4)))
    until(lambda: not window.controls.hold.isChecked() and window.banner.isVisible())
    assert "no longer seen" in window.log.toPlainText()


def test_the_focus_depth_reaches_live_z_and_follows_the_stage(window, calibrated):
    session = window.session
    calibrated.simulation.show(lambda time_s: [[6.7, 6.7, 0.4, 4e5]])
    type_into(window.options.focus_depth, "0,5")
    click(window.options, "More options")
    type_into(window.options.false_alarms, "1e-4")
    press(window, Qt.Key.Key_L, CTRL)  # with no Enter
    until(lambda: np.isfinite(z_nm(session)).all())
    assert z_nm(session) == pytest.approx([900], abs=40)
    assert calibrated.false_alarms_per_frame == 1e-4
    click(window.controls.up)
    until(lambda: window.options.focus_depth.text() != "0.5" and not session.is_commanding)
    assert window.options.focus_depth.value() == pytest.approx(0.75, abs=0.01)

    type_into(window.options.focus_depth, "99")
    click(window.toolbar, "Record")
    assert "focus depth of 99" in window.banner.problem.text()
    assert session.job == "Live"


def test_camera_controls_reach_the_image(window, scope):
    click(window.toolbar, "Live")
    until(lambda: window.live.frames_drawn)
    assert not window.live.saturation.isVisible()
    type_into(window.controls.exposure, 2000, enter=True)
    until(window.live.saturation.isVisible)
    type_into(window.controls.em_gain, 900, enter=True)
    until(window.banner.isVisible)
    assert "max_em_gain" in window.banner.problem.text()
    until(lambda: window.controls.em_gain.value() == 100)
    click(window.controls.shutter)
    until(lambda: window.session.image.max() < 200)


def test_what_is_typed_without_enter_holds_for_a_recording(one_bead, window, scope, tmp_path):
    type_into(window.controls.frames, 3)
    type_into(window.controls.exposure, 20)
    press(window, Qt.Key.Key_R, CTRL)
    until(lambda: window.session.job is None)
    with tetrascope.open_movie(next(tmp_path.glob("simulated-movie-*.tif"))) as movie:
        assert (len(movie), round(movie.metadata["exposure_ms"])) == (3, 20)


def test_a_fault_is_a_message_and_the_window_goes_on(one_bead, window, scope):
    def broken(time_s):
        raise OSError("cable unplugged")

    scope.simulation.show(broken)
    click(window.toolbar, "Live")
    until(lambda: window.banner.isVisible() and window.session.job is None)
    assert "Camera" in window.banner.problem.text()
    scope.simulation.show("beads")
    press(window, Qt.Key.Key_L, CTRL)
    until(lambda: window.live.frames_drawn > 2)
    press(window, Qt.Key.Key_Escape)
    until(lambda: window.session.job is None)


def test_esc_asks_before_it_ends_a_recording_whose_frames_then_get_their_table(window, calibrated, tmp_path):
    session = window.session
    type_into(window.controls.frames, 10**6)
    click(window.toolbar, "Record")
    until(lambda: calibrated.monitor.frame_count > 3)
    with answering("Go on"):
        press(window, Qt.Key.Key_Escape)
    count = calibrated.monitor.frame_count
    until(lambda: calibrated.monitor.frame_count > count + 1)
    with answering("Stop"):
        press(window, Qt.Key.Key_Escape)
    until(lambda: session.job is None and window.picture.table is not None and not window.picture.is_live)
    [movie], [table] = tmp_path.glob("*.tif"), map(tetrascope.read_table, tmp_path.glob("*.csv"))
    assert set(table["frame"]) == set(range(1, len(tifffile.imread(movie)) + 1))
    assert table.attrs["calibration"]["verdict"] == session.calibration.verdict
    assert len(window.picture.table) == len(table)


def test_closing_mid_recording_asks_and_leaves_a_safe_rig_and_a_readable_file(
    one_bead, window, scope, tmp_path
):
    type_into(window.controls.frames, 10**6)
    click(window.toolbar, "Record")
    until(lambda: scope.monitor.frame_count > 5)
    with answering("Go on"):
        assert not window.close()
    assert window.session.job == "Recording"
    with answering("Stop and close"):
        assert window.close()
    assert is_safe(scope)
    assert len(tetrascope.open_movie(next(tmp_path.glob("*.tif")))) == scope.monitor.frame_count


def test_the_alignment_aid_follows_the_screws(one_bead, window, scope):
    view = window.alignment
    show_tab(window.tabs, view)
    click(view, "+ x")
    click(view, "Start")
    until(lambda: view.trail_um)
    assert view.trail_um[0] == pytest.approx(-1400 * scope.simulation.pupils["red"].mask_shift, abs=2)
    assert "Move the mask" in view.advice.text()


def test_the_layout_and_the_rig_are_remembered(one_bead, new_window, window, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    window.session.connect_rig(tmp_path / "rig.toml", simulate=True, sample="cell")
    until(lambda: window.live.frames_drawn)
    assert window.controls.sample.currentText() == "cell"
    choose(window.controls.sample, "dstorm")
    until(lambda: window.session.controller.simulation.sample_name == "dstorm")
    window.tabs.parent().parent().parent().setSizes([400, 900])
    width = window.controls.width()
    window.close()
    again = new_window()
    again.reconnect()
    until(lambda: again.live.frames_drawn)
    assert again.status.rig.whole.startswith("Rig: rig.toml, simulated; NA 1.4, 140 nm pixels")
    assert again.controls.width() == pytest.approx(width, rel=0.2)


def test_a_laptop_shows_every_view_without_scrolling_and_a_smaller_screen_still_holds_the_window(
    window, calibrated
):
    window.banner.say("warn", 40 * "A long warning. ")
    for index in range(window.tabs.count()):
        show_tab(window.tabs, window.tabs.widget(index))
        until(lambda: window.tabs.currentIndex() == index)  # noqa: B023
        for area in window.centralWidget().findChildren(QScrollArea):
            if area.widget() is window.tabs or area.widget() is window.controls.parent():
                assert (area.horizontalScrollBar().maximum(), area.verticalScrollBar().maximum()) == (0, 0)
    assert (window.width(), window.height()) == (1366, 700)
    assert window.minimumSizeHint().width() <= 960  # 1920 x 1080 at 200%
    assert window.minimumSizeHint().height() <= 480


def test_a_movie_is_played_through_the_camera_and_localized_live(window, small, small_folder, tmp_path):
    frames = rigs.movie(small[0], [np.array([[4.2, 4.1, 0.3, 9000]])] * 5, 64)
    tifffile.imwrite(tmp_path / "a.tif", frames)
    session = window.session
    assert session.play(tetrascope.open_movie(tmp_path / "a.tif"), None, [small_folder], 50, loop=True) == []
    until(lambda: np.isfinite(z_nm(session)).all() and session.controller.monitor.frame_count > len(frames))
    assert rigs.xyz_nm(session.shown.overlay.rows)[0, :2] == pytest.approx([4200, 4100], abs=60)
    assert any((session.image == frame).all() for frame in frames)
    assert window.badge.isVisible()
    assert not window.do.calibrate.isEnabled()
    assert not window.controls.exposure.isVisible()


def test_another_rig_does_not_inherit_the_calibration(window, calibrated, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    window.session.connect_rig(tmp_path / "rig.toml", simulate=True, seed=5)
    until(lambda: window.session.controller not in (None, calibrated))
    assert (window.session.calibration, window.session.controller.calibration) == (None, None)
    assert window.status.calibration.whole == "No calibration"


@pytest.mark.parametrize(("name", "strongest"), [("red", 0), ("Green 2", 1), ("deep_blue", 2)])
def test_a_channel_is_drawn_in_the_colour_of_its_name(name, strongest):
    assert np.argmax(list(bytes.fromhex(style.channel_colour(name, 1)[1:]))) == strongest
    assert style.channel_colour("filtered", 1) != style.channel_colour("red", 1)


def test_a_rig_that_connects_while_the_window_closes_is_let_go(one_bead, window, monkeypatch):
    made, closed, has_begun = tetrascope.Controller.simulated(rigs.SMALL), [], threading.Event()

    def slowly(*_, **__):
        has_begun.set()
        while not window.session.is_closing:
            time.sleep(0.01)
        return made

    monkeypatch.setattr(tetrascope.Controller, "simulated", slowly)
    monkeypatch.setattr(made, "close", lambda close=made.close: closed.append(close()))
    click(window, "Use the simulated rig")
    until(has_begun.is_set)
    assert window.close()
    assert (len(closed), made.monitor.frame_count) == (1, 0)
