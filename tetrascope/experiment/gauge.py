"""The resolution that a run has reached so far, measured as its report will measure it."""

import math
import threading
from functools import partial

import numpy as np

from tetrascope.calibration.localizer import Localizer
from tetrascope.experiment.analyst import Analyst
from tetrascope.postprocess.finished import analysed

_FIRST_ROWS, _GROWTH = 1000, 1.2  # it is measured at so many rows, then as they grow by this


class ResolutionGauge:
    """On a thread of its own: correcting the drift takes seconds, for which the feedback must not wait.

    With `wait_until`, as on a virtual clock, each measurement is awaited unless that is set.
    """

    def __init__(self, localizer: Localizer, wait_until: threading.Event | None) -> None:
        self._localizer, self._wait_until = localizer, wait_until
        self._analyst = Analyst[float](math.inf)
        self._kept: list[np.ndarray] = []
        self._count, self._next_count, self._resolution_nm = 0, float(_FIRST_ROWS), math.nan

    def add(self, rows: np.ndarray) -> float:
        """Take in a frame's ROW records. Returns the last figure, sideways in nm; NaN without one."""
        self._kept.append(rows)
        self._count += len(rows)
        if self._count >= self._next_count and self._analyst.offer(partial(self._measure_nm, [*self._kept])):
            self._next_count = _GROWTH * self._count
        if (measured_nm := self._analyst.collect(self._wait_until)) is not None:
            self._resolution_nm = measured_nm
        return self._resolution_nm

    def close(self) -> None:
        self._analyst.close()

    def _measure_nm(self, rows: list[np.ndarray]) -> float:
        return analysed(self._localizer.table(rows)).resolution.lateral_nm
