"""What earlier frames tell of the background, and of the emitters that never go out.

The mean of what the emitters left in some frames is the background's structure. But an emitter that stays on
and was missed is in that mean, and a lump of the cell that was taken for an emitter is not. So the emitters
that kept their place are put back, and the mean is searched like a frame: with its far lower noise, it shows
which of them have the PSF's fringes.
"""

import numpy as np
from scipy.spatial import KDTree

from tetrascope.localization.background import KnownBackground, has_structure
from tetrascope.localization.exposure import Exposure
from tetrascope.localization.kernels.render import PHOTONS
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.state import BRIGHT_CLASS
from tetrascope.localization.room import Room
from tetrascope.localization.scene import Scene

# Frames in each mean; the last repeats. The first are short, as frames fitted without them are the worst.
SPANS = (2, 6, 16, 32)
_SAME_PLACE = np.array([1.0, 1.0, 2.5])  # pixels, pixels and knots
_STEADY_SHARE = 0.7  # of the frames
# A lump that is taken for an emitter here is a false row in every frame, so the test is strict. The lumps
# that come nearest have a sharpness of 0.8 to 0.9, and this power halves their evidence.
_SHARPNESS_POWER = 4
_LONG_TAILS = 1.6  # chance goes further in clutter than in noise: at most this much, in χ²
_BEYOND_DOUBT = 8.0  # times the false-alarm level, in χ²: no lump comes near, so the mean is not asked
_SEARCHES = 4  # of a mean, which holds few emitters


def _steady_emitters(seen: np.ndarray, frames: int) -> np.ndarray:
    """Rows of (x, y, z, photons a frame) where rows of that kind recur."""
    places = seen[:, :3] / _SAME_PLACE
    tree, taken, steady = KDTree(places), np.zeros(len(seen), bool), [np.zeros((0, 4))]
    counts, least = tree.query_ball_point(places, 1, return_length=True), max(_STEADY_SHARE * frames, 2)
    for first in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= least)]:
        if taken[first]:
            continue
        members = [
            one for one in tree.query_ball_point(places[first], 1, return_sorted=True) if not taken[one]
        ]
        taken[members] = True
        if len(members) >= least:
            photons = seen[members, PHOTONS]
            steady.append(np.array([[*np.average(seen[members, :3], 0, photons), photons.sum() / frames]]))
    return np.concatenate(steady)


def _sure_emitters(scene: Scene) -> np.ndarray:
    """Those that their fringes alone would show.

    Were the light of the others taken out too, a dent in the known background would be filled with false
    emitters, whose light would then keep the dent.
    """
    emitters = scene.emitters[scene.alive]
    fine = emitters["evidence"] * emitters["fine_share"] * np.clip(emitters["sharpness"], 0, 1) ** 2
    return scene.alive[fine > scene.level**2 * emitters["clutter"]]


def _background_in(scene: Scene, slots: np.ndarray, out: np.ndarray) -> np.ndarray:
    """What some emitters leave of a frame. Where a bright one outshines the background, that is mostly the
    model's error, which would follow it to its next z. There the frame's own estimate stands.
    """
    rest = scene.rest(slots, out)
    if np.any(scene.emitters["size_class"][slots] >= BRIGHT_CLASS):
        own = scene.background.copy()
        scene.exposure.prepare_rest(own, scene.background)
        np.copyto(rest, own, where=scene.exposure.data - rest > 2 * scene.background - own)
    return rest


class History:
    def __init__(self) -> None:
        self.known: KnownBackground | None = None
        self._means = 0
        self._seen: list[np.ndarray] = []
        self._sums = np.zeros(0, np.float32)  # of the data, of their rest, and room for one rest

    def add(self, scene: Scene) -> None:
        if not self._sums.size:
            self._sums = np.zeros((3, *scene.background.shape), np.float32)
        sure = _sure_emitters(scene)
        self._sums[0] += scene.exposure.data
        self._sums[1] += _background_in(scene, sure, self._sums[2])
        doubted = sure[scene.emitters["strength"][sure] < _BEYOND_DOUBT * scene.level**2]
        self._seen.append(scene.emitters["parameters"][doubted])

    def update(self, last: Scene, at_once: bool = False) -> None:
        """If enough frames have been added, or `at_once` with any but one. `last` is the latest of them."""
        frames, exposure = len(self._seen), last.exposure
        if frames < (2 if at_once else SPANS[min(self._means, len(SPANS) - 1)]):
            return
        data, rest = self._sums[:2] / np.float32(frames)
        self._sums[:2] = 0
        variance = np.float32(exposure.excess_noise / frames) * np.maximum(data, np.float32(exposure.lowest))
        seen, self._seen, self._means = np.concatenate(self._seen), [], self._means + 1
        self.known = None
        if has_structure(rest, variance, exposure.shape):
            steady = _steady_emitters(seen, frames)
            last.add_other_light(steady, rest)
            _take_out_emitters(rest, data, frames, steady, last)
            self.known = KnownBackground.of(rest, variance, exposure.shape)


def _take_out_emitters(
    mean: np.ndarray, data: np.ndarray, frames: int, steady: np.ndarray, last: Scene
) -> None:
    """From a mean of so many frames' rests, into which the steady emitters have been put back."""
    room, excess_noise = (
        Room(last.spline, last.exposure.shape, last.room.grid),
        last.exposure.excess_noise / frames,
    )
    # The light that has been taken out has left its noise, as the camera's floor does.
    floor = np.maximum(data - mean, 0)[:, :-RUN_PX]
    room.exposure[0, :, :-RUN_PX], room.exposure[1] = mean[:, :-RUN_PX] + floor, frames * last.exposure.usable
    exposure = Exposure(room.exposure, floor, excess_noise, last.exposure.saturated, has_gaps=True)
    scene = Scene(room, exposure, last.misfit, last.level)
    scene.solve(_SEARCHES, steady[:, :3], wary=True)
    emitters = scene.emitters[scene.alive]
    clearness = emitters["strength"] * np.clip(emitters["sharpness"], 0, 1) ** _SHARPNESS_POWER
    least = last.level**2 * np.minimum(emitters["clutter"], _LONG_TAILS)
    scene.add_light(scene.alive[clearness > least], -1.0, mean)
