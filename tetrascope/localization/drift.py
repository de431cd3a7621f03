"""The sample's drift in 3D, from fiducial beads or by redundant cross-correlation of the localizations.

Either way, two independent parts of the data must tell the same story, or no drift is returned.
"""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft
from scipy.interpolate import make_interp_spline
from scipy.signal import savgol_coeffs, savgol_filter
from scipy.spatial import KDTree

from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.localization.results import positions_nm
from tetrascope.localization.tracking import link, usable

METHODS = ("auto", "beads", "correlation")
MAX_FRAMES = 10_000_000
_AXES = ["x_nm", "y_nm", "z_nm"]
_LEAST_FRAMES = 10
_MOST_ERROR_NM = np.array([20, 20, 40])

_BEAD_STEP_NM = np.array([250, 250, 500])
_BEAD_GAP_FRAMES = 50
_BEAD_LAG_FRAMES = 10  # longer than most blinks
_NAMED_WITHIN_NM = 1000
_DISTINCT_NM = 500  # anything closer may be one object
_SLACK_NM = np.array([10, 10, 20])  # fixed beads differ by this much beyond their noise

_GRID = (128, 128, 32)
_VOXEL_NM = np.array([40.0, 40.0, 80.0])
_LEAST_SEGMENTS, _MOST_SEGMENTS, _ROWS_A_SEGMENT, _LEAST_ROWS_A_SEGMENT = 6, 32, 1000, 50
# Never 1: a molecule that is on across a border would pull neighbouring segments together.
_NEAR_LAGS, _ALL_LAGS = (2, 3, 4), (2, 3, 4, 6, 9, 14, 21)
_PEAK_RADIUS_VOXELS = 4
_LEAST_PROMINENCE = 1.4


@dataclass(frozen=True, eq=False)
class _Estimate:
    drift_nm: np.ndarray  # [frame, axis]
    error_nm: np.ndarray
    details: dict[str, object]


class _Unsupported(Exception):
    """The data cannot give a drift this way. The text says why."""


