"""From a table to all that is said of it: drift corrected, blinks merged, resolution and precision."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, coded, warnings_to
from tetrascope.postprocess.drift import correct_drift
from tetrascope.postprocess.merging import merge
from tetrascope.postprocess.precision import Precision, precision
from tetrascope.postprocess.resolution import Resolution, resolution
from tetrascope.postprocess.usable_rows import is_merged, usable, why_unusable

_MOST_UNDERSTATED = 1.3  # measured over reported precision; less is within what the measurement can tell


@dataclass(frozen=True, eq=False)
class Finished:
    """`notes` says which steps could not be done, and what else the user should know."""

    table: pd.DataFrame
    merged: pd.DataFrame
    drift: pd.DataFrame | None
    resolution: Resolution
    precision: Precision
    notes: list[str]

    def figures(self) -> dict[str, str]:
        """The main results in words."""
        found, steps = self.resolution, self.precision
        return {
            "Rows": f"{usable(self.table).sum()} sound of {len(self.table)}",
            "After merging": f"{usable(self.merged).sum()} sound of {len(self.merged)}",
            "Drift": "not corrected" if self.drift is None else _drift_in_words(self.drift),
            "Resolution sideways": _measured([found.lateral_nm], found.lateral_reason),
            "Resolution in z": _measured([found.axial_nm], found.axial_reason),
            "Precision in x, y, z": _measured(steps.measured_nm, steps.reason),
        }

    def __repr__(self) -> str:
        return f"<Finished: {len(self.merged)} rows, {len(self.notes)} notes>"


def analysed(table: pd.DataFrame, fiducial_nm: Sequence[float] | None = None) -> Finished:
    """A step that the rows cannot support is left out, with a note."""
    notes: list[str] = []
    merged, drift = table, None
    if reason := why_unusable(table, include_flagged=None):
        notes.append(coded("flagged-rows", reason))
    else:
        # Drift comes first, since it would split blinks.
        if fiducial_nm is not None:
            with _noting(notes, "fiducial-unused", "The fiducial was not used."):
                merged, drift = correct_drift(table, beads_nm=[fiducial_nm[:2]])
        if drift is None:
            with _noting(notes, "drift-uncorrected", "Drift is not corrected."):
                merged, drift = correct_drift(table)
        if not is_merged(table):
            with _noting(notes, "not-merged", "Blinks are not merged."):
                merged = merge(merged)
    steps = precision(table)
    return Finished(table, merged, drift, resolution(merged), steps, [*notes, *_understated(steps)])


@contextmanager
def _noting(notes: list[str], code: str, failure: str) -> Iterator[None]:
    """A step's refusal, or else its warnings, become notes."""
    caught: list[str] = []
    with warnings_to(caught.append):
        try:
            yield
        except InputError as error:
            notes.append(coded(code, f"{failure} {error}"))
        else:
            notes += caught


def _understated(steps: Precision) -> Iterator[str]:
    for axis, ratio in zip("xyz", steps.measured_nm / steps.reported_nm, strict=True):
        if ratio > _MOST_UNDERSTATED:
            yield coded(
                "excess-scatter",
                f"In {axis}, rows scatter {ratio:.1f} times as much between frames as their uncertainty "
                "says. Check the camera's gain, the calibration, and vibration.",
            )


def _drift_in_words(drift: pd.DataFrame) -> str:
    spans_nm = _lengths([np.ptp(drift[f"{axis}_nm"].to_numpy()) for axis in "xyz"])
    return f"{spans_nm} in x, y, z by {drift.attrs['method']}, to within {_lengths(drift.attrs['error_nm'])}"


def _measured(lengths_nm: Sequence[float] | np.ndarray, reason: str) -> str:
    return f"not measured. {reason}" if reason else _lengths(lengths_nm)


def _lengths(lengths_nm: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{one:.{int(one < 20)}f}" for one in lengths_nm if np.isfinite(one)) + " nm"
