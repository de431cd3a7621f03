"""The clear, blinking molecules of some frames, each cut out with the fitter's model of all light on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from tetrascope.calibration.localizer import ChannelLocalizer
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import Flag, positions_nm
from tetrascope.localization.templates import templates_of
from tetrascope.parallel import thread_map

FrameReader = Callable[[int], np.ndarray]  # one channel's image of a frame, in ADU

_FLAGS_OF_ABERRATION = Flag.POOR_FIT | Flag.OTHER_PSF
_AS_STATED = ["crlb_x_nm", "crlb_y_nm", "crlb_z_nm", "flags"]  # as a table would have them
_BATCH = 4  # frames between looks at whether there are enough; also the fewest that show what stays on
_MOST_SURPLUS = 3  # times the sightings wanted: a field of beads must not fill the memory
_LEAST_MEAN_PHOTONS = 0.5  # a fitted background may touch zero
_SAME_EMITTER_NM = np.array([120, 120, 300])
_STEADY_REACH_NM = np.array([500, 500, 500])  # wider, as a fiducial drifts
_STEADY_SHARE = 0.6  # of the frames
_BEAD_BRIGHTNESS = 8  # times the median photons: a bead or a clump, whatever its path
_MOST_SIGHTINGS = 3  # of one emitter: more would repeat its neighbours and the background under it
_MISFIT_SHARE = 0.3  # of the light on a pixel, that an aberration may move
_OUTLIER_SIGMAS = 8  # beyond noise and that share: a hot pixel or a cosmic ray


@dataclass(frozen=True, eq=False)
class Sighting:
    """One emitter in one frame. Images are squares around it, in photons, with the camera's floor."""

    frame: int
    fit: np.void  # a FIT row, whose position is the fitter's own: not corrected, nor registered
    corner_px: np.ndarray  # (x, y) of the squares
    photons: np.ndarray
    mean: np.ndarray  # the model: every emitter, and the background
    light: np.ndarray  # the emitters' part of it
    weight: np.ndarray  # 1 / excess noise; 0 for pixels left out
    emitter: int = -1  # the same for all sightings of one molecule

    @property
    def clearness(self) -> float:
        """Its signal-to-noise, with neighbours and the background's structure allowed for."""
        return float(self.fit["photons"] / self.fit["crlb_photons"])


def survey(
    localizer: ChannelLocalizer, read: FrameReader, frames: np.ndarray, most: int, choice: int = 5
) -> tuple[list[Sighting], np.ndarray]:
    """The `most` clearest of `choice` times as many sightings, and the first `frames` that gave those."""
    seen: list[Sighting] = []
    wanted = choice * most
    for done in range(_BATCH, len(frames) + _BATCH, _BATCH):
        images = [(int(frame), read(frame)) for frame in frames[done - _BATCH : done]]
        for found in thread_map(lambda pair: _sightings(localizer, *pair, most), images):
            seen += found
        if len(seen) >= _MOST_SURPLUS * wanted or len(_blinking(seen, done)) >= wanted:
            frames = frames[:done]
            break
    return _clearest(_blinking(seen, len(frames)), most), frames


def means_under(fitter: FrameFitter, read: FrameReader, sightings: list[Sighting]) -> list[np.ndarray]:
    """What another fitter makes of each sighting's square, as `Sighting.mean`."""

    def of_frame(pair: tuple[int, np.ndarray]) -> dict[Sighting, np.ndarray]:
        mean = _images(fitter, pair[1])[1][1]
        own = (one for one in sightings if one.frame == pair[0])
        return {one: _square(mean, one.corner_px, len(one.mean)) for one in own}

    frames = sorted({one.frame for one in sightings})
    means: dict[Sighting, np.ndarray] = {}
    for start in range(0, len(frames), _BATCH):
        for found in thread_map(of_frame, [(frame, read(frame)) for frame in frames[start : start + _BATCH]]):
            means |= found
    return [means[one] for one in sightings]


def apart_from(sightings: list[Sighting], others: list[Sighting]) -> list[Sighting]:
    """Those that are not of an emitter among the others."""
    if not sightings or not others:
        return sightings
    ours, theirs = (_places_nm(group) / _SAME_EMITTER_NM for group in (sightings, others))
    distances = KDTree(theirs).query(ours)[0]
    return [one for one, distance in zip(sightings, distances, strict=True) if distance > 1]