def correct_drift(
    table: pd.DataFrame,
    method: str = "auto",
    *,
    beads_nm: Sequence[Sequence[float]] | None = None,
    segments: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table moved back to where the sample was in frame 1, and the drift: frame, x_nm, y_nm, z_nm.

    "beads" follows the emitters at `beads_nm`, rows of (x, y), or else all that are there in most frames and
    move together. "correlation" compares `segments` stretches of the movie. "auto" tries both in turn.
    Flagged rows are moved but not consulted. Raises InputError if the data cannot support a drift.
    """
    named_nm = _checked_options(method, beads_nm, segments)
    rows, frame_count = table[usable(table)].reset_index(drop=True), _frame_count(table)
    beads_rows = _steady_emitters(rows, frame_count)
    estimate, reasons = None, []
    for way in ("beads",) if named_nm is not None else METHODS[1:] if method == "auto" else (method,):
        try:
            if way == "beads":
                estimate = _from_beads(_paths_nm(rows, beads_rows, frame_count), named_nm)
            else:  # an emitter that is always on would outvote the structure, fixed or not
                estimate = _from_structure(rows.drop(itertools.chain(*beads_rows)), frame_count, segments)
            break
        except _Unsupported as reason:
            reasons.append(str(reason))
    if estimate is None:
        raise InputError(" ".join(["The drift cannot be measured from this table.", *reasons]))
    return _applied(table, estimate)


def _checked_options(method: str, beads_nm: object, segments: int | None) -> np.ndarray | None:
    if method not in METHODS:
        raise InputError(f"There is no drift method {method!r}. Choose from {', '.join(METHODS)}.")
    if segments is not None and not _LEAST_SEGMENTS <= segments <= 200:
        raise InputError(f"{segments} segments are not usable. Give {_LEAST_SEGMENTS} to 200.")
    if beads_nm is None:
        return None
    if method == "correlation":
        raise InputError("Correlation uses no beads. Name beads or choose correlation, not both.")
    try:
        named_nm = np.array(beads_nm, float, ndmin=2)
    except (TypeError, ValueError):
        named_nm = np.zeros(0)
    if named_nm.shape[1:] != (2,) or not np.isfinite(named_nm).all():
        raise InputError(f"Beads are named by pairs of (x, y) in nm, not {beads_nm!r}.")
    return named_nm


def _frame_count(table: pd.DataFrame) -> int:
    frames = table["frame"].to_numpy()
    count = max(int(frames.max(initial=0)), table.attrs.get("frames") or 0)
    if frames.min(initial=1) < 1 or not _LEAST_FRAMES <= count <= MAX_FRAMES:
        raise InputError(
            f"Drift needs a movie of {_LEAST_FRAMES} to {MAX_FRAMES} frames, numbered from 1, and this "
            f"table's run from {frames.min(initial=1)} to {count}."
        )
    return count


def _applied(table: pd.DataFrame, estimate: _Estimate) -> tuple[pd.DataFrame, pd.DataFrame]:
    drift_nm = estimate.drift_nm - estimate.drift_nm[0]
    corrected = table.copy()
    corrected[_AXES] = positions_nm(table) - drift_nm[table["frame"].to_numpy(int) - 1]
    drift = pd.DataFrame(drift_nm, columns=_AXES)
    drift.insert(0, "frame", np.arange(1, len(drift) + 1))
    drift.attrs = estimate.details | {"error_nm": estimate.error_nm.tolist()}
    return corrected, drift


def _steady_emitters(rows: pd.DataFrame, frame_count: int) -> list[np.ndarray]:
    """The row numbers of each emitter that is there in most frames."""
    # Linking is slow, so it only sees rows with a neighbour some frames before or after.
    points = np.column_stack([positions_nm(rows) / _BEAD_STEP_NM, 2.0 * rows["frame"]])
    tree, lasting = KDTree(points, balanced_tree=False), np.zeros(len(rows), bool)
    lag = min(_BEAD_LAG_FRAMES, frame_count // 4)
    for shift in (-lag - 1, -lag, lag, lag + 1):
        lasting |= tree.query(points + np.array([0, 0, 0, 2 * shift]), distance_upper_bound=1)[0] < np.inf
    lasting[lasting] = _keeps_coming(points[lasting], min(_BEAD_GAP_FRAMES, frame_count // 4))
    try:
        tracks = link(
            rows[lasting], _BEAD_STEP_NM[0], max_step_z_nm=_BEAD_STEP_NM[2], gap_frames=_BEAD_GAP_FRAMES
        )
    except InputError:  # so crowded that no bead could be followed
        return []
    groups = tracks.groupby("particle").groups.values()
    return [np.asarray(group) for group in groups if len(group) > frame_count / 2]


def _keeps_coming(points: np.ndarray, reach_frames: int) -> np.ndarray:
    """Whether a row has neighbours in a good share of the frames around it, as few molecules do."""
    scaled = points / [1, 1, 1, 2 * reach_frames]
    distances, _ = KDTree(scaled).query(scaled, [reach_frames // 2], p=np.inf, distance_upper_bound=1.001)
    return distances[:, 0] < np.inf


def _from_beads(paths_nm: np.ndarray, named_nm: np.ndarray | None) -> _Estimate:
    paths_nm = _fixed(paths_nm) if named_nm is None else _named(paths_nm, named_nm)
    mean_nm = _common_path_nm(paths_nm)
    seen = np.flatnonzero(np.isfinite(mean_nm[:, 0]))
    gap = np.diff(seen, prepend=-1, append=len(mean_nm)).max() - 1
    if gap > max(0.05 * len(mean_nm), 5):
        raise _Unsupported(f"No bead is seen for {gap} frames in a row; leave those frames out.")
    smooth_nm, error_nm = zip(*(_smoothed(axis_nm, seen) for axis_nm in mean_nm.T), strict=True)
    if (np.array(error_nm) > _MOST_ERROR_NM).any():
        raise _Unsupported(f"The beads leave it uncertain by {max(error_nm):.0f} nm; use brighter ones.")
    drift_nm = np.column_stack(smooth_nm)
    starts_nm = np.nanmean(paths_nm - drift_nm + drift_nm[0], axis=1)
    return _Estimate(drift_nm, np.array(error_nm), {"method": "beads", "beads_nm": starts_nm.tolist()})


def _paths_nm(rows: pd.DataFrame, beads_rows: list[np.ndarray], frame_count: int) -> np.ndarray:
    """`[bead, frame, axis]`, NaN where a bead was missed."""
    paths_nm = np.full((len(beads_rows), frame_count, 3), np.nan)
    for path_nm, own in zip(paths_nm, beads_rows, strict=True):
        path_nm[rows["frame"].to_numpy(int)[own] - 1] = positions_nm(rows.iloc[own])
    return paths_nm


def _fixed(paths_nm: np.ndarray) -> np.ndarray:
    """The largest group that moves as one. One emitter alone could as well be moving through the sample."""
    if not len(paths_nm):
        raise _Unsupported("No emitter is there in most frames, as a bead would be.")
    together = _together(paths_nm)
    group = together[together.sum(axis=1).argmax()]
    centres_nm = np.nanmean(paths_nm[group], axis=1)
    if np.ptp(centres_nm, axis=0).max() < _DISTINCT_NM:
        raise _Unsupported(
            f"Of the {len(paths_nm)} emitter(s) there in most frames, no two move together. If one is a "
            f"fixed bead, name it like --bead {centres_nm[0, 0]:.0f},{centres_nm[0, 1]:.0f}."
        )
    if not group.all():
        message = f"{np.sum(~group)} of {len(group)} beads move differently from the rest and were left out."
        warnings.warn(message, TetrascopeWarning, stacklevel=4)
    return paths_nm[group]


def _named(paths_nm: np.ndarray, named_nm: np.ndarray) -> np.ndarray:
    chosen = set()
    for x_nm, y_nm in named_nm:
        distances_nm = np.hypot(paths_nm[..., 0] - x_nm, paths_nm[..., 1] - y_nm)
        closest_nm = np.nanmin(distances_nm, axis=1)
        if not closest_nm.min(initial=np.inf) < _NAMED_WITHIN_NM:
            raise _Unsupported(
                f"No emitter within {_NAMED_WITHIN_NM} nm of ({x_nm:g}, {y_nm:g}) has unflagged rows in most "
                "frames. Check the position, which is in nm."
            )
        chosen.add(closest_nm.argmin())
    paths_nm = paths_nm[sorted(chosen)]
    if not _together(paths_nm).all():
        raise _Unsupported("The named beads do not move together. Leave out any that is loose.")
    return paths_nm


def _together(paths_nm: np.ndarray) -> np.ndarray:
    """`[bead, bead]`: whether their distance changes by no more than its noise."""
    together = np.eye(len(paths_nm), dtype=bool)
    for first, second in itertools.combinations(range(len(paths_nm)), 2):
        apart_nm = _seen(paths_nm[first] - paths_nm[second])
        if len(apart_nm) >= _LEAST_FRAMES / 2:
            is_steady = (apart_nm.std(axis=0) < 1.25 * _noise_nm(apart_nm) + _SLACK_NM).all()
            together[first, second] = together[second, first] = is_steady
    return together


def _seen(path_nm: np.ndarray) -> np.ndarray:
    return path_nm[np.isfinite(path_nm[:, 0])]


def _noise_nm(path_nm: np.ndarray) -> np.ndarray:
    """The scatter from frame to frame, which slow motion does not add to."""
    return np.diff(path_nm, axis=0).std(axis=0) / np.sqrt(2)


def _common_path_nm(paths_nm: np.ndarray) -> np.ndarray:
    """The weighted mean about each bead's own place, found in turns so that a missed bead causes no jump."""
    weights = np.array([1 / (_noise_nm(_seen(path_nm)) ** 2 + 0.01) for path_nm in paths_nm])[:, None]
    weights = weights * np.isfinite(paths_nm)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    mean_nm = np.zeros(paths_nm.shape[1:])
    for _ in range(10):
        places_nm = np.nanmean(paths_nm - mean_nm, axis=1, keepdims=True)
        mean_nm = np.nansum(weights * (paths_nm - places_nm), axis=0) / total
    return mean_nm


def _smoothed(values_nm: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """Local parabolas over the window that best predicts left-out frames, and their standard error."""
    filled_nm = np.interp(np.arange(len(values_nm)), seen, values_nm[seen])
    trials = []
    for window in (w for w in (5, 9, 17, 33, 65, 129, 257, 513) if w <= len(values_nm)):
        smooth_nm, own_share = savgol_filter(filled_nm, window, 2), savgol_coeffs(window, 2)[window // 2]
        own_share *= len(values_nm) / len(seen)  # a frame also speaks for the missed ones beside it
        miss_nm = np.sqrt(np.mean((smooth_nm - values_nm)[seen] ** 2)) / max(1 - own_share, 1e-9)
        trials.append((miss_nm, miss_nm * np.sqrt(own_share), smooth_nm))
    _, error_nm, smooth_nm = min(trials, key=lambda trial: trial[0])
    return smooth_nm, float(error_nm)


def _from_structure(rows: pd.DataFrame, frame_count: int, segments: int | None) -> _Estimate:
    frames, points_nm = rows["frame"].to_numpy(int) - 1, positions_nm(rows)
    count = segments or int(np.clip(len(rows) // _ROWS_A_SEGMENT, _LEAST_SEGMENTS, _MOST_SEGMENTS))
    if len(rows) < count * _LEAST_ROWS_A_SEGMENT:
        raise _Unsupported(f"{len(rows)} unflagged rows are too few to correlate; record more, or add beads.")
    while True:
        try:
            return _correlated(frames, points_nm, frame_count, count)
        except _Unsupported:
            if segments or count == _LEAST_SEGMENTS:
                raise
            count = max(count // 2, _LEAST_SEGMENTS)


def _correlated(frames: np.ndarray, points_nm: np.ndarray, frame_count: int, count: int) -> _Estimate:
    """Once on the whole field; then, on the sharpened picture, in each half alone, for the error."""
    borders = np.quantile(frames, np.arange(1, count) / count, method="higher")
    segment = np.unique(np.searchsorted(borders, frames, "right"), return_inverse=True)[1]
    if segment.max() + 1 < _LEAST_SEGMENTS:
        raise _Unsupported("The rows come from too few frames to correlate; record more.")
    times = np.bincount(segment, frames) / np.bincount(segment)
    shifts_nm = _segment_shifts_nm(points_nm, segment, len(times), _NEAR_LAGS)
    points_nm = points_nm - _per_frame_nm(times, shifts_nm, frame_count)[frames]
    along_nm = points_nm[:, points_nm[:, :2].std(axis=0).argmax()]
    halves = [side * (along_nm - np.median(along_nm)) > _DISTINCT_NM / 2 for side in (-1, 1)]
    one_nm, other_nm = (_segment_shifts_nm(points_nm[h], segment[h], len(times), _ALL_LAGS) for h in halves)
    error_nm = (one_nm - other_nm).std(axis=0) / 2
    if (error_nm > _MOST_ERROR_NM).any():
        raise _Unsupported(
            f"The two halves of the field disagree by {2 * error_nm.max():.0f} nm, so the sample does not "
            "move as one; use beads."
        )
    shifts_nm += (one_nm + other_nm) / 2
    _warn_of_jumps(times, shifts_nm)
    drift_nm = _per_frame_nm(times, shifts_nm, frame_count)
    return _Estimate(drift_nm, error_nm, {"method": "correlation", "segments": len(times)})


def _warn_of_jumps(times: np.ndarray, shifts_nm: np.ndarray) -> None:
    """Name the segment that lies farthest off the line between its neighbours, if that is far."""
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    bends = (abs((1 - share) * shifts_nm[:-2] + share * shifts_nm[2:] - shifts_nm[1:-1]) / _VOXEL_NM).max(
        axis=1
    )
    if bends.max() > 1.5:
        message = (
            f"The drift changes abruptly near frame {times[bends.argmax() + 1]:.0f}, and is smoothed "
            "over there. Use more segments, or beads."
        )
        warnings.warn(message, TetrascopeWarning, stacklevel=5)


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
    raise _Unsupported(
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
    """None unless one peak stands clear; noise, parallel lines and lattices give rivals."""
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
