"""Drift from blink to blink, by making each overlap with the structure as seen at other times.

The aim is that of COMET (the `comet-smlm` package), without its fixed stretches. The pull of its neighbours
makes each blink a noisy sighting of the drift; these are smoothed, the blinks moved, and the reach narrowed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from tetrascope.postprocess.drift.estimate import Estimate, Unsupported, agreed_error_nm, field_halves
from tetrascope.postprocess.drift.smoothing import FOLDS, Smoothed, smoothed

# Sideways; a reach blurs like a Gaussian a third as wide.
_REACHES_NM = (960.0, 480.0, 240.0, 120.0, 60.0, 30.0)
_WIDEST_FINAL_REACH_NM = 240.0  # wider ones see the outline of the field, which does not drift
_CLEARLY_LESS = 0.8  # of the errors' product; too narrow a reach holds blinks where they are, and looks good
_ASPECT = np.array([1.0, 1.0, 1.5])  # z is the less precise
_ROUNDS, _SETTLED_SHARE = 8, 0.3  # at each reach, or until the path moves by this share of its error
_LEAST_BLINKS, _MOST_BLINKS = 300, 60_000
_NEIGHBOURS = 30  # of a blink on average; more add time, and hardly any precision
_KNOTS = 600
_OWN_TIME_SHARE = 0.05  # of the movie: nearer blinks may be the same molecule, and share the same error
_LONE_WEIGHT = 0.3  # of a neighbour on the spot, so that a single distant one pulls little
_LEAST_CURVATURE = 0.15  # a filament has about 3 across it, and an even cloud none
_SIGNIFICANCE = 3  # standard errors: of the curvature, and between the halves
_TILE_NM = 700.0  # blinks in one tile are held out together, since their errors are related
_TOO_LITTLE = "Single blinks overlap too little to follow the drift either."


@dataclass(frozen=True, eq=False)
class _Blinks:
    times: np.ndarray  # in knots, with fractions
    points_nm: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(self.times[chosen], self.points_nm[chosen])


def from_overlap(
    frames: np.ndarray, points_nm: np.ndarray, frame_count: int, start_nm: np.ndarray | None
) -> Estimate:
    """One point for each blink, with its mean frame from 0. `start_nm` is a rough drift in each frame."""
    if len(frames) < _LEAST_BLINKS:
        raise Unsupported(f"To follow single blinks takes {_LEAST_BLINKS}, and there are {len(frames)}.")
    knot_frames, axes = np.linspace(0, frame_count - 1, min(frame_count, _KNOTS)), points_nm.shape[1]
    shuffled = np.random.default_rng(0).permutation(len(frames))[:_MOST_BLINKS]
    blinks = _Blinks(frames / knot_frames[1], points_nm)[shuffled]
    path_nm = np.zeros((len(knot_frames), axes)) if start_nm is None else _at(start_nm[:, :axes], knot_frames)
    reaches_nm = _REACHES_NM if start_nm is None else _REACHES_NM[1:]
    halves = field_halves(blinks.points_nm - _at(path_nm, blinks.times))
    (one, _), (other, reach_nm) = (_followed(blinks[half], path_nm, reaches_nm) for half in halves)
    finer_nm = tuple(reach for reach in _REACHES_NM if reach <= 2 * reach_nm)
    whole, _ = _followed(blinks, (one.path_nm + other.path_nm) / 2, finer_nm)
    apart_nm = _apart_nm(one, other, whole)
    drift_nm, error_nm = np.zeros((frame_count, 3)), np.zeros(3)
    drift_nm[:, :axes] = _at(whole.path_nm, np.arange(frame_count) / knot_frames[1])
    # The smoother misses errors that neighbours share, and the halves miss motion that both smooth away.
    error_nm[:axes] = np.hypot(whole.error_nm, apart_nm)
    # Correcting a drift that is mostly noise would blur the picture, so it fades out as it nears its error.
    drift_nm *= 1 - (error_nm / np.maximum(drift_nm.std(axis=0), error_nm + np.finfo(float).tiny)) ** 4
    return Estimate(drift_nm, error_nm, {"method": "correlation", "blinks": len(shuffled)})


def _apart_nm(one: Smoothed, other: Smoothed, whole: Smoothed) -> np.ndarray:
    """The error that the halves show in a path as smooth as the whole's.

    Bends that the whole does not make are no error of it, unless the halves are sure of different ones.
    """
    chance_nm = _SIGNIFICANCE * np.hypot(one.error_nm, other.error_nm)
    differ = (one.path_nm - other.path_nm).std(axis=0) > chance_nm
    return agreed_error_nm(*(np.where(differ, own.path_nm, own.as_smooth_as(whole)) for own in (one, other)))


def _followed(blinks: _Blinks, path_nm: np.ndarray, reaches_nm: tuple[float, ...]) -> tuple[Smoothed, float]:
    """The path at the reach that fixes it best, and that reach."""
    if not len(blinks.times):
        raise Unsupported(_TOO_LITTLE)
    found: list[tuple[Smoothed, float]] = []
    for reach_nm in reaches_nm:
        if (fit := _settled(blinks, path_nm, reach_nm)) is None:
            continue
        path_nm = fit.path_nm
        if reach_nm <= _WIDEST_FINAL_REACH_NM:
            if found and fit.error_nm.prod() > _CLEARLY_LESS * found[-1][0].error_nm.prod():
                break
            found.append((fit, reach_nm))
    if not found:
        raise Unsupported(_TOO_LITTLE)
    return found[-1]


def _settled(blinks: _Blinks, path_nm: np.ndarray, reach_nm: float) -> Smoothed | None:
    """Newton's steps at one reach. None if the structure does not hold the blinks along every direction."""
    inner = _is_inner(blinks.points_nm, min(reach_nm, _WIDEST_FINAL_REACH_NM))
    if inner.sum() < _LEAST_BLINKS / 4:
        return None
    unit_nm, knots = reach_nm * _ASPECT[: path_nm.shape[1]], np.rint(blinks.times[inner]).astype(int)
    for _ in range(_ROUNDS):
        drift_nm = _at(path_nm, blinks.times)
        steady_nm = blinks.points_nm - drift_nm
        pulls, curvature = _pulls(steady_nm / unit_nm, blinks.times / len(path_nm), inner)
        strengths, directions = np.linalg.eigh(curvature)
        # An even cloud's blinks are pulled about too, and their scatter says how much curvature is chance.
        least = max(_LEAST_CURVATURE, _SIGNIFICANCE * np.mean(pulls**2) * np.sqrt(8 / len(pulls)))
        steps_nm = pulls @ (directions / np.maximum(strengths, least)) @ directions.T * unit_nm
        folds = (np.floor(steady_nm[inner, :2] / _TILE_NM) @ [1, 2] % FOLDS).astype(int)
        fit = smoothed(knots, drift_nm[inner] + steps_nm, folds, path_nm)
        moved_nm, path_nm = (fit.path_nm - path_nm).std(axis=0), fit.path_nm
        if (moved_nm <= _SETTLED_SHARE * fit.error_nm).all():
            break
    return fit if strengths.min() > least else None


