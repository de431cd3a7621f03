"""Many movies in one command."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import tetrascope
from tetrascope import InputError
from tetrascope.workflows.batches import table_paths


def test_a_bad_movie_does_not_stop_the_rest(movies, small_folder, cli, tmp_path):
    for number, movie in zip((1, 10), movies, strict=True):
        shutil.copy(movie, tmp_path / f"cell{number}.tif")
    (tmp_path / "cell2.tif").write_text("no movie")
    command = "localize", tmp_path / "cell*.tif", "--calibration", small_folder, "--no-check", "--out"
    result = cli(*command, tmp_path / "tables")
    assert (result.exit_code, "2 of 3 movies" in result.output) == (2, True)
    assert "cell2.tif" in result.output.partition("1 failed")[2]
    alone = tetrascope.localize(movies[1], small_folder, check=False)
    assert_frame_equal(tetrascope.read_table(tmp_path / "tables" / "cell10.csv"), alone, atol=2e-3)
    shutil.copy(movies[0], tmp_path / "cell2.tif")
    again = cli(*command, tmp_path / "tables" / "{name}.csv", "--resume")
    assert (again.exit_code, again.output.count("Done before")) == (0, 2)
    assert tetrascope.localize(tmp_path / "cell*.tif", small_folder, check=False).attrs["frames"] == 6


@pytest.mark.parametrize(
    ("movies", "names"),
    [
        (["a/x.ome.tif", "a/y.1.nd2"], ["x", "y.1"]),
        (["a/x.tif", "b/X.tif", "b/y.tif"], ["a_x", "b_X", "y"]),
        (["a/x.tif", "a/x.nd2"], ["a_x_tif", "a_x_nd2"]),
        (["1/a/x.tif", "2/a/x.tif"], ["1_a_x_tif", "2_a_x_tif"]),
        (["a/x.tif", "b/x.tif", "c/a_x.tif"], ["a_x_tif", "b_x", "c_a_x"]),
    ],
)
def test_no_two_movies_share_a_table(movies, names):
    assert table_paths(list(map(Path, movies)), "{name}") == list(map(Path, names))


def test_a_movie_given_twice_is_refused():
    with pytest.raises(InputError, match="twice"):
        table_paths([Path("a/x.tif"), Path("a/../a/x.tif")], "{name}.csv")
