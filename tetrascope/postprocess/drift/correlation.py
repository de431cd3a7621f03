"""Drift by redundant cross-correlation of the localizations themselves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import fft
from scipy.interpolate import make_interp_spline

from tetrascope.errors import warn
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess.drift.estimate import Estimate, Unsupported, agreed_error_nm, field_halves

_GRID = (128, 128, 32)  # shifts of up to half of it are told apart: 2.56 µm sideways, 1.28 µm in z
_VOXEL_NM = np.array([40.0, 40.0, 80.0])  # of the order of a dim molecule's precision
LEAST_SEGMENTS = 6  # fewer leave too few pairs to check each other
_MOST_SEGMENTS, _ROWS_PER_SEGMENT = 32, 1000  # by default; more follow faster drift, with noisier peaks
_LEAST_ROWS_PER_SEGMENT = 50
# Never 1: a molecule that is on across a border would pull neighbouring segments together.
_NEAR_LAGS, _ALL_LAGS = (2, 3, 4), (2, 3, 4, 6, 9, 14, 21)
_PEAK_RADIUS_VOXELS = 4  # anything farther from the top is another peak
_LEAST_PROMINENCE = 1.4  # the highest peak over the next
_JUMP_VOXELS = 1.5  # a bend in the path beyond the one voxel by which pairs may disagree


def from_stretches(rows: pd.DataFrame, frame_count: int, segments: int | None) -> Estimate:
    frames, points_nm = rows["frame"].to_numpy(int) - 1, positions_nm(rows)
    count = segments or int(np.clip(len(rows) // _ROWS_PER_SEGMENT, LEAST_SEGMENTS, _MOST_SEGMENTS))
    if len(rows) < count * _LEAST_ROWS_PER_SEGMENT:
        raise Unsupported(f"{len(rows)} unflagged rows are too few to correlate; record more, or add beads.")
    while True:
        try:
            return _correlated(frames, points_nm, frame_count, count)
        except Unsupported:
            if segments or count == LEAST_SEGMENTS:
                raise
            count = max(count // 2, LEAST_SEGMENTS)


def _correlated(frames: np.ndarray, points_nm: np.ndarray, frame_count: int, count: int) -> Estimate:
    """Once on the whole field; then, on the sharpened picture, in each half alone, for the error."""
    borders = np.quantile(frames, np.arange(1, count) / count, method="higher")
    segment = np.unique(np.searchsorted(borders, frames, "right"), return_inverse=True)[1]
    if segment.max() + 1 < LEAST_SEGMENTS:
        raise Unsupported("The rows come from too few frames to correlate; record more.")
    times = np.bincount(segment, frames) / np.bincount(segment)
    shifts_nm = _segment_shifts_nm(points_nm, segment, len(times), _NEAR_LAGS)
    points_nm = points_nm - _per_frame_nm(times, shifts_nm, frame_count)[frames]
    halves = field_halves(points_nm)
    one_nm, other_nm = (_segment_shifts_nm(points_nm[h], segment[h], len(times), _ALL_LAGS) for h in halves)
    error_nm = agreed_error_nm(one_nm, other_nm)
    shifts_nm += (one_nm + other_nm) / 2
    _warn_of_jumps(times, shifts_nm)
    drift_nm = _per_frame_nm(times, shifts_nm, frame_count)
    return Estimate(drift_nm, error_nm, {"method": "correlation", "segments": len(times)})


def _warn_of_jumps(times: np.ndarray, shifts_nm: np.ndarray) -> None:
    """Name the segment that lies farthest off the line between its neighbours, if that is far."""
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    bends = (abs((1 - share) * shifts_nm[:-2] + share * shifts_nm[2:] - shifts_nm[1:-1]) / _VOXEL_NM).max(
        axis=1
    )
    if bends.max() > _JUMP_VOXELS:
        message = (
            f"The drift changes abruptly near frame {times[bends.argmax() + 1]:.0f}, and rows near it "
            "may be misplaced. Look at the drift there, or use beads."
        )
        warn("drift-jump", message)


def _per_frame_nm(times: np.ndarray, shifts_nm: np.ndarray, frame_count: int) -> np.ndarray:
    """A natural spline, carried on straight beyond the first and last segment's middle."""
    spline, frames = make_interp_spline(times, shifts_nm, bc_type="natural"), np.arange(frame_count)
    within = np.clip(frames, times[0], times[-1])
    return spline(within) + (frames - within)[:, None] * spline(within, 1)


