"""Frames that follow each other: each is fitted with what the others tell."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tetrascope.localization.corroboration import SIGHTING, corroborated, invite, sightings
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.history import SPANS, History
from tetrascope.localization.room import Room
from tetrascope.localization.scene import Scene
from tetrascope.parallel import Item, Result, thread_map

_PRELUDE_SHARE = 0.25  # of a run, at most
_SEED_STRENGTH = (
    100.0  # χ²: an emitter so clear is tried in the next frame before any search, as a head start
)


class FrameSequence:
    """Takes frames of one shape in order, and uses only those before each."""

    def __init__(self, fitter: FrameFitter) -> None:
        self._fitter, self.history = fitter, History()
        self._last: Scene | None = None
        self._rooms: list[Room] = []
        self.witnesses = np.zeros(0, SIGHTING)  # of the last frame, with what those before added

    def solve(self, frame_adu: np.ndarray) -> Scene:
        """The scene stays valid until the next but one."""
        [scene] = self._begin([frame_adu])
        self._complete(scene)
        return scene

    def fit(self, frames_adu: Sequence[np.ndarray]) -> list[np.ndarray]:
        """FIT rows for each of the next few frames, which are fitted on as many threads."""
        scenes = self._begin(frames_adu)
        seen = [self._complete(scene) for scene in scenes]
        found = _side_by_side(Scene.measure, scenes)
        return [self._fitter.fits(*pair, frames_adu[0].shape) for pair in zip(found, seen, strict=True)]

    def _begin(self, frames_adu: Sequence[np.ndarray]) -> list[Scene]:
        """What needs nothing of the others among these frames."""
        if self._last:
            self.history.update(self._last)
        seeds = self.witnesses[self.witnesses["strength"] > _SEED_STRENGTH]
        seeds = seeds["place"][np.argsort(-seeds["strength"], kind="stable")]
        while len(self._rooms) <= len(frames_adu) - (self._last is None):
            self._rooms.append(self._fitter.room(frames_adu[0].shape))
        free = [room for room in self._rooms if not (self._last and room is self._last.room)]
        pairs = list(zip(frames_adu, free, strict=False))
        return _side_by_side(
            lambda pair: self._fitter.solved(pair[0], pair[1], self.history.known, seeds), pairs
        )

    def _complete(self, scene: Scene) -> np.ndarray:
        """Returns its sightings, with what the frames before add."""
        invite(scene, self.witnesses)
        self.witnesses, self._last = corroborated(sightings(scene), self.witnesses), scene
        self.history.add(scene)
        return self.witnesses


def _side_by_side(function: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    return thread_map(function, items) if len(items) > 1 else [function(items[0])]


def fit_run(fitter: FrameFitter, frames_adu: np.ndarray) -> list[np.ndarray]:
    """FIT rows for each of some successive frames, with evidence from before and after.

    If the first few show structure in the background, they are fitted again once it is known.
    """
    prelude = min(sum(SPANS[:2]), int(_PRELUDE_SHARE * len(frames_adu)))
    found, seen = zip(*_measured(FrameSequence(fitter), frames_adu, prelude), strict=True)
    return [fitter.fits(*pair, frames_adu.shape[1:]) for pair in zip(found, _both_ways(seen), strict=True)]


def _measured(
    sequence: FrameSequence, frames_adu: np.ndarray, prelude: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each frame's measurements and sightings. A frame is measured once the next has had its say."""
    results, before = [], None
    for count, frame_adu in enumerate(frames_adu, 1):
        scene = sequence.solve(frame_adu)
        if before:
            invite(before, sightings(scene))
            results.append((before.measure(), sightings(before)))
        before = scene
        if count == prelude:
            sequence.history.update(scene, at_once=True)
            if sequence.history.known:
                sequence.witnesses = sequence.witnesses[:0]
                return _measured(sequence, frames_adu, prelude=0)
    return [*results, (scene.measure(), sightings(scene))]


def _both_ways(seen: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each frame's sightings with what all those before and after add."""
    forward, backward = [seen[0]], [seen[-1]]
    for earlier, later in zip(seen[-2::-1], seen[1:], strict=True):
        forward.append(corroborated(later, forward[-1]))
        backward.append(corroborated(earlier, backward[-1]))
    totals = [one.copy() for one in forward]
    for total, own, ahead in zip(totals, seen, reversed(backward), strict=True):
        for name in ("strength", "margin"):
            total[name] += ahead[name] - own[name]
    return totals


def rehearse(fitter: FrameFitter) -> None:
    """Use every table and kernel once, so that no later frame has to wait for one."""
    spline, camera = fitter.spline, fitter.camera.typical()
    frame = camera.counts_adu(10 + 20_000 * spline.planes[len(spline.planes) // 2, ::2, ::2])
    scene = replace(fitter, camera=camera).solved(frame, fitter.room(frame.shape))
    scene.measure()
    scene.challenge(scene.expected(np.zeros((0, 3))), np.zeros(0, np.intp))
    scene.add_other_light(np.zeros((0, 4)), scene.background)
