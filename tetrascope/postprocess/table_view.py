"""A table made ready for looking at: which rows are shown, where they lie, and what one of them holds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from tetrascope.localization.results import Flag
from tetrascope.postprocess import POSITION
from tetrascope.postprocess.filtering import Limits, numbers_in, within
from tetrascope.postprocess.pictures import Range
from tetrascope.postprocess.points import Points
from tetrascope.postprocess.rendering import camera_field_nm, usual_z_range_nm

_SAMPLE_ROWS = 200_000  # enough for a histogram or a range
_BINS = 80
_TAIL_PERCENT = 0.2  # at either end of a histogram, where a few wild rows would squeeze the rest
_SKEWED = 8  # times the median, as a fiducial's photons are: the axis is then logarithmic
_LEAST_FIELD_NM, _FIELD_MARGIN = 1000.0, 0.02
_STRAY_FIELDS = 10  # a few rows so far beyond the rest are failed fits, and do not set the field


@dataclass(frozen=True)
class Selection:
    """Which rows to show. None stands for all channels, or all stage positions."""

    ranges: Mapping[str, Limits] = field(default_factory=dict)
    channel: str | None = None
    position: object = None
    include_flagged: bool = False


class Histogram(NamedTuple):
    edges: np.ndarray
    counts: np.ndarray
    is_log: bool  # whether the edges are evenly spaced on a logarithmic axis


class TableView:
    """Slow to make, and then quick to ask."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self.points = table, Points.of(table)
        placed = np.logical_and.reduce([np.isfinite(axis) for axis in self.points.positions_nm.T])
        sound = placed & (table["flags"].to_numpy() == 0) if "flags" in table else placed
        self._placed, self._sound = self.points.arranged(placed), self.points.arranged(sound)
        self._columns: dict[str, np.ndarray] = {}
        self.positions = sorted(table[POSITION].dropna().unique().tolist()) if POSITION in table else []
        self.has_sound_rows = bool(sound.any())
        self._sample = self._sampled(sound if self.has_sound_rows else placed)
        self.z_range_nm = usual_z_range_nm(self.points.positions_nm[self._sample, 2])
        self.field_nm = self._field_nm()
        self._latest: tuple[Selection, Points, int] | None = None

    @staticmethod
    def _sampled(wanted: np.ndarray) -> np.ndarray:
        """At random, since every nth row might be the same bead."""
        if len(rows := np.flatnonzero(wanted)) <= _SAMPLE_ROWS:
            return rows
        return rows[np.sort(np.random.default_rng(0).integers(len(rows), size=_SAMPLE_ROWS))]

    def _field_nm(self) -> tuple[Range, Range]:
        """The camera's or, where that is unknown, the rows' own, wherever their origin is."""
        if (size_nm := camera_field_nm(self.table.attrs)) is not None:
            return (0, size_nm[0]), (0, size_nm[1])
        xy_nm = self.points.positions_nm[self._sample, :2] if len(self._sample) else np.zeros((1, 2))
        low_nm, high_nm = np.percentile(xy_nm, [_TAIL_PERCENT, 100 - _TAIL_PERCENT], axis=0, method="nearest")
        margin_nm = max(_FIELD_MARGIN * (high_nm - low_nm).max(), _LEAST_FIELD_NM / 2)
        if (np.ptp(xy_nm, axis=0) < _STRAY_FIELDS * (high_nm - low_nm + margin_nm)).all():
            low_nm, high_nm = xy_nm.min(axis=0), xy_nm.max(axis=0)
        return (low_nm[0] - margin_nm, high_nm[0] + margin_nm), (
            low_nm[1] - margin_nm,
            high_nm[1] + margin_nm,
        )

    def _arranged(self, names: Collection[str]) -> pd.DataFrame:
        """These columns in the order of the points, kept for the next time."""
        for name in set(names) - set(self._columns):
            column = self.table[name]
            values = numbers_in(self.table, name) if is_numeric_dtype(column) else column.to_numpy()
            self._columns[name] = self.points.arranged(values)
        own = {name: self._columns[name] for name in names}
        return pd.DataFrame(own, index=pd.RangeIndex(len(self.table)), copy=False)

    def select(self, selection: Selection) -> tuple[Points, int]:
        """The rows that are shown, and how many the ranges alone keep."""
        if (latest := self._latest) is None or latest[0] != selection:
            shown = within(self._arranged(selection.ranges), selection.ranges)
            kept = int(np.count_nonzero(shown))
            shown &= self._placed if selection.include_flagged else self._sound
            if selection.channel in (names := self.points.channel_names):
                shown &= self.points.rows.channels == names.index(str(selection.channel))
            if selection.position is not None and POSITION in self.table:
                shown &= (self._arranged([POSITION])[POSITION] == selection.position).to_numpy()
            self._latest = latest = selection, self.points.only_arranged(shown), kept
        return latest[1:]

    def histogram(self, name: str) -> Histogram:
        """Of a column's values, without its far tails. A large table is sampled."""
        self._arranged([name])  # now, so that the first drag on it is as quick as the next
        rows = self._sampled(np.ones(len(self.table), bool))
        values = numbers_in(self.table, name)[rows].astype(float)
        if not len(values := values[np.isfinite(values)]):
            return Histogram(np.array([0.0, 1.0]), np.zeros(1), False)
        low, high = np.percentile(values, [_TAIL_PERCENT, 100 - _TAIL_PERCENT], method="nearest")
        if is_log := bool(low > 0 and high > _SKEWED * np.median(values)):
            edges = np.geomspace(low, high, _BINS + 1)
        elif (values == np.rint(values)).all():  # each bin must hold equally many whole numbers
            step = np.ceil((high - low + 1) / _BINS)
            edges = low - 0.5 + step * np.arange(min(np.ceil((high - low + 1) / step), _BINS) + 1)
        else:
            edges = np.linspace(low, high, _BINS + 1) if high > low else np.array([low - 0.5, low + 0.5])
        return Histogram(edges, np.histogram(values, edges)[0] * len(self.table) / len(rows), is_log)

    def row_in_words(self, number: int) -> str:
        values = {str(name): self.table[name].iloc[number] for name in self.table}
        if bits := int(values.get("flags", 0)):
            values["flags"] = "+".join(str(flag.name) for flag in Flag if bits & flag) or bits
        words = (f"{name}: {f'{one:.7g}' if isinstance(one, float) else one}" for name, one in values.items())
        return "\n".join([f"Row {number + 1}", *words])

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of the points: the next of its track or -1, and the track's number."""
        particles, frames = (
            self.points.arranged(self.table[name].to_numpy()) for name in ("particle", "frame")
        )
        order, following = np.lexsort((frames, particles)), np.full(len(frames), -1)
        is_step = (particles[order[1:]] == particles[order[:-1]]) & (particles[order[1:]] >= 0)
        following[order[:-1][is_step]] = order[1:][is_step]
        return following, particles

    def steps_in(
        self, region_nm: tuple[Range, Range], z_range_nm: Range, points: Points, most: int
    ) -> tuple[np.ndarray, bool]:
        """The tracks' steps between shown rows that start in the region: `[step, end, axis]`, in nm.

        If they are over `most`, only some of the tracks are given, and False.
        """
        if "particle" not in self.table:
            return np.zeros((0, 2, 3)), True
        (following, particles), points_nm, shown = self._steps, points.rows.points_nm, points.rows.shown
        near = shown & (following >= 0)
        for along_nm, (low_nm, high_nm) in zip(points_nm, (*region_nm, z_range_nm), strict=True):
            near &= (along_nm >= low_nm) & (along_nm <= high_nm)
        if (count := len(starts := np.flatnonzero(near))) > most:
            own = particles[starts]
            starts = starts[own <= np.percentile(own[:: count // most], 100 * most / count)][: 2 * most]
        ends = following[starts]
        is_shown = shown[ends] & (points_nm[2, ends] >= z_range_nm[0]) & (points_nm[2, ends] <= z_range_nm[1])
        return points_nm.T[np.column_stack([starts, ends])[is_shown]], count <= most
