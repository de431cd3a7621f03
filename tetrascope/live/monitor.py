"""What a running rig shows to a display. The display polls it, so it can never hold up the rig."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tetrascope.calibration.localizer import Localizer
from tetrascope.frames import Frame, FrameInfo
from tetrascope.live.jobs import Step

_MOST_READINGS = 10_000
_MOST_TABLES = 500  # a display that falls further behind loses the oldest, and memory stays bounded


@dataclass(frozen=True, eq=False)
class LiveFrame:
    number: int  # from 1
    image: np.ndarray  # [y, x], in ADU
    info: FrameInfo
    localizations: pd.DataFrame | None  # None without a calibration
    positions_px: np.ndarray | None = None  # (x, y) of each row in the image, while a display is open


class Reading(NamedTuple):
    """Of a frame that an experiment has analysed. NaN for what the run has none of."""

    frame: int  # from 1 in each run
    sound_rows: int
    target_rows: float
    activation_power: float
    stage_um: float
    fiducial_z_nm: float
    resolution_nm: float  # sideways, of all rows so far


class Monitor:
    def __init__(self) -> None:
        self.watched = False  # while a display is open, recordings are localized as they go
        self.frame: Frame | None = None  # the newest
        self.frame_count = 0
        self.localized: LiveFrame | None = None  # the newest with its rows; None while none are being found
        self.step: Step | None = None  # the running job's progress
        self.tables: deque[pd.DataFrame] = deque(maxlen=_MOST_TABLES)  # for the display to take
        self.readings: deque[Reading] = deque(maxlen=_MOST_READINGS)  # likewise

    def begin_job(self) -> None:
        self.localized = None

    def show_rows(self, number: int, frame: Frame, localizer: Localizer, rows: np.ndarray) -> LiveFrame:
        """From the frame's ROW records."""
        table, positions_px = localizer.table([rows]), None
        if self.watched:
            positions_px = localizer.frame_positions_px(table, frame.image.shape)
            self.tables.append(table)
        self.localized = live = LiveFrame(number, frame.image, frame.info, table, positions_px)
        return live

    def show_reading(self, reading: Reading) -> None:
        if self.watched:
            self.readings.append(reading)

    def show(self, frame: Frame) -> None:
        self.frame = frame
        self.frame_count += 1

    def show_step(self, step: Step | None) -> None:
        self.step = step
