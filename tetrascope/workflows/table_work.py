"""A table that someone is working on: steps that can be undone, a filter on top of them, and saving."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from tetrascope.errors import InputError, NoUsableRows
from tetrascope.io.tables.drift_trace import drift_path, write_drift
from tetrascope.io.tables.files import read_table, table_files, write_table
from tetrascope.outputs import claim, remove_file, write_errors
from tetrascope.postprocess.drift import correct_drift
from tetrascope.postprocess.filtering import Limits, filter_rows
from tetrascope.postprocess.history import steps_of
from tetrascope.postprocess.merging import merge
from tetrascope.postprocess.table_view import TableView
from tetrascope.postprocess.tracking import link
from tetrascope.postprocess.usable_rows import is_merged, require_usable

_DONE = {"filter": "filtered", "merge": "merged", "drift": "drift corrected", "link": "linked"}


@dataclass(frozen=True, eq=False)
class TableWork:
    """Each step gives a new one, which remembers the one `before` it.

    The filter comes last, whenever it was set: steps see all rows, since a missing one can split a blink or a
    track, and hide a drift. Only `without_filtered` takes rows away from them.
    """

    view: TableView
    ranges: Mapping[str, Limits] = field(default_factory=dict)
    drift: pd.DataFrame | None = None
    before: "TableWork | None" = None
    trace: Path | None = None  # the drift that lay beside the table when it was read

    @classmethod
    def of(cls, table: pd.DataFrame) -> "TableWork":
        return cls(TableView(table))

    @classmethod
    def read(cls, path: Path) -> "TableWork":
        trace = drift_path(path).resolve()
        return cls(TableView(read_table(path)), trace=trace if trace.exists() else None)

    def table(self) -> pd.DataFrame:
        """As it would be saved."""
        return filter_rows(self.view.table, self.ranges) if self.ranges else self.view.table

    def is_like(self, other: "TableWork | None") -> bool:
        return other is not None and self.view is other.view and self.ranges == other.ranges

    def done_in_words(self) -> str:
        names = [str(step.get("step")) for step in steps_of(self.view.table)] + ["filter"] * bool(self.ranges)
        return ", ".join(dict.fromkeys(_DONE.get(name, name) for name in names))

    def filtered(self, name: str, limits: Limits) -> "TableWork":
        """With this range for one column. Changes of one column in a row are undone together."""
        ranges = {key: one for key, one in {**self.ranges, name: limits}.items() if one != (None, None)}
        if ranges == self.ranges:
            return self
        last = self.before
        if last and last.view is self.view and self._differs_only_in(name, last):
            return last if ranges == last.ranges else replace(self, ranges=ranges)
        return replace(self, ranges=ranges, before=self)

    def _differs_only_in(self, name: str, other: "TableWork") -> bool:
        return {**self.ranges, name: None} == {**other.ranges, name: None}

    def unfiltered(self) -> "TableWork":
        return replace(self, ranges={}, before=self) if self.ranges else self

    def without_filtered(self) -> "TableWork":
        return replace(self._then(self._some_rows()), ranges={})

    def merged(self, **options: Any) -> "TableWork":
        if steps_of(self.view.table, "link"):
            raise InputError(
                "The table is linked, and merging would pool its tracks. Merge the unlinked one."
            )
        return self._then(merge(self.view.table, **options))

    def drift_corrected(self, beads_nm: Sequence[Sequence[float]] | None = None) -> "TableWork":
        if self.drift is not None:
            raise InputError("The drift is corrected already. To do it another way, undo it first.")
        corrected, drift = correct_drift(self.view.table, beads_nm=beads_nm)
        return replace(self._then(corrected), drift=drift)

    def linked(self, max_step_nm: float, *, include_flagged: bool = False, **options: Any) -> "TableWork":
        if is_merged(self.view.table):
            raise InputError("The table is merged, which hides motion. Link the unmerged one.")
        require_usable(self.view.table, include_flagged)
        return self._then(link(self.view.table, max_step_nm, include_flagged=include_flagged, **options))

    def _then(self, table: pd.DataFrame) -> "TableWork":
        return replace(self, view=TableView(table), before=self)

    def _some_rows(self) -> pd.DataFrame:
        if (table := self.table()).empty and self.ranges:
            raise NoUsableRows("The filter keeps no row. Widen its ranges.")
        return table

    def files(self, path: Path) -> list[Path]:
        """All that saving would write or remove, the table first."""
        keeps_trace = self.drift is None and drift_path(path).resolve() == self.trace
        return [*reversed(table_files(path)), *[drift_path(path)] * (not keeps_trace)]

    def save(self, path: Path, overwrite: bool = False, pixel_nm: float | None = None) -> None:
        """With the drift beside it. `pixel_nm` is the camera's, for a table that does not state it."""
        claim(self.files(path), overwrite)
        table = self._some_rows().copy(deep=False)
        if pixel_nm is not None:
            table.attrs = {**table.attrs, "pixel_nm": table.attrs.get("pixel_nm") or pixel_nm}
        write_table(table, path, overwrite)
        if self.drift is not None:
            write_drift(self.drift, drift_path(path))
        elif drift_path(path) in self.files(path):
            with write_errors(drift_path(path)):
                remove_file(drift_path(path))  # an earlier one would pass for this table's