def emitter_count(sightings: list[Sighting]) -> int:
    return len({one.emitter for one in sightings})


def _images(fitter: FrameFitter, frame_adu: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The frame's FIT rows, and a Sighting's four images for the whole of it."""
    camera = fitter.camera
    fits, model, background = fitter.explain(frame_adu)
    photons, light = camera.photons(frame_adu) + camera.floor_photons, np.maximum(model - background, 0)
    mean = np.maximum(model + camera.floor_photons, _LEAST_MEAN_PHOTONS)
    spread = np.sqrt(camera.excess_noise * mean) + _MISFIT_SHARE * light
    usable = (abs(photons - mean) < _OUTLIER_SIGMAS * spread) & ~camera.saturated(frame_adu)
    return fits, [np.where(usable, photons, mean), mean, light, usable / np.float32(camera.excess_noise)]


def _sightings(localizer: ChannelLocalizer, frame: int, frame_adu: np.ndarray, most: int) -> list[Sighting]:
    """The clearest of one frame."""
    fits, (photons, mean, light, weight) = _images(localizer.fitter, frame_adu)
    fits[_AS_STATED] = localizer.corrected(fits)[_AS_STATED]
    fits = fits[fits["flags"] & ~_FLAGS_OF_ABERRATION == 0]
    spline, found = localizer.fitter.spline, []
    for fit in fits[np.argsort(fits["crlb_photons"] / fits["photons"])[:most]]:
        half_px = int(templates_of(spline).reach_px[round(float(spline.z_knots(fit["z_nm"]))), 0].max())
        corner_px = (
            np.rint([fit["x_nm"] / spline.pixel_nm, fit["y_nm"] / spline.pixel_nm]).astype(int) - half_px
        )
        cut = partial(_square, corner_px=corner_px, side_px=2 * half_px)
        squares = cut(photons), cut(mean), cut(light, outside=0), cut(weight, outside=0)
        found.append(Sighting(frame, fit, corner_px, *squares))
    return found


def _square(
    image: np.ndarray, corner_px: np.ndarray, side_px: int, outside: float = _LEAST_MEAN_PHOTONS
) -> np.ndarray:
    (left, top), square = corner_px, np.full((side_px, side_px), outside, np.float32)
    part = image[max(top, 0) : top + side_px, max(left, 0) : left + side_px]
    square[max(-top, 0) :, max(-left, 0) :][: len(part), : part.shape[1]] = part
    return square


def _places_nm(sightings: list[Sighting]) -> np.ndarray:
    return positions_nm(np.array([one.fit for one in sightings]))


def _blinking(seen: list[Sighting], frame_count: int) -> list[Sighting]:
    """Without fiducials and lumps of the background: neither has the PSF of a molecule in the sample."""
    if not seen:
        return []
    places = _places_nm(seen) / _STEADY_REACH_NM
    recurrences = KDTree(places).query_ball_point(places, 1, return_length=True)
    steady = recurrences >= max(_STEADY_SHARE * frame_count, _BATCH)
    if steady.all():
        return []
    photons = np.array([one.fit["photons"] for one in seen])
    kept = ~steady & (photons < _BEAD_BRIGHTNESS * np.median(photons[~steady]))
    return [seen[index] for index in np.flatnonzero(kept)]


def _clearest(seen: list[Sighting], most: int) -> list[Sighting]:
    """With their emitters named, and a few sightings of each at most."""
    if not seen:
        return []
    seen = sorted(seen, key=lambda one: -one.clearness)
    places, emitters, chosen = _places_nm(seen) / _SAME_EMITTER_NM, np.full(len(seen), -1), []
    for first, near in enumerate(KDTree(places).query_ball_point(places, 1, return_sorted=True)):
        if emitters[first] < 0:
            own = [index for index in near if emitters[index] < 0]
            emitters[own] = first
            chosen += own[:_MOST_SIGHTINGS]
    return [replace(seen[index], emitter=int(emitters[index])) for index in sorted(chosen)[:most]]
