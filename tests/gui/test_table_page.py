"""The table's page, by mouse and keyboard."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from driving import answering, choose, click, click_in, drag_in, point_in, type_into, until
from matplotlib.image import imread
from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication

import tetrascope
from tetrascope.gui.table import TablePage

FIELD = {"pixel_nm": 100.0, "width_px": 100, "height_px": 80}
AXES = ["x_nm", "y_nm", "z_nm"]


def sample():
    """A bead, and 60 blinks of two frames on a grid. All drifts by 2 nm a frame in x."""
    rng, frames, blinks = np.random.default_rng(0), np.arange(1, 61), np.arange(60).repeat(2)
    bead = pd.DataFrame({"frame": frames, "x_nm": 9000.0, "y_nm": 7000.0, "z_nm": 0.0, "photons": 5000.0})
    places = {
        "x_nm": 1000.0 + 700 * (blinks % 10),
        "y_nm": 1000.0 + 900 * (blinks // 10),
        "z_nm": 10.0 * blinks - 300,
    }
    molecules = pd.DataFrame(
        {"frame": blinks % 59 + 1 + np.arange(120) % 2, **places, "photons": 1000.0 + 10 * blinks}
    )
    table = pd.concat([bead, molecules], ignore_index=True).assign(
        crlb_x_nm=8.0, crlb_y_nm=8.0, crlb_z_nm=15.0, flags=0
    )
    table[AXES] += rng.normal(0, 1, (180, 3)) + np.outer(table["frame"] - 1, [2, 0, 0])
    table.attrs = FIELD | {"frames": 60, "calibration": {"name": "<b>monday", "verdict": "fail"}}
    return table


@pytest.fixture
def page(qtbot, tmp_path):
    told = []
    page = TablePage(lambda level, text: told.append((level, text)), lambda: tmp_path)
    page.told, timer = told, QTimer(page, interval=5, timeout=page.refresh)
    qtbot.addWidget(page)
    page.resize(1100, 580)
    page.show()
    timer.start()
    yield page
    timer.stop()
    page.shut_down()
    assert not [text for _, text in told if "unexpected" in text]


def settle(page):
    def is_settled():
        page.refresh()
        return not page.document.doing and page.picture.is_current

    until(is_settled)
    return page.picture.above.drawn


def opened(page, table, path):
    tetrascope.write_table(table, path)
    page.open(path)
    return settle(page)


def wheel(plot, place_nm, notches):
    at, none = QPointF(point_in(plot, *place_nm)), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    event = QWheelEvent(
        at, at, QPoint(), QPoint(0, 120 * notches), *none, Qt.ScrollPhase.NoScrollPhase, False
    )
    QApplication.sendEvent(plot.viewport(), event)


def colour_at(pane, x_nm, y_nm):
    """On the screen."""
    return np.array(pane.plot.grab().toImage().pixelColor(point_in(pane.plot, x_nm, y_nm)).getRgb()[:3])


def test_from_a_table_to_a_saved_result(page, tmp_path):
    assert opened(page, sample(), tmp_path / "a.csv").count == 180
    assert page.caption.text() == "a.csv: 180 rows. Calibration <b>monday: FAIL. Saved."
    assert (page.caption.level, page.may_replace()) == ("fail", True)

    click(page, "Filter")
    type_into(page.tools.filter.high, 3000)  # which hides the bead, but not from the drift
    assert settle(page).count == 120
    click(page, "Drift")
    click(page, "Correct drift")
    settle(page)
    assert page.told[-1][0] == "fail"  # one bead alone might be loose
    click(page, "Filter")
    click(page, "Keep all")
    click(page, "Drift")
    settle(page)
    click(page, "Click beads in the picture")
    click_in(page.picture.above.plot, 9050, 7000)
    until(page.tools.drift.beads.text)
    settle(page)
    click(page, "Undo")
    click(page, "Correct drift")
    assert settle(page).count == 120
    assert "The sample drifted by 11" in page.tools.drift.note.text()
    assert page.tools.drift.plot.listDataItems()[0].yData[-1] == pytest.approx(118, abs=2)

    click(page, "Merge")
    click(page, "Merge blinks")
    settle(page)
    assert "check its ranges" in page.told[-1][1]
    click(page, "Filter")
    type_into(page.tools.filter.high, 4000)
    settle(page)
    assert "60 of 120 rows (drift corrected, merged, filtered)" in page.caption.text()
    assert page.caption.text().endswith("Not saved.")

    with answering(tmp_path / "b"):
        click(page, "Save table…")
    settle(page)
    saved = tetrascope.read_table(tmp_path / "b.csv")
    assert abs((saved["x_nm"] - 1000 + 350) % 700 - 350).max() < 4
    assert [step["step"] for step in saved.attrs["steps"]] == ["drift", "merge", "filter"]
    assert saved.attrs["calibration"] == sample().attrs["calibration"]
    assert len(pd.read_csv(tmp_path / "b.csv.drift.csv")) == 60
    assert page.may_replace()


def test_zooming_panning_and_clicking_down_to_one_row(page, tmp_path):
    table = sample()[60::2].assign(flags=[4] + [0] * 59)
    assert opened(page, table, tmp_path / "a.csv").count == 59
    pane, (x_nm, y_nm) = page.picture.above, table.iloc[25][["x_nm", "y_nm"]]
    for _ in range(2):
        wheel(pane.plot, (x_nm, y_nm), 6)
    drawn = settle(page)
    assert (drawn.count, drawn.viewport.pixel_nm < 1.5) == (1, True)
    drag_in(pane.plot, (x_nm, y_nm), (x_nm + 100, y_nm + 50))
    assert settle(page).viewport.across_nm[0] == pytest.approx(drawn.viewport.across_nm[0] - 100, abs=3)
    assert colour_at(pane, x_nm, y_nm).max() > 200 > colour_at(pane, x_nm + 12, y_nm).max() > 50
    assert not colour_at(pane, x_nm + 40, y_nm).any()
    click_in(pane.plot, x_nm + 10, y_nm)
    until(page.picture.values.isVisible)
    assert {"Row 26", "photons: 1250"} <= set(page.picture.values.text().splitlines())

    click(page, "Whole field")
    click(page, "Include doubtful rows")
    assert settle(page).count == 60
    type_into(page.display.z_from, 5)
    assert settle(page).count == (table["z_nm"] >= 5).sum()
    assert page.may_replace()


def test_a_slice_follows_its_line(page, tmp_path):
    opened(page, sample(), tmp_path / "a.csv")
    click(page, "Slice")
    type_into(page.display.slice_width, 100)
    settle(page)
    band = page.picture.side.drawn.scene.band
    drag_in(page.picture.above.plot, band.start_nm, (500, 1000))
    drag_in(page.picture.above.plot, band.end_nm, (8000, 1000))
    settle(page)
    side = page.picture.side
    assert side.drawn.count == 20
    assert colour_at(side, 500, -300).argmax() == 2  # blue, for low z
    assert not colour_at(side, 500, 300).any()


def test_dragging_on_a_histogram_filters_and_is_undone_at_once(page, tmp_path):
    opened(page, table := sample()[60:], tmp_path / "a.csv")
    click(page, "Filter")
    panel = page.tools.filter
    choose(panel.column, "z_nm")
    until(lambda: panel.is_current and panel.region.isVisible())
    assert panel.bars.yData.sum() == 120
    drag_in(panel.plot, (panel.region.getRegion()[0], 1), (5, 1))
    assert panel.low.value() == pytest.approx(5, abs=4)
    assert settle(page).count == len(page.table) == (table["z_nm"] >= panel.low.value()).sum()
    type_into(panel.high, -100)
    assert (settle(page).count, panel.note.level) == (120, "fail")
    type_into(panel.high, 100)
    settle(page)
    click(page, "Undo")
    assert (settle(page).count, panel.low.text(), page.may_replace()) == (120, "", True)


def test_a_fiducial_does_not_squeeze_the_histogram(page, tmp_path):
    table = sample()
    table.loc[:59, "photons"] = 80_000.0
    opened(page, table, tmp_path / "a.csv")
    click(page, "Filter")
    panel = page.tools.filter
    until(lambda: panel.is_current and panel.region.isVisible())
    drag_in(panel.plot, (panel.region.getRegion()[1], 1), (4, 1))
    assert (panel.high.value(), settle(page).count) == (pytest.approx(10_000, rel=0.03), 120)
    ticks = [(3, "1000"), (np.log10(3000), "3000"), (4, "10000"), (np.log10(3e4), "30000")]
    assert panel.plot.getAxis("bottom")._tickLevels == [ticks]
    page.resize(700, 330)
    settle(page)
    assert panel.plot.geometry().bottom() < panel.low.mapTo(panel, QPoint()).y()


def test_tracks_are_drawn_and_d_waits_for_the_frame_time(page, tmp_path):
    walk_nm = 4000 + np.random.default_rng(1).normal(0, 40, (600, 3)).cumsum(axis=0)
    table = pd.DataFrame(walk_nm, columns=AXES).assign(frame=range(1, 601))
    opened(page, table, tmp_path / "a.csv")
    click(page, "Tracks")
    click(page, "Link tracks")
    panel = page.tools.tracks
    until(lambda: "“Frame time”" in panel.note.text())
    assert panel.frame_time.placeholderText() == "needed"
    assert len(settle(page).steps_nm) > 580
    type_into(panel.frame_time, 10)
    until(lambda: "at 10 ms" in panel.note.text())
    assert panel.found["1"].d_um2_per_s == pytest.approx(0.08, rel=0.15)
    type_into(panel.step, 120)
    click(page, "Link tracks")
    until(lambda: page.told[-1][0] == "warn")
    assert "steps-cut-short" in panel.note.text()


def test_a_table_of_another_program_asks_for_what_it_lacks(page, tmp_path):
    theirs = sample()[["frame", *AXES]].set_axis(["frame", "x [nm]", "y [nm]", "z [nm]"], axis=1)
    theirs.to_csv(tmp_path / "a.csv", index=False)
    page.open(tmp_path / "a.csv")
    settle(page)
    click(page, "Merge")
    type_into(page.tools.merge.xy, 10)
    click(page, "Merge blinks")
    settle(page)
    assert [level for level, _ in page.told] == ["warn", "pass"]
    with answering("Save", tmp_path / "b.hdf5"):
        assert not page.may_replace()
    type_into(page.camera_pixel, 107)
    with answering("Save", tmp_path / "b.hdf5"):
        assert page.may_replace()
    assert tetrascope.read_table(tmp_path / "b.hdf5").attrs["pixel_nm"] == 107


def test_nothing_is_lost_or_replaced_without_asking(page, tmp_path):
    opened(page, sample(), tmp_path / "a.csv")
    click(page, "Filter")
    type_into(page.tools.filter.low, 1300)
    page.open(tmp_path / "missing.csv")
    settle(page)
    assert (page.told[-1][0], len(page.table)) == ("fail", 120)
    before = (tmp_path / "a.csv").read_bytes()
    for answers in (["Cancel"], ["Save", lambda dialog: dialog.reject()], ["Save", tmp_path / "a", "Cancel"]):
        with answering(*answers):
            assert not page.may_replace()
    assert (tmp_path / "a.csv").read_bytes() == before
    with answering("Discard") as asked:
        assert page.may_replace()
    assert asked[0].startswith("a.csv")


def test_saving_offers_the_last_folder_and_never_the_raw_tables_name(page, tmp_path):
    opened(page, sample(), tmp_path / "a_edited.csv")
    (folder := tmp_path / "paper").mkdir()
    offered = []

    def decline(dialog):
        offered.extend(map(Path, dialog.selectedFiles()))
        dialog.reject()

    for answer in (decline, folder / "b.csv"):
        with answering(answer):
            click(page, "Save table…")
    settle(page)
    with answering("Save…", decline):
        click(page, "Save picture…")
    assert offered == [tmp_path / "a_edited.csv", folder / "b.png"]


def test_work_under_way_is_asked_about_and_never_lands_on_another_table(page, tmp_path):
    opened(page, sample(), tmp_path / "a.csv")

    def begin(go):
        page.document.step("Merging", lambda: lambda work: go.wait() and work.merged(), repr)

    begin(go := threading.Event())
    with answering(lambda dialog: (click(dialog, "Save"), go.set()), tmp_path / "b.csv"):
        assert page.may_replace()
    assert len(tetrascope.read_table(tmp_path / "b.csv")) == 120
    settle(page)
    click(page, "Undo")
    begin(go := threading.Event())
    page.clear()
    go.set()
    settle(page)
    assert page.table is None


def test_the_saved_picture_is_the_scripts(page, tmp_path):
    drawn = opened(page, sample(), tmp_path / "a.csv")

    def choose_pixel(dialog):
        type_into(dialog.pixel, 0.01)
        assert "the limit is" in dialog.note.text()
        type_into(dialog.pixel, 16)
        click(dialog, "Save…")

    with answering(choose_pixel, tmp_path / "a"):
        click(page, "Save picture…")
    settle(page)
    png = np.rint(255 * imread(tmp_path / "a.png")[..., :3])
    image = tetrascope.render(page.table, 16, drawn.scene.look.z_range_nm, at_uncertainty=True)
    assert (png[:500] == image).all()
    assert png[500:].any()


@pytest.mark.parametrize(("rows", "said"), [(0, "has no rows"), (5, "5 rows are flagged")])
def test_a_table_with_nothing_to_draw_says_why_and_breaks_no_tool(page, tmp_path, rows, said):
    assert opened(page, sample()[:rows].assign(flags=4), tmp_path / "a.csv").count == 0
    assert said in page.told[0][1]
    click(page, "Slice")
    click(page, "Filter")
    until(lambda: page.tools.filter.is_current)
    for tool, step in (("Merge", "Merge blinks"), ("Drift", "Correct drift"), ("Tracks", "Link tracks")):
        click(page, tool)
        click(page, step)
        settle(page)
    with answering("Save…", tmp_path / "a.png"):
        click(page, "Save picture…")
    settle(page)
    assert [level for level, _ in page.told] == ["warn"] + ["fail"] * 4


def test_channels_and_positions(page, tmp_path):
    rows = {"x_nm": [2000.0, 5000, 8000], "channel": ["red", "green", "red"], "position": [1, 1, 2]}
    table = pd.DataFrame(rows).assign(frame=1, y_nm=4000.0, z_nm=0.0, crlb_x_nm=100.0, crlb_y_nm=100.0)
    table.attrs = FIELD
    assert opened(page, table, tmp_path / "a.csv").count == 2
    assert [colour_at(page.picture.above, x_nm, 4000).argmax() for x_nm in (2000, 5000)] == [0, 1]
    choose(page.display.channel, "red")
    choose(page.display.position, "2")
    assert settle(page).count == 1
    assert colour_at(page.picture.above, 8000, 4000).any()


def test_a_live_preview_grows_and_waits_while_it_is_worked_on(page):
    table = sample().assign(channel="red")
    page.begin_live(FIELD | {"channels": ["red"]}, (-500, 500))
    page.add(table[:60])
    page.add(table[:0])
    until(lambda: page.document.work)
    until(lambda: settle(page).count == 60)
    assert page.is_live
    assert page.may_replace()
    assert "Record keeps a table" in page.caption.text()
    click(page, "Filter")
    type_into(page.tools.filter.low, 1)
    page.add(table[60:])
    until(lambda: len(page.document.preview.table) == 180)
    with answering("Cancel"):
        click(page, "Clear")
    assert settle(page).count == 60
    settle(page)
    click(page, "Undo")
    until(lambda: settle(page).count == 180)
    click(page, "Clear")
    assert (settle(page).count, page.is_live) == (0, True)
