"""Progress on the terminal: bars for a person, and occasional lines for a log."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

import typer

from tetrascope.progress import Progress

if TYPE_CHECKING:
    from rich.console import Console

_STEPS_IN_FRAMES = ("Localizing", "Recording")
_RATE_WINDOW_S = 60.0  # spans several batches of slow frames, yet follows a movie that thins out
_LOG_INTERVAL_S = 30.0  # a run of hours stays readable


class FrameRate:
    """The recent pace of one step. Frames done before its first report, as in a resumed run, do not count."""

    def __init__(self) -> None:
        self._reports: deque[tuple[float, int]] = deque()

    def describe(self, time_s: float, done: int, total: int) -> str:
        """Take in a report, and give the count, the frames a second and the time left."""
        reports = self._reports
        reports.append((time_s, done))
        # Workers deliver in bursts, so the oldest report kept is the last one before the window.
        while len(reports) > 2 and reports[1][0] < time_s - _RATE_WINDOW_S:
            reports.popleft()
        elapsed_s, frames = time_s - reports[0][0], done - reports[0][1]
        if elapsed_s <= 0 or frames <= 0:
            return f"{done} of {total} frames"
        rate_hz = frames / elapsed_s
        pace = f"{done} of {total} frames, {rate_hz:{'.0f' if rate_hz >= 10 else '.2g'}} frames/s"
        return pace if done >= total else f"{pace}, {timedelta(seconds=round((total - done) / rate_hz))} left"


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A progress callback that reports on the standard error stream."""
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal:
        with _bars(console) as show:
            yield show
    else:
        yield log_lines()


def log_lines(clock: Callable[[], float] = time.monotonic) -> Progress:
    """A line as each step begins; for one in frames, also now and then and at its end."""
    rates: dict[str, FrameRate] = {}
    logged_s: dict[str, float] = {}

    def show(step: str, done: int, total: int) -> None:
        now_s = clock()
        if step not in rates:
            rates[step], logged_s[step] = FrameRate(), now_s
            typer.echo(f"{step}...", err=True)
        if step in _STEPS_IN_FRAMES:
            pace = rates[step].describe(now_s, done, total)
            if done >= total or now_s - logged_s[step] >= _LOG_INTERVAL_S:
                logged_s[step] = now_s
                typer.echo(f"  {pace}", err=True)

    return show


@contextmanager
def _bars(console: "Console") -> Iterator[Progress]:
    from rich import progress as bars
    from rich.text import Text

    class PaceColumn(bars.TimeRemainingColumn):
        def render(self, task: bars.Task) -> Text:
            return Text(task.fields["pace"]) if "pace" in task.fields else super().render(task)

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    with bars.Progress(*columns, PaceColumn(elapsed_when_finished=True), console=console) as display:
        tasks: dict[str, tuple[bars.TaskID, FrameRate]] = {}

        def show(step: str, done: int, total: int) -> None:
            if step not in tasks:
                tasks[step] = display.add_task(step), FrameRate()
            task, rate = tasks[step]
            if step in _STEPS_IN_FRAMES:
                display.update(task, pace=rate.describe(time.monotonic(), done, total))
            display.update(task, completed=done, total=total)

        yield show
