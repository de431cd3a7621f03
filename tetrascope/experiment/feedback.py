"""The activation laser's power, from the number of molecules seen."""

import math

# The rate of blinks is proportional to the power, so in its logarithm the loop's gain is the same whatever
# the dye, the laser's unit or the labels left. This one is stable for blinks of up to ten frames.
_GAIN, _MOST_GAIN = 0.15, 0.3  # for each frame; and for one answer, which comes an answer late
_QUIET_ROWS = 10  # below this target the gain is lowered, or counting noise would shake the power
_MOST_EXCESS = 3  # in targets: one wild frame must not put the laser out
_FIRST_SHARE, _LEAST_SHARE = 1e-3, 1e-5  # of the ceiling
_DIGITS = 2  # finer changes would only keep the laser's port busy


class ActivationLoop:
    """Integral feedback. `step` is the smallest change that the laser takes."""

    def __init__(self, ceiling: float, step: float | None = None) -> None:
        self._ceiling, self._step, self._share = ceiling, step, _FIRST_SHARE

    def update(self, rows: float, target_rows: float, frames: int) -> None:
        """From one analysed frame, which stands for so many."""
        gain = min(_GAIN * frames, _MOST_GAIN) * math.sqrt(min(target_rows / _QUIET_ROWS, 1))
        self._share *= math.exp(gain * max(1 - rows / target_rows, -_MOST_EXCESS))
        self._share = min(max(self._share, _LEAST_SHARE), 1)

    @property
    def is_at_ceiling(self) -> bool:
        return self._share == 1

    @property
    def power(self) -> float:
        power = self._share * self._ceiling
        if self._step:
            power = round(self._step * math.floor(power / self._step + 1e-9), 9)
        elif not self.is_at_ceiling:
            power = float(f"{power:.{_DIGITS}g}")
        return min(power, self._ceiling)
