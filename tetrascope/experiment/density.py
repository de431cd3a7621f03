"""How many molecules a frame should hold: the density that a PSF allows, over the area that is labelled."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import crlbs_nm, positions_nm
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline

_LOADS = 0.1 * 1.5 ** np.arange(11)  # emitters in a PSF's area
_TRIAL_AREAS, _TRIAL_EMITTERS = 30, 120  # a trial's patch in PSF areas, and its least number of emitters
_Z_SHARE = 0.5  # of the calibrated range, which few samples fill
_PHOTON_LOG_SPREAD = 0.3
# Beyond this the unflagged rows still rise, but more are two molecules fitted as one: at 0.8 the simulated
# cell has half as many again far from any label, and a resolution of 52 nm for 44 (benchmarks/experiment.py).
_LEAST_YIELD = 0.9  # of what the sparsest trial gave
_RIGHT_SIGMAS, _RIGHT_NM = 4, 20  # a row is right within so many of its errors, and so far besides
_LEAST_BLINKS = 30  # to judge the labelled area by


@dataclass(frozen=True)
class Capacity:
    psf_area_nm2: float
    rows_per_area: float  # sound rows in a frame, in each such area of the sample


def measure_capacity(fitter: FrameFitter, photons: float, background_photons: float) -> Capacity:
    """Localize ever denser frames, drawn with the fitter's own PSF, until too many molecules are lost."""
    spline, rng = fitter.spline, np.random.default_rng(0)
    low, high = spline.z_knots(np.array(spline.z_range_nm))
    knots = np.arange(len(spline.knots))
    knots = knots[abs(knots - (low + high) / 2) <= _Z_SHARE * (high - low) / 2]
    images = spline.pixel_images(knots).clip(0)
    area_px = float(np.median(images.sum(axis=(1, 2)) ** 2 / np.sum(images**2, axis=(1, 2))))
    trial = _Trial(
        FrameFitter(spline, fitter.camera.typical(), fitter.misfit),
        images * photons,
        spline.z_nm(knots),
        background_photons,
        round(math.sqrt(_TRIAL_AREAS * area_px)),
    )
    best, first_yield = _LOADS[0], None
    for load in _LOADS:
        count = round(load * _TRIAL_AREAS)
        share = np.mean([trial.right_rows(count, rng) for _ in range(-(-_TRIAL_EMITTERS // count))]) / count
        first_yield = share if first_yield is None else first_yield
        if share <= _LEAST_YIELD * first_yield:
            break
        best = max(best, load * share)
    return Capacity(area_px * spline.pixel_nm**2, float(best))


@dataclass(frozen=True, eq=False)
class _Trial:
    fitter: FrameFitter
    images: np.ndarray  # in photons, of an emitter on a pixel's corner at each of `z_nm`
    z_nm: np.ndarray
    background_photons: float
    side_px: int

    def right_rows(self, count: int, rng: np.random.Generator) -> int:
        spline: PsfSpline = self.fitter.spline
        width = self.images.shape[-1]
        corners, planes = (
            rng.integers(self.side_px, size=(count, 2)),
            rng.integers(len(self.z_nm), size=count),
        )
        mean = np.full((self.side_px + width,) * 2, float(self.background_photons))
        for (x, y), plane in zip(corners, planes, strict=True):
            mean[y : y + width, x : x + width] += rng.lognormal(0, _PHOTON_LOG_SPREAD) * self.images[plane]
        fits = self.fitter.fit(_exposed_adu(mean, self.fitter.camera.typical(), rng))
        fits = fits[fits["flags"] == 0]
        true_nm = np.column_stack([(corners + width / 2) * spline.pixel_nm, self.z_nm[planes]])
        nearest = KDTree(true_nm).query(positions_nm(fits))[1]
        is_right = abs(positions_nm(fits) - true_nm[nearest]) < _RIGHT_SIGMAS * crlbs_nm(fits) + _RIGHT_NM
        return len(set(nearest[is_right.all(axis=1)]))


def _exposed_adu(mean_photons: np.ndarray, camera: CameraModel, rng: np.random.Generator) -> np.ndarray:
    photons = camera.excess_noise * rng.poisson(mean_photons / camera.excess_noise)
    return rng.normal(camera.counts_adu(photons), camera.read_noise_adu)


class LabelledArea:
    """Over how many PSF areas the blinks are spread: one over the chance that two share the same one."""

    def __init__(self, psf_area_nm2: float) -> None:
        self._side_nm = math.sqrt(psf_area_nm2)
        self._counts: Counter[tuple[int, int]] = Counter()
        self._blinks = self._close_pairs = 0

    def add(self, xy_nm: np.ndarray) -> None:
        for column, row in (xy_nm // self._side_nm).astype(int).tolist():
            self._close_pairs += self._counts[column, row]
            self._counts[column, row] += 1
        self._blinks += len(xy_nm)

    @property
    def psf_areas(self) -> float:
        """Too small while few have been seen, which errs toward little light."""
        if self._blinks < _LEAST_BLINKS:
            return max(len(self._counts), 1)
        return self._blinks * (self._blinks - 1) / 2 / (self._close_pairs + 1)
