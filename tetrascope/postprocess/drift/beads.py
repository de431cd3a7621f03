"""Drift from fiducial beads."""

import itertools

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tetrascope.errors import InputError, warn
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess.drift.estimate import (
    DISTINCT_NM,
    LEAST_FRAMES,
    MOST_ERROR_NM,
    Estimate,
    Unsupported,
)
from tetrascope.postprocess.tracking import link

_BEAD_STEP_NM = np.array([250, 250, 500])  # the most between two sightings; z is the less precise
_BEAD_GAP_FRAMES = 50  # for which a bead may be missed, as when molecules light up over it
_BEAD_LAG_FRAMES = 10  # longer than most blinks
_NAMED_WITHIN_NM = 1000  # a position read off a picture is rough
_SLACK_NM = np.array([10, 10, 20])  # fixed beads differ by this much beyond their noise
_NOISE_MARGIN = 1.25  # the noise is itself an estimate
_UNSEEN_SHARE, _UNSEEN_FRAMES = 0.05, 5  # the larger is the longest stretch without a bead to interpolate
_LEAST_VARIANCE_NM2 = 0.01  # keeps the weight of a noiseless path finite
_AVERAGING_ROUNDS = 10
_SMOOTHING_WINDOWS = (5, 9, 17, 33, 65, 129, 257, 513)  # in frames: odd, and doubling