def _is_inner(points_nm: np.ndarray, margin_nm: float) -> np.ndarray:
    """The edge of the field pulls like a structure, but stays with the camera."""
    xy_nm = points_nm[:, :2]
    return ((xy_nm > xy_nm.min(axis=0) + margin_nm) & (xy_nm < xy_nm.max(axis=0) - margin_nm)).all(axis=1)


def _pulls(points: np.ndarray, times: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each inner point, the downhill slope of the log density of other times; and its mean curvature.

    Points are in reaches and in random order, and times are shares of the movie.
    """
    tree, sample = KDTree(points), points[:200]
    crowding = np.mean(tree.query_ball_point(sample, 1, return_length=True))
    others = KDTree(points[: int(len(points) * min(_NEIGHBOURS / crowding, 1))])
    pairs = tree.sparse_distance_matrix(others, 1, output_type="ndarray")
    pairs = pairs[inner[pairs["i"]] & (abs(times[pairs["i"]] - times[pairs["j"]]) > _OWN_TIME_SHARE)]
    own, offsets, nearness = pairs["i"], points[pairs["i"]] - points[pairs["j"]], 1 - pairs["v"] ** 2
    # The kernel is nearness cubed, which ends smoothly at the reach.
    share = 1 / (_LONE_WEIGHT + np.bincount(own, nearness**3, len(points)))[own]
    slopes = 6 * nearness**2 * share
    pulls = np.column_stack([np.bincount(own, slopes * offset, len(points)) for offset in offsets.T])
    curvature = slopes.sum() * np.eye(points.shape[1]) - 24 * (offsets.T * nearness * share) @ offsets
    return pulls[inner], (curvature + pulls.T @ pulls) / inner.sum()


def _at(path_nm: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(times, np.arange(len(path_nm)), along) for along in path_nm.T])
