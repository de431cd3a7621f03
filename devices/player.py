"""A simulated camera that serves recorded frames, unchanged."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from tetrascope_devices.bursts import BurstCamera
from tetrascope_devices.clock import Clock
from tetrascope_devices.pace import Demand


class Player(BurstCamera):
    """Each burst begins at the first frame, and returns to it after the last. The exposure sets the pace."""

    def __init__(self) -> None:
        super().__init__()
        self._frames: Any = np.zeros((1, 1, 1), np.uint16)
        self._exposure_ms = 10.0

    def link(self, frames: Any, clock: Clock, demand: Demand | None) -> None:
        """`frames` is indexed like an array `[frame, y, x]`, and is read a frame at a time."""
        self._frames, self._clock, self.demand = frames, clock, demand

    def get_exposure(self) -> float:
        return self._exposure_ms

    def set_exposure(self, exposure: float) -> None:
        self._exposure_ms = float(exposure)

    def dtype(self) -> DTypeLike:
        return self._frames.dtype.newbyteorder("=")

    def shape(self) -> tuple[int, int]:
        return self._frames.shape[1:]

    def _image(self, number: int, start_s: float) -> np.ndarray:
        return np.asarray(self._frames[number % len(self._frames)], self.dtype())

    def _period_s(self) -> float:
        return self._exposure_ms / 1e3
