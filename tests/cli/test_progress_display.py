"""Frames a second and the time left, on a clock that the tests set."""

from hypothesis import given
from hypothesis import strategies as st

from tetrascope.cli.progress_display import FrameRate, log_lines, progress_bars


@given(st.integers(0, 10**6), st.integers(1, 200))
def test_frames_done_before_a_resumption_do_not_count(before, seconds):
    rate, total = FrameRate(), before + 20 * seconds + 1800
    said = [rate.describe(time_s, before + 20 * time_s, total) for time_s in range(seconds + 1)]
    assert said[0] == f"{before} of {total} frames"
    assert said[-1].endswith(", 20 frames/s, 0:01:30 left")


def test_the_rate_follows_a_movie_that_gets_faster():
    rate = FrameRate()
    for time_s in range(300):
        said = rate.describe(time_s, time_s + 49 * max(time_s - 200, 0), 10_000)
    assert "50 frames/s" in said


def test_a_log_gets_a_line_now_and_then(capsys):
    show = log_lines(iter([0, 10, 40, 50, 200, 201]).__next__)
    for done in (0, 5, 20, 25, 100):
        show("Localizing", done, 100)
    show("Retrieving", 3, 3)
    assert capsys.readouterr().err.splitlines() == [
        "Localizing...",
        "  20 of 100 frames, 0.5 frames/s, 0:02:40 left",
        "  100 of 100 frames, 0.5 frames/s",
        "Retrieving...",
    ]


def test_a_terminal_gets_the_count_beside_its_bar(capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TTY_COMPATIBLE": "1", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    with progress_bars() as show:
        show("Localizing", 0, 100)
        show("Localizing", 40, 100)
    shown = capsys.readouterr().err
    assert "40%" in shown
    assert "40 of 100 frames" in shown
