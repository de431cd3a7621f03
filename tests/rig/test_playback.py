"""The simulated camera serving a recorded movie."""

from itertools import islice

import numpy as np
import pytest
import rigs
import tifffile
import useq
from hypothesis import given, settings
from hypothesis import strategies as st

from tetrascope import Controller, InputError, RigError, TetrascopeWarning, localize, open_movie, read_table
from tetrascope.io.movies.opening import Movie

FRAMES = np.arange(5 * 12 * 17, dtype=np.uint16).reshape(5, 12, 17)
MOLECULES = np.array([[3.2, 3.1, 0.3, 9000], [6.5, 6, -0.4, 9000]])


def playing(frames=FRAMES, **options):
    return Controller.simulated(rigs.SMALL, playback=frames, **options)


@settings(max_examples=10)
@given(st.sampled_from(["u1", "u2", ">u2", "i2", "f4"]), st.integers(1, 5), st.integers(1, 12))
def test_a_looped_recording_is_the_movie_over_and_over(dtype, length, count):
    frames = FRAMES[:length].astype(dtype)
    with playing(frames, loop=True) as scope:
        np.testing.assert_array_equal(scope.record(count)[:], frames[np.arange(count) % length])


def test_each_stream_is_the_whole_movie_once_unless_it_loops():
    with playing() as scope:
        for _ in range(2):
            np.testing.assert_array_equal([live.image for live in scope.stream()], FRAMES)
        with pytest.warns(TetrascopeWarning, match="ends after 5 of the 8"):
            assert len(scope.record(8)) == 5
    with playing(loop=True) as scope:
        assert [live.number for live in islice(scope.stream(), 12)] == list(range(1, 13))


def test_frames_come_at_the_rate_and_reach_the_disk_though_nobody_reads_them(tmp_path):
    with playing(rate_hz=200, loop=True) as scope:
        stream = scope.stream(40, tmp_path / "copy.tif", newest=True)
        next(stream)
        scope._pump._thread.join()
        assert [live.number for live in stream] in ([], [40])
    with open_movie(tmp_path / "copy.tif") as copy:
        np.testing.assert_array_equal(copy[:], np.tile(FRAMES, (8, 1, 1)))
        assert np.diff([copy.info(i).time_s for i in range(40)]) == pytest.approx(0.005)


def test_live_rows_are_those_of_localize_though_the_camera_was_set_otherwise(small):
    frames = 3 * rigs.movie(small[0], [MOLECULES] * 8, 64) + 400
    with pytest.warns(TetrascopeWarning, match="read with an offset"):
        expected = localize(frames, small[1]).query("frame == 1")
    with pytest.warns(TetrascopeWarning, match="read with an offset"):
        scope = Controller.simulated(playback=frames, calibration=small[1])
    with scope:
        [live] = scope.stream(1)
    np.testing.assert_allclose(live.localizations["photons"], expected["photons"], rtol=0.02)


def test_a_recording_brings_its_settings_and_gain():
    with Controller.simulated(rigs.SMALL) as scope:
        scope.em_gain = 40
        movie = scope.record(2)
    with Controller.simulated(playback=movie) as scope:
        assert (scope.settings.pixel_nm, scope.em_gain, scope.simulation) == (140, 40, None)
        assert scope.record(2).metadata["em_gain"] == 40


def test_what_a_movie_cannot_do_is_refused():
    with playing() as scope:
        for wish in (
            scope.calibrate,
            scope.measure_mask_offset,
            lambda: scope.move_to(51),
            lambda: scope.record(useq.MDASequence(z_plan={"range": 2, "step": 1})),
            lambda: setattr(scope, "exposure_ms", 10),
            lambda: setattr(scope, "em_gain", 10),
            lambda: list(scope.stream(dark=True)),
        ):
            with pytest.raises(InputError, match="plays a movie cannot"):
                wish()
        assert len(scope.record(5)) == 5


def test_a_frame_that_cannot_be_read_is_a_fault_and_those_before_it_are_kept(tmp_path, monkeypatch):
    def read(movie, index):
        if index == 3:
            raise InputError("the share is gone")
        return FRAMES[index]

    tifffile.imwrite(tmp_path / "a.tif", FRAMES)
    monkeypatch.setattr(Movie, "_read", read)
    with playing(tmp_path / "a.tif") as scope, pytest.raises(RigError, match="share is gone"):
        scope.record(5, tmp_path / "b.tif")
    np.testing.assert_array_equal(
        [page.asarray() for page in tifffile.TiffFile(tmp_path / "b.tif").pages], FRAMES[:3]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate_hz": 0}, "0 frames a second"),
        ({"rate_hz": np.nan}, "nan frames a second"),
        ({"sample": "cell"}, "one only"),
        ({"rig": None}, "does not describe its optics"),
        ({"playback": FRAMES[:0]}, "nothing to play"),
        ({"playback": FRAMES / 2}, "float64"),
        ({"playback": None, "loop": True}, "apply to playback"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Controller.simulated(**{"rig": rigs.SMALL, "playback": FRAMES} | options)


def test_the_command(small, small_folder, cli, tmp_path):
    frames, run = rigs.movie(small[0], [MOLECULES] * 6, 64), tmp_path / "run"
    tifffile.imwrite(tmp_path / "a.tif", frames)
    play = "record", "--calibration", small_folder, "--out", run, "--playback"
    result = cli(*play, tmp_path / "a.tif", "--simulate", "--rate-hz", 100)
    assert (result.exit_code, "6 of 6 frames" in result.output) == (0, True), result.output
    assert len(read_table(run / "locs.csv").query("flags == 0")) == 12
    for cause, options in {
        "Add --simulate": [],
        "--frames N": ["--simulate", "--loop"],
        "held in focus": ["--simulate", "--hold-focus"],
    }.items():
        result = cli(*play, tmp_path / "a.tif", *options)
        assert (result.exit_code, cause in result.output) == (2, True), result.output
    assert "would destroy" in cli(*play, run / "movie.tif", "--simulate", "--overwrite").output
    np.testing.assert_array_equal(tifffile.imread(run / "movie.tif"), frames)


def test_the_measured_movie_is_copied_whole(shared_data):
    folder = shared_data / "autods3d-tetrapod"
    with Controller.simulated(folder / "rig.toml", playback=folder / "movie.tif") as scope:
        np.testing.assert_array_equal(scope.record(90)[:], tifffile.imread(folder / "movie.tif"))
