"""Whether a PSF is the one that a movie was taken with, and if not, why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from tetrascope.crops import Crop, crop_around, crop_inside
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import Flag
from tetrascope.parallel import thread_map
from tetrascope.psf.noise import neighbour_products

_SPOTS, _GLANCED_SPOTS = 8, 5  # that are judged; and that each other reading of the frames is first tried on
_SIDE_PX = 256  # of the part that is looked at, which bounds the cost
_LOBE_PX, _SURROUND_PX = 5, 41  # the contrast between means over these finds a bright spot of any PSF
_MORE_EMITTERS = 1.1  # a reading that needs so many times as many is no better
_SUSPECT, _POOR, _FOREIGN = 0.1, 0.2, 0.35  # misfits, beyond the calibration's own
_CROWDED = 0.5  # what the right PSF may leave of spots in a crowd
_CLEARLY_BETTER = 0.65  # of the misfit
_LEAST_ERROR = 0.01  # squared misfits below this tell nothing
_BACKGROUND_SIGMA_PX = 4  # smoother than any fringe
_LEAST_SPOT_PX = 16  # the edge has cut a smaller one too much
_ALONE = 0.15  # the most detail that the ring around a spot may have, as a share of the spot's
_ALONE_SHARE = 0.2  # of the bright spots: fewer may stand alone by chance, and be heaps of emitters
_ZOOMS = (0.5, 0.58, 0.67, 0.75, 0.83, 0.91, 0.95, 1.05, 1.1, 1.2, 1.33, 1.5, 1.72, 2.0)
Spot = tuple[FrameFitter, np.ndarray]  # a cut-out in ADU, and the fitter for its place in the field
Change = Callable[[np.ndarray], np.ndarray]
_TURNS: dict[str, tuple[Change, Change]] = {  # each with its inverse
    "mirrored left to right": (np.fliplr, np.fliplr),
    "mirrored top to bottom": (np.flipud, np.flipud),
    "turned by 180°": (np.flip, np.flip),
    "transposed": (np.transpose, np.transpose),
    "turned by 90°": (np.rot90, partial(np.rot90, k=3)),
    "turned by 270°": (partial(np.rot90, k=3), np.rot90),
}


@dataclass(frozen=True)
class Mismatch:
    cause: str
    certain: bool = False  # another reading of the frames fits clearly better
    severe: bool = False


def busiest_part(frame_adu: np.ndarray) -> Crop:
    """Enough of a frame to judge it by, around its brightest spot."""
    image = np.nan_to_num(frame_adu.astype(np.float32), posinf=0, neginf=0)
    contrast = ndimage.uniform_filter(image, _LOBE_PX) - ndimage.uniform_filter(image, _SURROUND_PX)
    return crop_inside(divmod(int(contrast.argmax()), image.shape[1]), _SIDE_PX, image.shape)


def find_mismatch(fitter: FrameFitter, frames_adu: list[np.ndarray]) -> Mismatch | None:
    return examine(fitter, frames_adu)[0]


def examine(
    fitter: FrameFitter, frames_adu: list[np.ndarray], cleared_misfit: float = 0.0
) -> tuple[Mismatch | None, float]:
    """What is wrong, if anything, and the misfit of the brightest spots.

    `cleared_misfit` is one that earlier frames had with nothing wrong, so that as much is not suspect.
    """
    spots, are_alone = _brightest_spots(replace(fitter, searches=1), frames_adu)
    if not spots:
        return None, 0.0
    as_is = _read(spots)
    if as_is.misfit < _SUSPECT + max(fitter.misfit, cleared_misfit):
        return None, as_is.misfit
    return _cause(spots, are_alone, as_is, fitter.misfit), as_is.misfit


def _cause(spots: list[Spot], are_alone: bool, as_is: "_Reading", calibrated: float) -> Mismatch | None:
    """Fit the spots as a mirror or another pixel size would have them. `calibrated` is the bead's misfit.

    A cause is named only if undoing it explains the spots clearly better, with no more emitters. The PSF is
    blamed only for spots that stand alone: elsewhere a crowd or the background may be what is unexplained.
    """
    own = as_is.misfit
    readings: dict[str, dict] = {
        f"The movie is {name} against the calibration": {"turn": turn} for name, turn in _TURNS.items()
    }
    readings |= {
        f"The movie's pixel size is about {zoom:g} times the calibration's": {"zoom": zoom} for zoom in _ZOOMS
    }
    glances = {cause: _read(spots[:_GLANCED_SPOTS], searches=1, **how) for cause, how in readings.items()}
    cause = min(glances, key=lambda one: glances[one].cost)
    best = _read(spots, **readings[cause])
    is_better = best.emitters <= _MORE_EMITTERS * as_is.emitters and best.misfit < _CLEARLY_BETTER * own
    if is_better and best.misfit < (_POOR if are_alone else _CROWDED) + calibrated:
        return Mismatch(f"{cause}, or the rig has changed so as to look that way", certain=True, severe=True)
    if own < _POOR + calibrated or not are_alone:
        return None
    cause = (
        f"It leaves {own:.0%} of the brightest spots unexplained, though they stand alone: this is another "
        "PSF, or they are not single emitters"
    )
    return Mismatch(cause, severe=own > _FOREIGN + calibrated)


def _detail(image: np.ndarray) -> np.ndarray:
    """Without what a background could be."""
    return image - ndimage.gaussian_filter(image, _BACKGROUND_SIGMA_PX, mode="nearest")


def _brightest_spots(fitter: FrameFitter, frames_adu: list[np.ndarray]) -> tuple[list[Spot], bool]:
    """The spots, and whether they stand alone. Those that do are preferred."""
    found, width_px = [], fitter.spline.width_px
    for frame, fits in zip(frames_adu, thread_map(fitter.fit, frames_adu), strict=True):
        photons = np.nan_to_num(fitter.camera.photons(frame), posinf=0, neginf=0)
        detail = _detail(photons)
        for fit in fits[fits["flags"] & (Flag.SATURATED | Flag.AT_EDGE) == 0]:
            found.append((fit["photons"] / fit["crlb_photons"], photons, detail, fit))
    alone, all_spots, camera = [], [], replace(fitter.camera.typical(), saturation_adu=None)
    for _, photons, detail, fit in sorted(found, key=lambda one: -one[0])[: 4 * _SPOTS]:
        y, x = (round(fit[f"{axis}_nm"] / fitter.spline.pixel_nm) for axis in "yx")
        crop, wide = (crop_around((y, x), side, photons.shape) for side in (width_px, 3 * width_px // 2))
        if min(photons[crop].shape) < _LEAST_SPOT_PX:
            continue
        all_spots.append((replace(fitter.cropped(*crop), camera=camera), camera.counts_adu(photons[crop])))
        if neighbour_products(detail[wide]) < (1 + _ALONE) * neighbour_products(detail[crop]):
            alone.append(all_spots[-1])
    are_alone = len(alone) >= _ALONE_SHARE * len(all_spots)
    return (alone if are_alone else all_spots)[:_SPOTS], are_alone


@dataclass(frozen=True)
class _Reading:
    error: float  # the squared share of a typical spot that the model misses
    misfit: float  # that share, as far as it is surely not noise
    emitters: float  # used for a spot

    @property
    def cost(self) -> float:
        """A smaller PSF can tile any image, so a reading pays for each emitter that it needs."""
        return (self.error + _LEAST_ERROR) * self.emitters


def _read(
    spots: list[Spot],
    turn: tuple[Change, Change] = (np.asarray, np.asarray),
    zoom: float = 1,
    searches: int = 2,
) -> _Reading:
    """Fit the spots turned or resized; the model is judged back on their own pixels."""

    def of_spot(spot: Spot) -> tuple[float, float, int]:
        fitter, spot_adu = replace(spot[0], searches=searches), spot[1]
        photons, seen = fitter.camera.photons(spot_adu), turn[0](spot_adu)
        fits, model, background = fitter.explain(_resized(seen, np.rint(zoom * np.array(seen.shape))))
        residual = _detail(photons - turn[1](_resized(model - background, np.array(seen.shape))))
        noise = np.sqrt(2 * photons.size) * np.mean(residual**2)
        signal = max(neighbour_products(_detail(photons)), 1e-9)
        return neighbour_products(residual) / signal, noise / signal, max(len(fits), 1)

    values = np.array(thread_map(of_spot, spots))
    error, noise = np.median(values[:, :2], axis=0)
    return _Reading(
        max(error, 0),
        float(np.sqrt(np.clip(error - 3 * noise / np.sqrt(len(values)), 0, 1))),
        values[:, 2].mean(),
    )


def _resized(image: np.ndarray, shape: np.ndarray) -> np.ndarray:
    zoom = shape / image.shape
    return image if np.all(zoom == 1) else ndimage.zoom(image, zoom, mode="nearest", grid_mode=True)
