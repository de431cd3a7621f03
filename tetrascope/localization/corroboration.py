"""What the frames before and after add to an emitter: evidence that it is there, and at which depth.

Its position is always that of its own frame. An emitter that has moved gets nothing, and loses nothing.
"""

import numpy as np
from scipy.spatial import KDTree

from tetrascope.localization.kernels import trials
from tetrascope.localization.scene import LEAST_STRENGTH, Scene

_LINK_COST = 12.0  # χ²: two frames have about e⁶ times as many ways to pass a level by chance as one
_SAME_CHI2 = 16.0  # of the distance in three dimensions: exceeded once in 1000
_MOST_SUPPORT = 25.0  # χ²: the odds against another molecule coming on at just that place
_LEAST_SPREAD = np.array([0.1, 0.1, 0.2])  # pixels, pixels and knots: vibration and the model's error
_SCALE = np.array([1.0, 1.0, 2.0])  # z is about half as certain, in knots against pixels
_RIVAL_PX = 8.0  # as far as another place for the same light can be

SIGHTING = np.dtype(
    [
        ("place", "f8", 3),
        ("variance", "f8", 3),
        ("strength", "f8"),
        ("margin", "f8"),
        (
            "independence",
            "f8",
        ),  # the share of its evidence's variance that is noise, and so new in each frame
    ]
)


def sightings(scene: Scene) -> np.ndarray:
    emitters, alive = scene.emitters, scene.alive
    seen, clutter = np.zeros(len(alive), SIGHTING), emitters["clutter"][alive]
    seen["place"] = emitters["parameters"][alive, :3]
    seen["variance"] = clutter[:, None] / emitters["information"][alive, :3] + _LEAST_SPREAD**2
    seen["strength"] = emitters["strength"][alive]
    # What the model's error adds to a margin is the same in every frame.
    seen["margin"] = (
        emitters["margin"][alive] - scene.least_error**2 * emitters["evidence"][alive]
    ) / clutter
    seen["independence"] = scene.kept_shares()[:, 3].clip(0, 1) ** 2 / clutter
    return seen


def _partners(seen: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each sighting, the index of the other one at its place, or -1."""
    if not len(seen) or not len(others):
        return np.full(len(seen), -1)
    nearest = KDTree(others["place"] / _SCALE).query(seen["place"] / _SCALE)[1]
    apart = (seen["place"] - others["place"][nearest]) ** 2 / (seen["variance"] + others["variance"][nearest])
    return np.where(apart.sum(axis=1) < _SAME_CHI2, nearest, -1)


def corroborated(seen: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Sightings with the strength and margin that witnesses at their places add."""
    partners, total = _partners(seen, witnesses), seen.copy()
    # A witness speaks for one emitter only: it is no evidence that there are two.
    strongest_first = np.argsort(-seen["strength"], kind="stable")
    linked = strongest_first[np.unique(partners[strongest_first], return_index=True)[1]]
    linked = linked[partners[linked] >= 0]
    witnesses = witnesses[partners[linked]]
    lent = np.clip(witnesses["strength"] - _LINK_COST, 0, _MOST_SUPPORT)
    # A faint trace of a bright emitter means that it switched at the frame's very end, which is rare.
    own = np.maximum(seen["strength"][linked], 1)
    lent *= own > LEAST_STRENGTH + np.log(np.maximum(witnesses["strength"] / own, 1))
    total["strength"][linked] += lent * seen["independence"][linked]
    total["margin"][linked] += np.minimum(witnesses["margin"], _MOST_SUPPORT)
    return total


def invite(scene: Scene, witnesses: np.ndarray) -> None:
    """Try an emitter wherever another frame has one and the scene has none."""
    seen = sightings(scene)
    witnesses = witnesses[_partners(witnesses, seen) < 0]
    if not len(witnesses):
        return
    candidates = scene.expected(witnesses["place"])
    candidates["support"] = np.clip(witnesses["margin"], 0, _MOST_SUPPORT) * candidates["clutter"]
    # Where an emitter nearby has a depth in doubt, it may be the same one in another minimum.
    doubtful, challenged = np.flatnonzero(seen["margin"] < _MOST_SUPPORT), np.zeros(0, int)
    if len(doubtful):
        distance_px, nearest = KDTree(witnesses["place"][:, :2]).query(seen["place"][doubtful, :2])
        close = (distance_px < _RIVAL_PX) & (witnesses["margin"][nearest] > seen["margin"][doubtful])
        challenged, first = np.unique(nearest[close], return_index=True)
        holders = scene.alive[doubtful[close][first]]
        scene.challenge(candidates[challenged], holders)
        challenged = challenged[~scene.emitters["alive"][holders]]
    if trials.ADOPTED in scene.adopt(np.delete(candidates, challenged)) or len(challenged):
        scene.finish()