def steady_emitters(rows: pd.DataFrame, frame_count: int) -> list[np.ndarray]:
    """The row numbers of each emitter that is there in most frames."""
    # Linking is slow, so it only sees rows with a neighbour some frames before or after.
    points = np.column_stack([positions_nm(rows) / _BEAD_STEP_NM, 2.0 * rows["frame"]])
    tree, lasting = KDTree(points, balanced_tree=False), np.zeros(len(rows), bool)
    lag = min(_BEAD_LAG_FRAMES, frame_count // 4)
    for shift in (-lag - 1, -lag, lag, lag + 1):
        lasting |= tree.query(points + np.array([0, 0, 0, 2 * shift]), distance_upper_bound=1)[0] < np.inf
    lasting[lasting] = _is_persistent(points[lasting], min(_BEAD_GAP_FRAMES, frame_count // 4))
    if not lasting.any():
        return []
    try:
        tracks = link(
            rows[lasting], _BEAD_STEP_NM[0], max_step_z_nm=_BEAD_STEP_NM[2], gap_frames=_BEAD_GAP_FRAMES
        )
    except InputError:  # so crowded that no bead could be followed
        return []
    groups = tracks.groupby("particle").groups.values()
    return [np.asarray(group) for group in groups if len(group) > frame_count / 2]


def _is_persistent(points: np.ndarray, reach_frames: int) -> np.ndarray:
    """Whether a row has neighbours in a good share of the frames around it, as few molecules do."""
    scaled = points / [1, 1, 1, 2 * reach_frames]
    distances, _ = KDTree(scaled).query(scaled, [reach_frames // 2], p=np.inf, distance_upper_bound=1.001)
    return distances[:, 0] < np.inf


def from_beads(paths_nm: np.ndarray) -> Estimate:
    mean_nm = _common_path_nm(paths_nm)
    seen = np.flatnonzero(np.isfinite(mean_nm[:, 0]))
    _check_gap(np.isfinite(mean_nm[:, 0]))
    smooth_nm, error_nm = zip(*(_smoothed(axis_nm, seen) for axis_nm in mean_nm.T), strict=True)
    if (np.array(error_nm) > MOST_ERROR_NM).any():
        raise Unsupported(f"The beads leave it uncertain by {max(error_nm):.0f} nm; use brighter ones.")
    drift_nm = np.column_stack(smooth_nm)
    starts_nm = np.nanmean(paths_nm - drift_nm + drift_nm[0], axis=1)
    return Estimate(drift_nm, np.array(error_nm), {"method": "beads", "beads_nm": starts_nm.tolist()})


def bead_paths_nm(rows: pd.DataFrame, beads_rows: list[np.ndarray], frame_count: int) -> np.ndarray:
    """`[bead, frame, axis]`, NaN where a bead was missed."""
    paths_nm = np.full((len(beads_rows), frame_count, 3), np.nan)
    for path_nm, own in zip(paths_nm, beads_rows, strict=True):
        path_nm[rows["frame"].to_numpy(int)[own] - 1] = positions_nm(rows.iloc[own])
    return paths_nm


def fixed_paths_nm(paths_nm: np.ndarray, is_bead: np.ndarray) -> np.ndarray:
    """The largest group of beads that moves as one.

    One bead alone could as well be moving through the sample. A molecule may vouch for it, but is not used.
    """
    if not len(paths_nm):
        raise Unsupported("No emitter is there in most frames, as a bead would be.")
    _check_gap(np.isfinite(paths_nm[..., 0]).any(axis=0))
    if not is_bead.any():
        raise Unsupported(
            f"The {len(paths_nm)} emitter(s) there in most frames flicker, or come and go, as long-lived "
            "molecules do. If one is a fixed bead, name it with --bead X,Y."
        )
    group = max(_together(paths_nm)[is_bead], key=lambda group: (np.sum(group & is_bead), group.sum()))
    if np.ptp(np.nanmean(paths_nm[group], axis=1), axis=0).max() < DISTINCT_NM:
        x_nm, y_nm, _ = np.nanmean(paths_nm[group & is_bead][0], axis=0)
        raise Unsupported(
            f"Of the {len(paths_nm)} emitter(s) there in most frames, no two move together. If one is a "
            f"fixed bead, name it with --bead {x_nm:.0f},{y_nm:.0f}."
        )
    if loose := np.sum(is_bead & ~group):
        warn(
            "loose-beads",
            f"{loose} of {is_bead.sum()} beads move differently from the rest and were left out.",
        )
    return paths_nm[group & is_bead]


def _check_gap(is_seen: np.ndarray) -> None:
    gap = np.diff(np.flatnonzero(is_seen), prepend=-1, append=len(is_seen)).max() - 1
    if gap > max(_UNSEEN_SHARE * len(is_seen), _UNSEEN_FRAMES):
        raise Unsupported(f"No bead is seen for {gap} frames in a row; leave those frames out.")


def named_paths_nm(paths_nm: np.ndarray, named_nm: np.ndarray, needs_all: bool) -> np.ndarray:
    """Not all are needed where some may lie at another stage position."""
    chosen, missing = set(), []
    for x_nm, y_nm in named_nm:
        distances_nm = np.hypot(paths_nm[..., 0] - x_nm, paths_nm[..., 1] - y_nm)
        closest_nm = np.nanmin(distances_nm, axis=1)
        if closest_nm.min(initial=np.inf) < _NAMED_WITHIN_NM:
            chosen.add(closest_nm.argmin())
        else:
            missing.append(f"({x_nm:g}, {y_nm:g})")
    if missing and (needs_all or not chosen):
        raise Unsupported(
            f"No emitter within {_NAMED_WITHIN_NM} nm of {missing[0]} has unflagged rows in most "
            "frames. Check the position, which is in nm."
        )
    paths_nm = paths_nm[sorted(chosen)]
    if not _together(paths_nm).all():
        raise Unsupported("The named beads do not move together. Leave out any that is loose.")
    return paths_nm


def _together(paths_nm: np.ndarray) -> np.ndarray:
    """`[bead, bead]`: whether their distance changes by no more than its noise."""
    together = np.eye(len(paths_nm), dtype=bool)
    for first, second in itertools.combinations(range(len(paths_nm)), 2):
        apart_nm = _seen(paths_nm[first] - paths_nm[second])
        if len(apart_nm) >= LEAST_FRAMES / 2:
            is_steady = (apart_nm.std(axis=0) < _NOISE_MARGIN * _noise_nm(apart_nm) + _SLACK_NM).all()
            together[first, second] = together[second, first] = is_steady
    return together


def _seen(path_nm: np.ndarray) -> np.ndarray:
    return path_nm[np.isfinite(path_nm[:, 0])]


def _noise_nm(path_nm: np.ndarray) -> np.ndarray:
    """The scatter from frame to frame, which slow motion does not add to."""
    return np.diff(path_nm, axis=0).std(axis=0) / np.sqrt(2)


def _common_path_nm(paths_nm: np.ndarray) -> np.ndarray:
    """The weighted mean about each bead's own centre, found in turns so that a missed bead causes no jump."""
    noise_nm = np.array([_noise_nm(_seen(path_nm)) for path_nm in paths_nm])
    weights = np.isfinite(paths_nm) / (noise_nm[:, None] ** 2 + _LEAST_VARIANCE_NM2)
    total = np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    mean_nm = np.zeros(paths_nm.shape[1:])
    for _ in range(_AVERAGING_ROUNDS):
        centres_nm = np.nanmean(paths_nm - mean_nm, axis=1, keepdims=True)
        mean_nm = np.nansum(weights * (paths_nm - centres_nm), axis=0) / total
    return mean_nm


def _smoothed(values_nm: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, float]:
    """Local parabolas over the window that best predicts left-out frames, and their standard error."""
    from scipy.signal import savgol_coeffs, savgol_filter  # at the top, it would be a quarter of start-up

    filled_nm = np.interp(np.arange(len(values_nm)), seen, values_nm[seen])
    trials = []
    for window in (w for w in _SMOOTHING_WINDOWS if w <= len(values_nm)):
        smooth_nm, own_share = savgol_filter(filled_nm, window, 2), savgol_coeffs(window, 2)[window // 2]
        own_share *= len(values_nm) / len(seen)  # a frame also speaks for the missed ones beside it
        miss_nm = np.sqrt(np.mean((smooth_nm - values_nm)[seen] ** 2)) / max(1 - own_share, 1e-9)
        trials.append((miss_nm, miss_nm * np.sqrt(own_share), smooth_nm))
    _, error_nm, smooth_nm = min(trials, key=lambda trial: trial[0])
    return smooth_nm, float(error_nm)
