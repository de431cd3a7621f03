import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from tetrascope import InputError, link, read_table, render, write_table
from tetrascope.postprocess.rendering import Canvas


def rows(*values):
    return pd.DataFrame(values, columns=["frame", "x_nm", "y_nm", "z_nm"])


@given(st.integers(0, 1000))
def test_walkers_that_differ_only_in_z_or_channel_keep_their_tracks(seed):
    rng = np.random.default_rng(seed)
    walkers = [
        rows(
            *np.column_stack([np.arange(1, 7), rng.uniform(-30, 30, (6, 3)).cumsum(axis=0)])
            + np.array([0, 0, 0, z_nm])
        ).assign(channel=channel, truth=f"{channel}{z_nm}")
        for channel in ("red", "green")
        for z_nm in (0, 900)
    ]
    table = pd.concat(walkers).sample(frac=1, random_state=seed)
    linked = link(table, 100)
    assert linked.drop(columns="particle").equals(table)
    assert linked["particle"].nunique() == len(linked.groupby(["particle", "truth"])) == 4


def test_gaps_steps_and_flags(caplog):
    table = rows((1, 0, 0, 0), (3, 0, 0, 0), (4, 0, 0, 150), (10**9, 0, 0, 150)).assign(flags=0)
    with caplog.at_level(logging.INFO):
        assert link(table, 100)["particle"].tolist() == [0, 1, 2, 3]
    assert not [record for record in caplog.records if record.name.startswith("trackpy")]
    assert link(table, 100, gap_frames=1)["particle"].tolist() == [0, 0, 1, 2]
    assert link(table, 100, max_step_z_nm=200)["particle"].tolist() == [0, 1, 1, 2]
    assert link(table.assign(flags=[0, 4, 0, 0]), 100)["particle"].tolist() == [0, -1, 1, 2]


def test_the_link_command(table, tmp_path, cli):
    write_table(table, tmp_path / "a.csv")
    command = "link", tmp_path / "a.csv", "--out", tmp_path / "b.csv", "--max-step-nm"
    assert cli(*command, 0).exit_code == 2
    assert cli(*command, 5000, "--gap-frames", 3, "--include-flagged").exit_code == 0
    assert read_table(tmp_path / "b.csv")["particle"].tolist() == [0, 1, 0]
    assert cli(*command, 5000).exit_code == 2


def brightest(image):
    return np.unravel_index(image.sum(axis=2).argmax(), image.shape[:2])


def test_place_and_colour(table):
    image = render(table, 20, (-1300, 500))
    assert (image.shape, image.dtype, brightest(image)) == ((150, 200, 3), np.uint8, (37, 17))
    assert (image[37, 17].argmax(), image[100, 61].any()) == (0, False)  # red; the flagged row is left out
    assert render(table, 20, (-1300, 500), include_flagged=True)[100, 61].argmax() == 2  # blue


PLACES_NM = st.floats(-100, 500, allow_subnormal=False)  # -5e-324 nm is -0 pixels, which is inside


@given(st.lists(st.tuples(*[PLACES_NM] * 4), min_size=1, max_size=20), st.integers(0, 20))
def test_adding_in_pieces_gives_the_same_picture(values, cut):
    table, whole, pieces = rows(*values), Canvas(400, 200, (0, 300)), Canvas(400, 200, (0, 300))
    whole.add(table)
    pieces.add(table[:cut])
    pieces.top()
    pieces.add(table[cut:])
    assert (whole.top() == pieces.top()).all()
    assert (whole.side() == pieces.side()).all()
    assert whole.count == sum(0 <= x < 400 and 0 <= y < 200 and 0 <= z <= 300 for _, x, y, z in values)


def test_the_side_view_has_high_z_on_top():
    canvas = Canvas(400, 200, (-100, 300))
    canvas.add(rows((1, 110, 10, 250)))
    assert (canvas.side().shape, brightest(canvas.side())) == ((20, 20, 3), (2, 5))


def test_too_large_a_picture_is_refused(table):
    with pytest.raises(InputError, match=r"25 million. Use pixels of 1 nm"):
        render(table, 0.1)


def test_the_png_holds_the_picture_and_a_true_scale_bar(table, tmp_path, cli):
    write_table(table, tmp_path / "a.csv")
    assert cli("render", tmp_path / "a.csv", "--out", tmp_path / "a.jpg").exit_code == 2
    assert cli("render", tmp_path / "a.csv", "--out", tmp_path / "a.png", "--pixel-nm", 5).exit_code == 0
    png = np.rint(255 * imread(tmp_path / "a.png")[..., :3])
    assert (png[:600] == render(table, 5)).all()
    assert (png[600:, :300] == 255).all(axis=2).sum(axis=1).max() == pytest.approx(1000 / 5, abs=1)
