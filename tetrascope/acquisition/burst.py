"""One run of the camera, with every frame counted and every wait limited."""

import threading
import time

import numpy as np
from pymmcore_plus import Metadata

from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.device import POLL_S, check_stop
from tetrascope.errors import RigError

# Micro-Manager's continuous mode overwrites unread frames; a counted burst stops and says so.
_ENDLESS_FRAMES = 2**31 - 1
_LONGEST_POLL_S = 0.005  # bounds how late a frame is noticed


class Burst:
    def __init__(self, camera: Camera, count: int | None, start_s: float) -> None:
        self._camera = camera
        self._core = camera.core
        self._count = count
        self._start_s = start_s
        self._timeout_s = camera.timeout_s + camera.exposure_ms / 1e3
        self._received = 0
        self._first_ms: float | None = None
        self._last_number: int | None = None
        camera.call(
            f"start {camera.label}",
            lambda: self._core.startSequenceAcquisition(count or _ENDLESS_FRAMES, 0.0, True),
        )

    def next_image(self, stop: threading.Event | None) -> tuple[np.ndarray, float | None]:
        """The next image, and when its exposure began."""
        deadline_s, poll_s = time.monotonic() + self._timeout_s, POLL_S
        while True:
            check_stop(stop)
            is_late = time.monotonic() > deadline_s  # asked first, so that a pause of ours blames no camera
            if found := self._camera.call(f"get a frame from {self._camera.label}", self._poll):
                return found
            if is_late:
                raise RigError(
                    f"{self._camera.label} sent nothing for {self._timeout_s:g} s, after {self._tally()}. "
                    "Check that its trigger is internal; if it is only slow, raise hardware.timeout_s."
                )
            time.sleep(poll_s)
            poll_s = min(2 * poll_s, _LONGEST_POLL_S)

    def _poll(self) -> tuple[np.ndarray, float | None] | None:
        was_running = self._core.isSequenceRunning(self._camera.label)  # first, or a last frame could slip in
        if not self._core.getRemainingImageCount():
            if not was_running:
                raise self._ended_early()
            return None
        image, tags = self._core.popNextImageAndMD()
        self._check_number(tags)
        self._received += 1
        return image, self._time_s(tags)

    def _ended_early(self) -> RigError:
        if self._core.isBufferOverflowed():
            return RigError(
                f"Micro-Manager's buffer overflowed after {self._tally()}. "
                "Record to a faster disk, or use a longer exposure or a smaller region."
            )
        return RigError(
            f"{self._camera.label} stopped after {self._tally()}. Check its cable and its trigger mode."
        )

    def _check_number(self, tags: Metadata) -> None:
        tag = self._camera.profile.number_tag
        if tag not in tags:
            return
        number = int(tags[tag])
        if self._last_number is not None and number > self._last_number + 1:
            raise RigError(
                f"{self._camera.label} dropped {number - self._last_number - 1} after {self._tally()}. "
                "Close other programs, or use a longer exposure or a smaller region."
            )
        self._last_number = number

    def _time_s(self, tags: Metadata) -> float | None:
        """Adapters count from different origins, so only differences between frames are used."""
        elapsed_ms = next((float(tags[tag]) for tag in self._camera.profile.time_tags if tag in tags), None)
        if elapsed_ms is None:
            return None
        if self._first_ms is None:
            self._first_ms = elapsed_ms
        return self._start_s + (elapsed_ms - self._first_ms) / 1e3

    def _tally(self) -> str:
        return f"{self._received} of {self._count} frames" if self._count else f"{self._received} frames"