def _segment_shifts_nm(
    points_nm: np.ndarray, segment: np.ndarray, count: int, lags: Sequence[int]
) -> np.ndarray:
    """`[segment, axis]` about their mean: least squares on the pairs' shifts, less any that contradict."""
    spectra: dict[int, np.ndarray] = {}
    band, design, measured_nm = _band_pass(), [], []
    for later in range(count):
        spectra[later] = _spectrum(points_nm[segment == later])
        spectra.pop(later - max(lags) - 1, None)
        for earlier in (later - lag for lag in lags if lag <= later):
            shift_nm = _peak_nm(fft.irfftn(spectra[later] * spectra[earlier].conj() * band, _GRID))
            if shift_nm is not None:
                design.append(np.eye(count)[later] - np.eye(count)[earlier])
                measured_nm.append(shift_nm)
    # Every segment must be tied to the rest, with pairs to spare as a check.
    while len(design) > count and np.linalg.matrix_rank(design) == count - 1:
        shifts_nm = np.linalg.lstsq(design, measured_nm)[0]
        misses = abs((np.array(design) @ shifts_nm - measured_nm) / _VOXEL_NM).max(axis=1)
        if misses.max() < 1 and np.abs(design).sum(axis=0).min() >= 2:
            return shifts_nm
        del design[misses.argmax()], measured_nm[misses.argmax()]
    raise Unsupported(
        "Stretches of the movie share too little fine structure to be aligned in x, y and z; record more "
        "localizations of a fixed sample, or add beads."
    )


def _spectrum(points_nm: np.ndarray) -> np.ndarray:
    """Of the histogram folded onto a fixed grid, which keeps a shift and bounds the memory."""
    voxels = np.floor(points_nm / _VOXEL_NM).astype(np.int64)
    counts = pd.DataFrame(voxels).value_counts(sort=False)
    cells = np.ravel_multi_index(tuple(counts.index.to_frame().to_numpy().T), _GRID, mode="wrap")
    # The root keeps a molecule that stays on for long from outvoting the others.
    folded = np.bincount(cells, np.sqrt(counts.to_numpy()), np.prod(_GRID))
    return fft.rfftn(folded.reshape(_GRID).astype(np.float32))


def _band_pass() -> np.ndarray:
    """Smooths the correlation over a voxel, and removes the broad hump from the field's outline."""
    x, y, z = np.meshgrid(
        fft.fftfreq(_GRID[0]), fft.fftfreq(_GRID[1]), fft.rfftfreq(_GRID[2]), indexing="ij", sparse=True
    )
    exponent = -2 * np.pi**2 * (x**2 + y**2 + z**2)
    return (np.exp(exponent) - np.exp(exponent * _PEAK_RADIUS_VOXELS**2)).astype(np.float32)


def _peak_nm(correlation: np.ndarray) -> np.ndarray | None:
    """None unless one peak stands clear; noise, parallel lines and lattices give several."""
    top = np.array(np.unravel_index(correlation.argmax(), _GRID))
    steps = np.arange(-_PEAK_RADIUS_VOXELS, _PEAK_RADIUS_VOXELS + 1)
    around = np.ix_(*[(at + steps) % size for at, size in zip(top, _GRID, strict=True)])
    peak, middle = correlation[around], np.full(3, _PEAK_RADIUS_VOXELS)
    correlation[around] = 0
    if not peak.max() > _LEAST_PROMINENCE * correlation.max():
        return None
    before, after = (peak[tuple((middle + side * np.eye(3, dtype=int)).T)] for side in (-1, 1))
    vertex = top + (after - before) / (2 * (2 * peak.max() - before - after))
    size = np.array(_GRID)
    return ((vertex + size / 2) % size - size / 2) * _VOXEL_NM
