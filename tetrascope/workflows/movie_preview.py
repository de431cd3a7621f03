"""Any one frame of a job's movies, with its rows, for a person to look at."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tetrascope.parallel import serial_blas
from tetrascope.workflows.localizing import MovieJob
from tetrascope.workflows.stretches import Stretch

_KEPT = ["frame", "x_nm", "y_nm", "z_nm", "flags", "channel"]  # all that a marker shows


@dataclass(frozen=True, eq=False)
class Overlay:
    rows: pd.DataFrame
    positions_px: np.ndarray  # (x, y) on the frame
    z_range_nm: tuple[float, float]  # that any row may have
    is_fitted_alone: bool = False  # a table's rows draw on the frames around, and so may differ


@dataclass(frozen=True, eq=False)
class MoviePreview:
    """Frames are indexed from 0, on through all movies, with colours side by side as the job sees them."""

    job: MovieJob
    _chunks: list[tuple[range, pd.DataFrame]] = field(default_factory=list)

    def __len__(self) -> int:
        return self.job.frame_count

    def __getitem__(self, index: int) -> np.ndarray:
        stretch = self._stretch(index)
        return stretch.movie[index - stretch.frames_before]

    @cached_property
    def z_range_nm(self) -> tuple[float, float]:
        channels = [own for one in self.job.stretches for own in one.localizer.channels.values()]
        lows_nm, highs_nm = zip(*(own.fitter.spline.z_range_nm for own in channels), strict=True)
        return min(lows_nm), max(highs_nm)

    def remember(self, rows: pd.DataFrame) -> None:
        """Rows of the job's table, in order of frame. They are then shown instead of a new fit."""
        if len(rows):
            self._chunks.append((range(rows["frame"].iloc[0], rows["frame"].iloc[-1] + 1), rows[_KEPT]))

    def overlay(self, index: int, image: np.ndarray) -> Overlay:
        localizer, number = self._stretch(index).localizer, index + 1
        chunk = next((rows for numbers, rows in self._chunks if number in numbers), None)
        if chunk is None:
            with serial_blas():
                rows = localizer.table([localizer.fit(image[None], number)])
        else:
            rows = chunk[chunk["frame"] == number]
        return Overlay(rows, localizer.frame_positions_px(rows, image.shape), self.z_range_nm, chunk is None)

    def _stretch(self, index: int) -> Stretch:
        return next(one for one in self.job.stretches if index < one.frames_before + one.stop)
