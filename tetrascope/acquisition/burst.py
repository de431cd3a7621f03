"""One run of the camera, with every frame counted and every wait limited."""

import threading
import time
from collections import deque

import numpy as np

from tetrascope.acquisition.camera import Camera
from tetrascope.acquisition.device import POLL_S, check_stop
from tetrascope.acquisition.frame_tags import FrameTags
from tetrascope.errors import RigError

# Micro-Manager's continuous mode overwrites unread frames, and Andor's adapters take 2**31 - 1 frames on
# Windows for that mode. So every burst is counted, and a longer run is several.
LONGEST_BURST = 1_000_000
_LONGEST_POLL_S = 0.005  # bounds how late a frame is noticed
_MOST_LEAD_S, _MOST_LEAD_FRAMES = 2.0, 20  # of one physical camera over another, which starts after it

Exposure = tuple[list[np.ndarray], float | None]  # each physical camera's image, and when it began


class Burst:
    def __init__(self, camera: Camera, count: int, start_s: float) -> None:
        self._camera, self._core = camera, camera.core
        self._count, self._start_s = count, start_s
        exposure_s = camera.wanted.exposure_ms / 1e3
        self._timeout_s = camera.timeout_s + exposure_s
        self._most_lead = max(_MOST_LEAD_S / exposure_s, _MOST_LEAD_FRAMES)
        self._received = 0
        self._sound: int | None = None  # after an overflow, the images left from before it
        self._tags = {each.label: FrameTags(each.profile, each.is_free_running) for each in camera.physical}
        self._waiting: dict[str, deque[tuple[np.ndarray, float | None]]] = {
            key: deque() for key in self._tags
        }
        camera.start(count)

    def next_exposure(self, stop: threading.Event | None) -> Exposure:
        deadline_s, poll_s = time.monotonic() + self._timeout_s, POLL_S
        while not all(self._waiting.values()):
            check_stop(stop)
            is_late = time.monotonic() > deadline_s  # asked first, so that a pause of ours blames no camera
            if self._camera.call(f"get a frame from {self._camera.label}", self._poll):
                continue
            if is_late:
                raise RigError(
                    f"{self._awaited()} sent nothing for {self._timeout_s:g} s, after {self._tally()}. "
                    "Check that its trigger is internal; if it is only slow, raise hardware.timeout_s."
                )
            time.sleep(poll_s)
            poll_s = min(2 * poll_s, _LONGEST_POLL_S)
        self._received += 1
        images, elapsed_s = zip(*(queue.popleft() for queue in self._waiting.values()), strict=True)
        return list(images), None if elapsed_s[0] is None else self._start_s + elapsed_s[0]

    def _poll(self) -> bool:
        """Take one image from the buffer, if it has one."""
        was_running = self._core.isSequenceRunning(self._camera.label)  # first, or a last frame could slip in
        waiting = self._core.getRemainingImageCount()
        if self._sound is None and self._core.isBufferOverflowed():  # which does not stop every camera
            self._sound = self._core.getRemainingImageCount()
        if self._sound is not None:
            self._sound -= 1
            if self._sound < 0:
                raise RigError(
                    f"Micro-Manager's buffer overflowed after {self._tally()}. "
                    "Record to a faster disk, or use a longer exposure or a smaller hardware.region."
                )
        elif not waiting:
            if not was_running:
                raise RigError(
                    f"{self._awaited()} stopped after {self._tally()}. Check its cable and its trigger mode."
                )
            return False
        image, tags = self._core.popNextImageAndMD()
        self._sort(image, dict(tags))
        return True

    def _sort(self, image: np.ndarray, tags: dict[str, str]) -> None:
        """A Multi Camera's images share one buffer, in the order of their arrival."""
        label = tags.get("Camera", "") if len(self._tags) > 1 else next(iter(self._tags))
        if label not in self._tags:
            raise RigError(
                f"An image of {self._camera.label} does not say which camera took it. Use one camera, in "
                "hardware.camera."
            )
        if dropped := self._tags[label].dropped(tags):
            raise RigError(
                f"{label} dropped {dropped} after {self._tally()}. "
                "Close other programs, or use a longer exposure or a smaller hardware.region."
            )
        self._waiting[label].append((image, self._tags[label].elapsed_s(tags)))
        if len(self._waiting[label]) > self._most_lead:
            raise RigError(
                f"{self._awaited()} has fallen {self._most_lead:.0f} frames behind {label}, so their colours "
                "no longer belong together. Give both one readout mode, or one trigger."
            )

    def _awaited(self) -> str:
        return next(label for label, queue in self._waiting.items() if not queue)

    def _tally(self) -> str:
        of = "" if self._count == LONGEST_BURST else f" of {self._count}"
        return f"{self._received}{of} frames"
