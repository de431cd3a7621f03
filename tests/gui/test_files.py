"""The window with no hardware: bead stacks, calibrations and movies."""

import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest
import rigs
import tifffile
from driving import answering, choose, click, press, show_tab, type_into, until
from PySide6.QtCore import Qt

import tetrascope
from tetrascope.calibration.findings import Finding
from tetrascope.errors import InputError
from tetrascope.gui.messages import LOG_FILE
from tetrascope.gui.options import Options, read_origins
from tetrascope.gui.widgets import OptionalNumber
from tetrascope.workflows import localizing

pytestmark = pytest.mark.usefixtures("quick_fits")
CTRL = Qt.KeyboardModifier.ControlModifier


@pytest.fixture
def stack(small_scan, tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", small_scan)
    return tmp_path / "stack.tif"


def opened(window, *paths):
    window.session.open_all(list(paths))
    until(lambda: window.session.background.is_idle)
    return window.session


def is_localized(window):
    return window.session.job is None and window.picture.table is not None and not window.picture.is_live


def test_a_stack_is_calibrated_with_what_is_typed_and_none_of_that_holds_for_the_next(
    window, small, stack, tmp_path
):
    session, options = window.session, window.options
    (tmp_path / "rig.toml").write_text(rigs.SMALL_TOML)
    with answering(stack):
        click(window, "Open a bead stack…")
    until(lambda: session.movie)
    with answering("Open a rig.toml…", tmp_path / "rig.toml"):
        click(window.toolbar, "Calibrate")
    until(window.banner.isVisible)
    assert options.first.placeholderText() == "needed"
    window.live.movie_bar.slider.setValue(0)  # where the bead is two lobes
    until(lambda: len(window.live.candidates.data))
    assert np.ravel(window.live.candidates.getData()) == pytest.approx([24, 24], abs=2)
    assert "“First z” and “Last z”" in window.banner.problem.text()
    assert "--" not in window.banner.problem.text().replace(str(stack), "")

    type_into(options.first, "1.75")
    type_into(options.last, "-1.75")
    press(window, Qt.Key.Key_K, CTRL)  # with no Enter
    until(lambda: session.calibration)
    assert rigs.wavefront_error_rad(session.calibration, small[0]) < 0.03
    assert "stack.tif" in window.calibration.verdict.text()
    assert not window.badge.isVisible()

    tifffile.imwrite(tmp_path / "other.tif", tifffile.imread(stack)[::-1])
    with answering(tmp_path / "other.tif"):
        press(window, Qt.Key.Key_B, CTRL)
    until(lambda: session.movie.path.name == "other.tif")
    assert (options.first.text(), options.last.text(), session.calibration) == ("", "", None)
    assert window.status.calibration.whole == "No calibration"
    assert "PASS" not in window.calibration.verdict.text()
    assert window.calibration.evidence.isHidden()
    with answering("Cancel") as asked:
        click(window.toolbar, "Calibrate")
    assert "rig.toml: NA 1.4" in asked[0]
    assert session.job is None


def test_a_movie_is_stepped_through_localized_and_played_with_its_rows(window, small_folder, stack, tmp_path):
    session, live = opened(window, stack, small_folder / "summary.json"), window.live
    show_tab(window.tabs, live)
    live.movie_bar.slider.setValue(3)
    until(lambda: len(live.markers.data) and session.shown.overlay.rows["frame"][0] == 4)
    assert session.shown.overlay.rows["z_nm"][0] == pytest.approx(-1000, abs=15)
    assert "this frame alone" in live.hint.whole
    assert not window.options.depth_advice.isVisible()  # these settings name no other medium than the oil

    click(window.toolbar, "Localize")
    until(lambda: is_localized(window))
    table = tetrascope.read_table(next(tmp_path.glob("*.csv")))
    np.testing.assert_allclose(table["z_nm"], 1e3 * rigs.Z_UM, atol=15)
    assert window.tabs.currentWidget() is window.picture

    show_tab(window.tabs, live)
    click(live.movie_bar, "Play")
    frames = tifffile.imread(stack)
    for number in (6, 9):
        until(lambda: session.shown.overlay and session.shown.overlay.rows["frame"].iloc[0] >= number)  # noqa: B023
        [row] = session.shown.overlay.rows.itertuples()
        assert (session.image == frames[row.frame - 1]).all()
        assert row.z_nm == pytest.approx(table["z_nm"][row.frame - 1], abs=0.1)
    click(live.movie_bar, "Pause")
    assert "in the table" in live.hint.whole

    click(window.options, "More options")
    type_into(window.options.false_alarms, 2, enter=True)
    assert session.options.false_alarms_per_frame == 2
    type_into(window.options.focus_depth, 2)
    opened(window, stack)
    assert (window.options.focus_depth.text(), session.options) == ("", Options())


def test_a_stopped_table_goes_on_where_it_was(window, small, small_folder, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", rigs.movie(small[0], [np.array([[3.3, 3.4, 0.3, 9000]])] * 32, 48))
    session, go_on, starts, run = (
        opened(window, small_folder, tmp_path / "a.tif"),
        threading.Event(),
        [],
        localizing.localize_run,
    )

    def held(one):
        starts.append(one.frames_before)
        go_on.wait()
        return run(one)

    monkeypatch.setattr(localizing, "localize_run", held)
    click(window.toolbar, "Localize")
    until(lambda: starts)
    click(window.toolbar, "Stop")
    until(lambda: window.progress.format() == "Stopping…")
    go_on.set()
    until(lambda: session.job is None)
    assert "not finished" in window.banner.news.text()
    click(window.toolbar, "Localize")
    until(lambda: is_localized(window))
    assert starts.count(0) == 1
    assert window.picture.table["frame"].tolist() == list(range(1, 33))
    assert not list(tmp_path.glob("*partial*"))


def test_good_news_never_hides_a_failed_calibration(window, small, stack, tmp_path):
    channel = small[1].channels["red"]
    failed = replace(channel, findings=[Finding("fail", "poor-fit", "It does not fit.", "Try --model auto.")])
    replace(small[1], channels={"red": failed}).save(tmp_path / "bad")
    opened(window, tmp_path / "bad", stack)
    assert window.banner.problem.level == "fail"
    click(window.toolbar, "Localize")
    until(lambda: is_localized(window))
    assert window.banner.problem.isVisible()
    assert "failed its checks" in window.banner.problem.text()
    assert "15 localizations" in window.banner.news.text()
    assert window.status.calibration.level == "fail"
    assert window.picture.table.attrs["calibration"]["verdict"] == "fail"
    click(window.banner, "Dismiss")
    for log in (window.log.toPlainText(), (tmp_path / LOG_FILE).read_text(encoding="utf-8")):
        assert log.index("FAIL") < log.index("15 localizations")
        assert "--model" not in log


def test_a_warning_does_not_take_the_place_of_an_error(window):
    for level, text in (("fail", "<b>first</b>"), ("warn", "second"), ("pass", "third")):
        window.banner.say(level, text)
    assert (window.banner.problem.text(), window.banner.news.text()) == ("<b>first</b>", "third")
    click(window.banner, "1 more in the log")
    assert window.log.isVisible()
    assert "<b>first</b>" in window.log.toPlainText()


def test_refining_from_the_window_keeps_a_new_calibration(window, small_folder, stack, tmp_path):
    session = opened(window, small_folder, stack)
    click(window.options, "More options")
    click(window.options, "Refine on this movie")
    until(lambda: session.job is None)
    assert session.calibration_folder.parent == tmp_path
    saved = tetrascope.Calibration.load(session.calibration_folder).summary()
    assert saved["channels"]["red"]["refinement"]["outcome"] == "too-few-molecules"
    assert "too few clear molecules" in window.log.toPlainText()


def test_a_movie_that_the_calibration_cannot_serve_is_refused_once_and_still_shown(
    window, small_folder, tmp_path
):
    (tmp_path / "junk.tif").write_text("no image")
    session = opened(window, tmp_path / "junk.tif")
    assert "junk.tif" in window.banner.problem.text()
    np.save(tmp_path / "tiny.npy", np.arange(75, dtype=np.uint16).reshape(3, 5, 5))
    opened(window, small_folder, tmp_path / "tiny.npy")
    until(lambda: "too small" in window.banner.problem.text())
    click(window.banner, "Dismiss")
    session.player.go_to(2)
    until(lambda: session.image is not None and session.image[0, 0] == 50)
    assert session.shown.overlay is None
    assert not window.banner.isVisible()
    choose(window.options.use, "a bead stack")
    assert session.calibration is None


def test_one_of_several_series_is_asked_for(window, tmp_path):
    with h5py.File(tmp_path / "two.h5", "w") as file:
        file["first"], file["second"] = np.zeros((3, 16, 16), "u2"), np.ones((5, 16, 16), "u2")

    def second(dialog):
        assert "2: " in dialog.labelText()
        dialog.setTextValue("2")
        dialog.accept()

    with answering(second):
        window.session.open(tmp_path / "two.h5")
        until(lambda: window.session.movie)
    assert len(window.session.movie) == 5


def test_origins_as_people_type_them():
    assert read_origins(" 520,440 ; 0 12;") == ((520, 440), (0, 12))
    assert read_origins(" ") is None
    with pytest.raises(InputError, match="“Origin”"):
        read_origins("520.5, 440")


def test_a_comma_is_a_decimal_one_unless_it_may_mark_thousands(qtbot):
    box = OptionalNumber("Photons")
    for text, value in (("2,25", 2.25), ("0,125", 0.125), ("−1.500", -1.5), (" ", None)):
        box.setText(text)
        assert box.value() == value
    box.setText("5,000")
    with pytest.raises(InputError, match=r"5000 or 5\.000"):
        box.value()
