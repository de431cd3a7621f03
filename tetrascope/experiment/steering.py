"""The decisions of one run: its phase, the activation's power, and when it is over. It touches no device."""

from collections import deque
from typing import NamedTuple

import numpy as np

from tetrascope.errors import coded
from tetrascope.experiment.census import Count
from tetrascope.experiment.feedback import ActivationLoop
from tetrascope.experiment.plan import Plan

BLEACHING, IMAGING = "bleaching", "imaging"
# In a crowd the sound rows fall as the molecules grow, which would have the loop add light. So at least
# this share of all rows counts.
_LEAST_SOUND_SHARE = 0.7
_SEPARABLE_TARGETS = 1.25
# A sheet of molecules too dense to give any rows still fades, so the light must have settled too.
_SETTLING_S, _SETTLING_FRAMES, _SETTLED_FADE_PER_S = 1.0, 6, 0.05
_RATE_FRAMES, _RATE_ROWS = 20, 200  # a rate is a mean over at least so many frames, and so many target rows


class Ending(NamedTuple):
    reason: str
    is_planned: bool = True


class Steering:
    """Times count from the run's first frame. `ceiling` is None on a rig with no activation laser."""

    def __init__(self, plan: Plan, ceiling: float | None) -> None:
        self._plan, self._fixed_power = plan, plan.activation.fixed_power
        has_feedback = self._fixed_power is None
        self._loop = ActivationLoop(ceiling, plan.activation.power_step) if ceiling and has_feedback else None
        self.phase = BLEACHING if plan.bleaching.max_s else IMAGING
        self.notes: list[str] = []
        self._recent: deque[tuple[float, Count]] = deque()  # while bleaching
        self._rate = self._best_rate = self._sound_rows = self._last_found_s = 0.0
        self._last_number = 0
        self._ending: Ending | None = None

    @property
    def power(self) -> float:
        if self.phase == BLEACHING:
            return 0.0
        return self._loop.power if self._loop else self._fixed_power or 0.0

    def observe(self, number: int, time_s: float, count: Count) -> None:
        """Take in an analysed frame. It stands for those that were skipped before it, too."""
        frames, self._last_number = number - self._last_number, number
        if self.phase == BLEACHING:
            self._last_found_s = time_s
            return self._bleach(time_s, count)
        if self._loop:
            self._loop.update(_load(count), count.target_rows, frames)
        self._sound_rows += frames * count.sound_rows
        self._last_found_s = time_s if count.sound_rows else self._last_found_s
        self._rate += (_load(count) - self._rate) / max(_RATE_FRAMES, _RATE_ROWS / count.target_rows)
        self._best_rate = max(self._best_rate, self._rate)
        self._ending = self._ending or self._judge(time_s, count)

    def ending(self, time_s: float) -> Ending | None:
        """Asked at each frame, whether or not it is analysed."""
        if (limit_s := self._plan.end.time_s) and time_s >= limit_s:
            return self._ending or Ending(f"The planned {limit_s:g} s had passed.")
        return self._ending

    def _bleach(self, time_s: float, count: Count) -> None:
        recent, plan = self._recent, self._plan.bleaching
        recent.append((time_s, count))
        while len(recent) > _SETTLING_FRAMES and recent[1][0] <= time_s - _SETTLING_S:
            recent.popleft()
        if time_s >= plan.min_s and self._is_separable():
            self.phase = IMAGING
        elif time_s >= plan.max_s:
            self.phase = IMAGING
            self.notes.append(
                coded("bleaching-cut", f"Bleaching was cut short at bleaching.max_s = {plan.max_s:g}.")
            )

    def _is_separable(self) -> bool:
        times_s, counts = zip(*self._recent, strict=True)
        if len(counts) < _SETTLING_FRAMES or times_s[-1] - times_s[0] < _SETTLING_S:
            return False
        light = [count.light for count in counts]
        is_settled = -np.polyfit(times_s, light, 1)[0] <= _SETTLED_FADE_PER_S * abs(np.mean(light))
        load = np.mean([_load(count) for count in counts])
        return bool(is_settled and load <= _SEPARABLE_TARGETS * counts[-1].target_rows)

    def _judge(self, time_s: float, count: Count) -> Ending | None:
        end = self._plan.end
        if end.localizations and self._sound_rows >= end.localizations:
            return Ending(f"The planned {end.localizations} localizations were reached.")
        if end.resolution_nm and count.resolution_nm <= end.resolution_nm:
            return Ending(f"The planned resolution of {end.resolution_nm:g} nm was reached.")
        if time_s - self._last_found_s > end.patience_s:
            return Ending(
                f"No molecule was localized for {end.patience_s:g} s. Check the focus, the lasers, the "
                "buffer, and that the calibration is this rig's.",
                is_planned=False,
            )
        # Against what was reached as well, since a weak laser may never bring a sample to the target.
        reached = min(count.target_rows, self._best_rate)
        is_spent = self._rate < end.used_up_share * reached and reached >= _least_rate(count.target_rows)
        if is_spent and (self._loop is None or self._loop.is_at_ceiling):
            return Ending(
                f"The sample was used up: the rows had fallen below {end.used_up_share:.0%} of "
                f"{reached:.3g} a frame, with no more activation to give."
            )
        return None


def _load(count: Count) -> float:
    return max(count.sound_rows, _LEAST_SOUND_SHARE * count.lit_rows)


def _least_rate(target_rows: float) -> float:
    """What a few stray rows cannot reach: a field that never gave more was empty, and not used up."""
    return _RATE_FRAMES / max(_RATE_FRAMES, _RATE_ROWS / target_rows)
