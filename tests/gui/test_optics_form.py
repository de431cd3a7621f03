"""The optics form, filled in by mouse and keyboard."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import scipy.io
import tifffile
from driving import answering, choose, click, press, show_tab, type_into, until
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QComboBox, QDialog

import tetrascope
from tetrascope import Settings
from tetrascope.gui.optics_form import OpticsForm
from tetrascope.gui.optics_form_fields import LIGHT
from tetrascope.settings import Mask

TYPED = {
    "optics.na": "1,45",
    "optics.immersion_index": "Oil",
    "optics.sample_index": "1.33",
    "optics.magnification": "100x",
    "camera.pixel_size_um": "11 um",
    "stage.focus_direction": "into the sample as the stage value rises",
    "wavelength_nm": "670",
    "mask.kind": "tetrapod",
}
PHASE = {"mask.kind": "a map of its phase, in radians", "mask.file": '"mask.npy"'}
RIG = """
optics = { na = 1.4, immersion_index = 1.518, sample_index = 1.33, magnification = 100, polarizer_deg = 30 }
camera = { pixel_size_um = 6.123456789012345, saturation_adu = 4000 }
stage = { focus_direction = "away_from_sample", max_um = 80 }
scan = { step_um = 0.2 }
channels.red = { wavelength_nm = [580, 640], mask = { kind = "tetrapod", levels = 8 } }
[hardware]
config = "scope.cfg"
binning = 2
lasers.red = { device = "Laser" }
channels.red = { lasers = ["red"] }
"""


@pytest.fixture
def opened(qtbot, tmp_path):
    def open_form(settings=None, movie=None):
        qtbot.addWidget(form := OpticsForm(None, settings, movie, tmp_path))
        form.show()
        return form

    np.save(tmp_path / "mask.npy", np.zeros((64, 64)))
    return open_form


def fill(form, texts, channel=0):
    for key, text in texts.items():
        widget = form.input(key, channel)
        (choose if isinstance(widget, QComboBox) else type_into)(widget, text)


def saves(form):
    click(form, "Save")
    until(lambda: form.message.isVisible() or not form.isVisible())
    return form.result() == QDialog.DialogCode.Accepted


def test_what_is_typed_is_saved_beside_an_older_file(opened, tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    fill(form := opened(), TYPED | {"mask.range_um": "4"})
    assert form.remark("camera.pixel_size_um") == "That is 110 nm in the sample."
    assert [key for key in LIGHT if form.input(key).isVisible()] == list(LIGHT)[:3]
    assert saves(form)
    assert (form.path.name, (tmp_path / "rig.toml").read_text()) == ("rig-2.toml", "mine")
    assert Settings.load(form.path) == form.settings
    assert form.settings == Settings(
        optics={"na": 1.45, "immersion_index": 1.518, "sample_index": 1.33, "magnification": 100},
        camera={"pixel_size_um": 11},
        stage={"focus_direction": "toward_sample"},
        channels={"main": {"wavelength_nm": 670, "mask": {"kind": "tetrapod", "range_um": 4}}},
    )


def test_nothing_that_decides_the_result_has_a_default(opened):
    assert not saves(form := opened())
    assert {form.remark(key) for key in TYPED} == {"This is needed.", "Choose one."}
    assert not form.path.exists()


@pytest.mark.parametrize(
    ("texts", "cause", "words"),
    [
        ({"optics.na": "1.6"}, "optics.na", "“NA” (1.6) must be below “Immersion” (1.518)."),
        ({"optics.sample_index": "agar"}, "optics.sample_index", "or one of oil"),
        ({"wavelength_nm": "0.67"}, "wavelength_nm", "It must be at least 200."),
        ({"optics.magnification": "nan"}, "optics.magnification", "Type a number"),
        ({"camera.pixel_size_um": "110"}, "camera.pixel_size_um", "“Camera pixel” is the sensor's own"),
        (PHASE | {"mask.file": "gone.mat"}, "mask.file", "There is no file"),
        (PHASE | {"mask.file": "two.mat"}, "mask.variable", "its images are a_b, na."),
        (PHASE | {"mask.pixel_size_um": "30"}, "optics.relay_focal_length_mm", "give “Relay focal length”"),
        (
            PHASE | {"mask.pixel_size_um": "1", "optics.relay_focal_length_mm": "100"},
            "mask.pixel_size_um",
            "Check its “Map pixel” and “Relay focal length”.",
        ),
        (PHASE | {"mask.kind": "a map of its thickness"}, "mask.unit", "is 0 nm deep"),
    ],
)
def test_an_error_stands_beside_its_cause(opened, tmp_path, texts, cause, words):
    scipy.io.savemat(tmp_path / "two.mat", dict.fromkeys(["a_b", "na"], np.zeros((64, 64))))
    fill(form := opened(), TYPED | texts)
    assert not saves(form)
    assert words in form.remark(cause)
    assert form.input(cause).isVisible()
    assert not form.path.exists()


def test_what_the_form_does_not_show_is_kept(opened, tmp_path):
    (given := tmp_path / "given.toml").write_text(RIG)
    fill(form := opened(Settings.load(given)), {"optics.na": "1.35"})
    assert form.remark("camera.pixel_size_um") == "That is 122.5 nm in the sample."
    assert not form.input("name").isEnabled()
    with answering(tmp_path / "chosen"):
        click(form, "Elsewhere…")
    assert saves(form)
    given.write_text(RIG.replace("1.4,", "1.35,"))
    assert Settings.load(tmp_path / "chosen.toml") == Settings.load(given)


def test_a_file_that_appears_meanwhile_is_not_replaced(opened):
    fill(form := opened(), TYPED)
    form.path.write_text("mine")
    assert not saves(form)
    assert ("exists already" in form.message.text(), form.path.read_text()) == (True, "mine")


def test_the_stacks_own_pixel_is_filled_in_and_marked(opened, tmp_path):
    stack = np.zeros((6, 16, 16), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(8, 8), metadata={"unit": "um"})
    with tetrascope.open_movie(tmp_path / "a.tif") as movie:
        form = opened(None, movie)
    pixel = "camera.pixel_size_um"
    assert (form.input(pixel).text(), form.input("optics.magnification").text()) == ("", "")
    fill(form, {"optics.magnification": "128"})
    assert form.input(pixel).text() == "16"
    assert form.remark(pixel) == "From the stack. That is 125 nm in the sample."
    fill(form, {pixel: "13", "optics.magnification": "100"})
    assert form.remark(pixel) == "That is 130 nm in the sample, but the stack states 125."


def test_a_split_view_needs_a_name_and_a_region_for_each_channel(opened, tmp_path):
    def region(x_px):
        return {"region.x_px": x_px, "region.y_px": 0, "region.width_px": 64, "region.height_px": 32}

    fill(form := opened(), TYPED)
    click(form, "Further channels")
    for text in ("Add a channel", "Add a channel", "Remove"):
        click(form, text)
    second = {"name": "main", "wavelength_nm": 520, "mask.kind": PHASE["mask.kind"], "flip_x": "yes"}
    fill(form, second | region(64), 1)
    with answering(tmp_path / "mask.npy"):
        click(form, "Choose…")
    assert not saves(form)
    assert form.remark("name", 1) == "Another channel has this name."
    show_tab(form.tabs, form.tabs.widget(1))
    fill(form, {"name": "green"}, 1)
    assert not saves(form)
    assert "each need a region" in form.remark("region.x_px")
    fill(form, region(0))
    assert saves(form)
    main, green = Settings.load(form.path).channels.values()
    assert (main.region.x_px, green.region.x_px, main.flip_x, green.flip_x) == (0, 64, False, True)
    assert green.mask.file == tmp_path / "mask.npy"


def test_a_scan_of_ours_fills_the_whole_form(opened):
    with tetrascope.open_movie(Path(__file__).parents[1] / "fixtures" / "format-1" / "scan.tif") as movie:
        form, recorded = opened(None, movie), Settings(**movie.metadata["settings"])
    assert form.remark("optics.na") == form.remark("mask.kind") == "From the stack."
    assert saves(form)
    assert (form.settings.channels, form.settings.scan) == (recorded.channels, recorded.scan)
    assert (form.settings.pixel_nm, form.settings.camera.em_gain) == (
        recorded.pixel_nm,
        movie.metadata["em_gain"],
    )


def test_every_kind_of_mask_can_be_chosen():
    assert set(LIGHT["mask.kind"].choices) == {"", *get_args(Mask.model_fields["kind"].annotation)}


def test_the_keyboard_alone_fills_it_in_and_esc_loses_nothing(opened):
    press(form := opened(), Qt.Key.Key_Home)
    for text in ("1.45", "oil", "water", "100", "11", "i", "", "", "670", "t", "4"):
        QTest.keyClicks(form.focusWidget(), text)
        press(form, Qt.Key.Key_Tab)
    with answering("Keep editing"):
        press(form, Qt.Key.Key_Escape)
    assert saves(form)
    assert (form.settings.optics.na, form.settings.channels["main"].mask.range_um) == (1.45, 4)

    press(untouched := opened(), Qt.Key.Key_Escape)
    fill(cancelled := opened(), {"optics.na": "1.4"})
    click(cancelled, "Cancel")
    assert (untouched.isVisible(), cancelled.isVisible()) == (False, False)
