"""Which frames were taken at one z: by their stage readings, or by how alike they look."""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.spatial.distance import pdist, squareform

from tetrascope.calibration.sampling import spaced_indices
from tetrascope.workflows.inputs import Frames

LEAST_PLANES = 5  # a retrieval holds one out, and needs planes on both sides of it
SAME_PLANE_UM = 0.002  # readings this close are one plane, whatever the jitter
_MOST_COMPARED_FRAMES = 2000  # they are compared pair by pair
_COMPARED_PX = 400  # the most varying ones; the rest would add only noise

Steps = list[list[int]]  # the frames of each plane, in the order in which the planes were first reached
_STEP_CONTRAST = 1.25  # a step changes the image this much more than noise does
_STEP_SHARE = 0.8  # of the steps must stand out; near a focus some change little
_STILL_SHARE = 0.25  # of a step's change of shape: what vibration and drift may do within a run
_CHANCE_SHARE = 0.1  # of the noise, which neighbouring pixels share by chance
_RETURN_SHARE = 0.6  # of the largest difference so far: the images have come back
_SAMPLED_FRAMES = 16  # in which the most varying pixels are sought


def steps_by_label(labels: Iterable[Hashable]) -> Steps:
    steps: dict[Hashable, list[int]] = {}
    for index, label in enumerate(labels):
        steps.setdefault(label, []).append(index)
    return list(steps.values())


def steps_in_runs(count: int, frames_per_step: int) -> Steps:
    return steps_by_label(index // frames_per_step for index in range(count))


def steps_by_position(positions_um: np.ndarray) -> Steps:
    """Readings of one plane differ by the stage's jitter, whose size nobody states."""
    gaps_um = np.unique(np.maximum(np.diff(np.sort(positions_um)), SAME_PLANE_UM))
    # Jitter and steps show as two families of gaps; try the widest break between gaps first.
    for jitter_um in gaps_um[:-1][gaps_um[1:] >= 2 * gaps_um[:-1]][::-1]:
        if are_planes(steps := _clusters(positions_um, jitter_um), positions_um):
            return steps
    runs = steps_in_runs(len(positions_um), run_length(np.abs(np.diff(positions_um))))
    return runs if are_planes(runs, positions_um) else _clusters(positions_um, SAME_PLANE_UM)


def are_planes(steps: Steps, positions_um: np.ndarray) -> bool:
    """Whether most planes have several readings, and those lie closer together than the planes do."""
    if len(steps) < LEAST_PLANES or np.median([len(step) for step in steps]) < 2:
        return False
    spacing_um = np.median(np.diff(np.sort([positions_um[step].mean() for step in steps])))
    spreads_um = [positions_um[step].std() for step in steps]
    return bool(np.median(spreads_um) < spacing_um / 4 and max(spreads_um) < spacing_um / 2)


def _clusters(positions_um: np.ndarray, jitter_um: float) -> Steps:
    ordered_um = np.sort(positions_um)
    lowest_um = ordered_um[1:][np.diff(ordered_um) > jitter_um]
    return steps_by_label(np.searchsorted(lowest_um, positions_um, side="right").tolist())


def run_length(changes: np.ndarray) -> int:
    """The n for which every nth change from one frame to the next stands out; 1 if there is none."""
    for length in range(2, (len(changes) + 1) // LEAST_PLANES + 1):
        runs = np.append(changes, 0)[: (len(changes) + 1) // length * length].reshape(-1, length)
        within = runs[:, :-1].mean(axis=1)
        # Against the runs on either side, since noise follows the bead's brightness.
        if np.mean(runs[:-1, -1] > _STEP_CONTRAST * np.maximum(within[:-1], within[1:])) >= _STEP_SHARE:
            return length
    return 1


def cycle_length(distances: np.ndarray) -> int:
    """The n for which frames differ more and more, and n later look alike again; 1 if there is none."""
    by_lag = np.array([np.median(np.diagonal(distances, lag)) for lag in range(1, len(distances) // 2 + 1)])
    is_back = (by_lag < by_lag[0]) & (by_lag < _RETURN_SHARE * np.maximum.accumulate(by_lag))
    is_least = by_lag <= np.append(by_lag[1:], np.inf)
    return int(np.argmax(is_back & is_least)) + 1


def stands_still(pixels: np.ndarray, length: int) -> bool:
    """Whether only noise and brightness change within each run of frames, as they must at one z.

    Every nth change can stand out by chance. But a change of shape is shared by neighbouring pixels, and
    noise is not.
    """
    runs = pixels[: len(pixels) // length * length].reshape(-1, length, *pixels.shape[1:])
    within, within_and_noise = _change_of_shape(runs[:, 0], runs[:, -1])
    between, _ = _change_of_shape(runs[:-1, -1], runs[1:, 0])
    return within < max(_STILL_SHARE * between, _CHANCE_SHARE * within_and_noise)


def _change_of_shape(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The typical squared difference at equal brightness: without the noise, and with it."""
    first, second = (one - one.mean(axis=(1, 2), keepdims=True) for one in (first, second))
    first_size, second_size = (np.linalg.norm(one, axis=(1, 2), keepdims=True) for one in (first, second))
    change = first - second * first_size / np.maximum(second_size, np.finfo(np.float32).tiny)
    return float(np.median(change.prod(axis=1).mean(axis=1))), float(
        np.median(np.mean(change**2, axis=(1, 2)))
    )


def image_distances(pixels: np.ndarray) -> np.ndarray:
    """Squared differences, `[frame, frame]`."""
    return squareform(pdist(pixels[:, 0], "sqeuclidean"))


def varying_pixels(frames: Frames) -> np.ndarray:
    """`[frame, (itself, its neighbour), pixel]`, for those that change most, which are the bead's."""
    count = min(len(frames), _MOST_COMPARED_FRAMES)

    def image(index: int) -> np.ndarray:
        return np.nan_to_num(np.asarray(frames[index], np.float32), posinf=0, neginf=0)

    lowest, highest = np.full(frames.shape[1:], np.inf), np.full(frames.shape[1:], -np.inf)
    for index in spaced_indices(count, _SAMPLED_FRAMES):
        smooth = uniform_filter(image(index), 3)
        lowest, highest = np.minimum(lowest, smooth), np.maximum(highest, smooth)
    most_varying = np.argsort(highest - lowest, axis=None)[-_COMPARED_PX:]
    pairs = np.array([most_varying, most_varying - 1])
    return np.array([image(index).ravel()[pairs] for index in range(count)], float)
