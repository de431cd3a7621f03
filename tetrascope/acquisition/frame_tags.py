"""What a frame's tags say of its time, and of frames that never came."""

import re
import statistics
from collections import deque
from collections.abc import Mapping

from tetrascope.acquisition.profiles import CameraProfile
from tetrascope_devices.bursts import RIG_TIME_TAG

_CORE_TIME_TAG = "ElapsedTime-ms"  # when the computer got the frame, which is too uneven to show a drop
_NUMBER = re.compile(r"\s*[-+]?\d+\.?\d*(e[-+]?\d+)?", re.IGNORECASE)  # one adapter appends text
_INTERVALS = 9  # whose median is the period
_GAP_PERIODS = 1.5  # midway between no dropped frame and one
_CLOCK_STEP_MS = 1.0  # some cameras' clocks are no finer


class FrameTags:
    """Follows one camera through one burst. Its clock shows a drop only if it `is_free_running`."""

    def __init__(self, profile: CameraProfile, is_free_running: bool) -> None:
        self._profile, self._is_free_running = profile, is_free_running
        self._first_ms: float | None = None
        self._last: float | None = None
        self._intervals_ms: deque[float] = deque(maxlen=_INTERVALS)

    def elapsed_s(self, tags: Mapping[str, str]) -> float | None:
        """Since the first frame, because adapters count from different origins."""
        for name in (RIG_TIME_TAG, self._profile.clock_tag, _CORE_TIME_TAG):
            if (time_ms := _value(tags, name)) is not None:
                self._first_ms = time_ms if self._first_ms is None else self._first_ms
                return (time_ms - self._first_ms) / 1e3
        return None

    def dropped(self, tags: Mapping[str, str]) -> int:
        """How many frames are now known to be missing. A gap after the first shows only with the third."""
        counter = self._profile.counter_tag
        last, self._last = self._last, _value(tags, counter or self._profile.clock_tag)
        if last is None or self._last is None:
            return 0
        if counter:
            return max(round(self._last - last) - 1, 0)
        self._intervals_ms.append(self._last - last)
        period_ms, longest_ms = statistics.median_low(self._intervals_ms), max(self._intervals_ms)
        is_gap = period_ms > 0 and longest_ms > max(_GAP_PERIODS * period_ms, period_ms + _CLOCK_STEP_MS)
        return round(longest_ms / period_ms) - 1 if is_gap and self._is_free_running else 0


def _value(tags: Mapping[str, str], name: str | None) -> float | None:
    """A name that begins with a dash follows a prefix of the adapter's choosing."""
    if name and name.startswith("-"):
        name = next((key for key in tags if key.endswith(name) and key != RIG_TIME_TAG), None)
    found = _NUMBER.match(tags[name]) if name and name in tags else None
    return float(found[0]) if found else None
