"""The frame on show and its markers, from the rig or from a movie. The two always change together."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tetrascope.gui.worker import Worker
from tetrascope.io.movies.opening import Movie
from tetrascope.live.monitor import LiveFrame, Monitor
from tetrascope.workflows.movie_preview import MoviePreview, Overlay

_LONGEST_LAG_S = 0.5  # for a frame's rows; after that the camera's newest frame is shown without any


@dataclass(frozen=True, eq=False)
class Shown:
    image: np.ndarray
    overlay: Overlay | None = None


class RigFeed:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._frame_count = monitor, monitor.frame_count
        self._localized: LiveFrame | None = monitor.localized
        self._localized_s = -np.inf

    def news(self, with_markers: bool, z_range_nm: tuple[float, float]) -> Shown | None:
        monitor, now_s = self._monitor, time.monotonic()
        if with_markers and (live := monitor.localized) and live is not self._localized:
            self._localized, self._localized_s, self._frame_count = live, now_s, monitor.frame_count
            if live.localizations is not None and live.positions_px is not None:
                return Shown(live.image, Overlay(live.localizations, live.positions_px, z_range_nm))
        is_waiting = with_markers and now_s < self._localized_s + _LONGEST_LAG_S
        if monitor.frame is None or monitor.frame_count == self._frame_count or is_waiting:
            return None
        self._frame_count = monitor.frame_count
        return Shown(monitor.frame.image)


class Player:
    """A movie's frames, one by one or playing. It slows down rather than show a frame without its markers."""

    def __init__(self, worker: Worker, show: Callable[[Shown], None]) -> None:
        self._worker, self._show = worker, show
        self.frames: Movie | MoviePreview | None = None
        self.index, self.is_playing, self.rate_hz, self.with_markers = 0, False, 20.0, True
        self._request, self._stepped_s = object(), -np.inf

    def load(self, frames: Movie | MoviePreview | None, index: int = 0) -> None:
        self.frames = frames
        self.go_to(index)

    def go_to(self, index: int) -> None:
        frames, self._request = self.frames, object()
        if frames is not None:
            self.index = min(index, len(frames) - 1)
            self._then(partial(frames.__getitem__, self.index), partial(self._mark, frames, self.index))

    def _mark(self, frames: Movie | MoviePreview, index: int, image: np.ndarray) -> None:
        is_marked = self.with_markers and isinstance(frames, MoviePreview)
        if not (is_marked and self.is_playing):  # or the markers would flicker
            self._show(Shown(image))
        if is_marked:
            assert isinstance(frames, MoviePreview)
            self._then(lambda: Shown(image, frames.overlay(index, image)), self._show)

    def _then(self, work: Callable[[], object], then: Callable) -> None:
        """Unless another frame is wanted by then. A frame that cannot be read ends the playing."""
        request = self._request

        def attempt() -> object:
            try:
                return work() if request is self._request else None
            except Exception:
                self.is_playing = False
                raise

        self._worker.submit(attempt, lambda result: request is self._request and then(result))

    def poll(self) -> None:
        is_due = time.monotonic() >= self._stepped_s + 1 / self.rate_hz
        if self.is_playing and self.frames is not None and is_due and self._worker.is_idle:
            self._stepped_s = time.monotonic()
            self.go_to((self.index + 1) % len(self.frames))
