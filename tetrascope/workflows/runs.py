"""A movie is localized in runs of frames that know nothing of each other, so that any worker can take any."""

import math
from dataclasses import dataclass, field

import numpy as np

from tetrascope.calibration.localizer import Localizer
from tetrascope.parallel import serial_blas

_RUN_FRAMES = 64, 128  # longer runs waste less on learning the background; a short movie gets short ones
_LEAST_RUNS = 16  # before runs grow longer
_SHORTEST_RUN = 16
_RUN_PIXELS = 2**25  # several runs are in memory for each worker


def run_bounds(shape: tuple[int, ...]) -> list[int]:
    """Where a movie's runs begin and end. Only its shape decides, so that its table is always the same."""
    frames, height, width = shape
    count = 1
    if frames >= 2 * _SHORTEST_RUN:  # an even number, as processors have
        count = 2 * math.ceil(frames / np.clip(frames / _LEAST_RUNS, *_RUN_FRAMES) / 2)
    count = min(max(count, math.ceil(frames / max(_RUN_PIXELS // (height * width), 1))), frames)
    return [frames * run // max(count, 1) for run in range(count + 1)]


@dataclass(frozen=True, eq=False)
class Run:
    key: str  # the same for all runs with this localizer
    localizer: Localizer
    frames: np.ndarray = field(repr=False)
    frames_before: int


_resident: dict[str, Localizer] = {}


def localize_run(run: Run) -> tuple[int, np.ndarray]:
    """The number of its last frame, and its ROW records."""
    # Another process gets a fresh copy with each run. It keeps the first, whose filters are already built.
    localizer = _resident.setdefault(run.key, run.localizer)
    for stale in list(_resident)[:-2]:
        _resident.pop(stale, None)
    with serial_blas():
        return run.frames_before + len(run.frames), localizer.fit(run.frames, run.frames_before + 1)
