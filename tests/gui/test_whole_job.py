"""From nothing to a saved, drift-corrected table and picture, by mouse and keyboard alone."""

import numpy as np
import pandas as pd
import pytest
import rigs
from driving import answering, choose, click, press, type_into, until
from matplotlib.image import imread
from PySide6.QtCore import Qt

import tetrascope
from tetrascope.simulation import presets

CTRL = Qt.KeyboardModifier.ControlModifier
AUTODS3D = {  # as its SOURCE.md states; a newcomer has no map of the mask
    "optics.na": "1.45",
    "optics.immersion_index": "oil",
    "optics.sample_index": "1.33",
    "optics.magnification": "100",
    "camera.pixel_size_um": "11",
    "wavelength_nm": "670",
    "mask.range_um": "4",
}


def done(window, holds):
    """Wait for the window to come to rest, and fail with its log if it has not got there."""
    document = window.picture.document
    until(
        lambda: (
            window.session.is_free
            and not document.doing
            and (holds() or window.banner.problem.level == "fail")
        )
    )
    assert holds(), window.log.toPlainText()


def correct_drift_and_save(window, folder):
    """The table, its drift and the picture, read back from their files."""
    page = window.picture
    done(window, lambda: page.isVisible() and page.document.path)
    click(page, "Drift")
    click(page, "Correct drift")
    done(window, lambda: page.document.work.drift is not None)
    with answering("Cancel") as asked:
        assert not window.close()
    assert "not saved" in asked[0]
    with answering(folder / "steady.csv"):
        press(window, Qt.Key.Key_S, CTRL)
    done(window, lambda: not page.document.is_unsaved)
    with answering("Save…", folder / "picture.png"):
        click(page, "Save picture…")
    done(window, (folder / "picture.png").exists)
    with answering():
        assert window.close()
    table = tetrascope.read_table(folder / "steady.csv")
    return table, pd.read_csv(folder / "steady.csv.drift.csv"), imread(folder / "picture.png")


def test_on_the_simulated_rig(window, quick_fits, no_report, monkeypatch, tmp_path):
    shipped, small = (
        presets.shipped_settings,
        {key: getattr(rigs.SMALL, key) for key in ("optics", "camera", "scan", "channels")},
    )
    monkeypatch.setattr(presets, "shipped_settings", lambda name: shipped(name).model_copy(update=small))
    simulated = tetrascope.Controller.simulated
    monkeypatch.setattr(
        tetrascope.Controller, "simulated", lambda *a, **k: simulated(*a, **k | {"realtime": False})
    )
    session = window.session
    click(window, "Use the simulated rig")
    until(lambda: window.live.frames_drawn)
    click(window.toolbar, "Calibrate")
    done(window, lambda: session.calibration)
    name, verdict = session.calibration_folder.name, session.calibration.verdict

    session.controller.simulation.drift_nm_per_s = np.array([100, -60, 80])
    type_into(window.controls.frames, 30)
    click(window.toolbar, "Record")
    table, drift, picture = correct_drift_and_save(window, tmp_path)

    assert {key: table.attrs["calibration"][key] for key in ("name", "verdict")} == {
        "name": name,
        "verdict": verdict,
    }
    lasted_s = np.ptp(table["time_s"])
    assert drift.iloc[-1, 1:4].to_numpy() == pytest.approx(lasted_s * np.array([100, -60, 80]), abs=8)
    beads = table.groupby([table["x_nm"] // 13_440, table["y_nm"] // 13_440])  # one in each quarter
    assert len(beads) == 4
    assert beads[["x_nm", "y_nm", "z_nm"]].std().to_numpy().max() < 6  # 44 nm in x before
    assert picture.shape[1] > 192 * 140 / 25


def test_from_a_measured_stack_and_movie_with_no_settings(window, shared_data, no_report, tmp_path):
    folder, session = shared_data / "autods3d-tetrapod", window.session

    def describe(form):
        choose(form.input("stage.focus_direction"), "into the sample as the stage value rises")
        choose(form.input("mask.kind"), "tetrapod")
        for key, text in AUTODS3D.items():
            type_into(form.input(key), text)
        click(form, "Save")

    with answering(folder / "zstack1_-35_20.tif"):
        click(window, "Open a bead stack…")
    until(lambda: session.movie)
    type_into(window.options.first, "-3.5")
    type_into(window.options.last, "2")
    with answering("Enter its optics…", describe):
        click(window.toolbar, "Calibrate")
    done(window, lambda: session.calibration)
    assert session.calibration.verdict != "fail"

    with answering(folder / "movie.tif"):
        click(window, "Open a movie…")
    until(lambda: not session.is_stack)
    type_into(window.options.focus_depth, "2.25")
    click(window.toolbar, "Localize")
    table, drift, picture = correct_drift_and_save(window, tmp_path)

    sound = table[table["flags"] == 0]
    assert (table.attrs["focus_depth_um"], len(drift)) == (2.25, 90)
    assert len(sound) > 90 * 50
    assert np.percentile(sound["z_nm"], [1, 99]) == pytest.approx(
        [2000, 2000], abs=2000
    )  # the stated heights
    assert np.ptp(drift.iloc[:, 1:4].to_numpy(), axis=0).max() < 100  # a few seconds of a fixed sample
    assert picture.shape[1] > 333 * 110 / 25
    assert picture[:1000, :, :3].any(axis=2).mean() > 0.01
