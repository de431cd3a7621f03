"""Localizing the bead in its own scan, as any movie would be, and measuring how well that goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.beads.scans import BeadScan, Plane
from tetrascope.calibration.validation.bias import Bias
from tetrascope.crops import Crop, crop_inside
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import FIT, Flag, crlbs_nm, positions_nm
from tetrascope.parallel import thread_map

_MOST_FRAMES = 20  # of one plane
_NEAR_NM = 1000  # a fit further from the bead is another emitter's
_GROSS_NM = 300  # a z this far off is another minimum of the likelihood, not a bias
_GROSS_SIGMAS = 5  # more for a dim bead, whose noise is no wrong minimum
_MARGIN_PX = 16  # around the PSF, both sides together, for the bead to be off centre
_CROP_RATIO = 1.5  # cropping a frame that is less than so much larger saves little
_DRIFT_SIGMAS = 4  # a smaller move may be noise, and correcting it would add error


@dataclass(frozen=True, eq=False)
class Staircase:
    """The bead's fit in each frame; NaN where it was not found."""

    fits: np.ndarray
    plane: np.ndarray
    true_nm: np.ndarray  # `[frame, axis]`
    time_s: np.ndarray
    holds_depth: bool = (
        True  # if the PSF does not, a z that is far off is no accident, and counts as an error
    )

    @property
    def errors_nm(self) -> np.ndarray:
        return positions_nm(self.fits) - self.true_nm

    @property
    def found(self) -> np.ndarray:
        """Frames whose fit is the right minimum."""
        z_error_nm = self.errors_nm[:, 2]
        finite = np.isfinite(z_error_nm)
        if not self.holds_depth:
            return finite
        offset_nm = np.median(z_error_nm[finite]) if finite.any() else 0
        return abs(z_error_nm - offset_nm) < _GROSS_NM + _GROSS_SIGMAS * np.nan_to_num(self.fits["crlb_z_nm"])

    def corrected(self, bias: Bias) -> "Staircase":
        return replace(self, fits=bias.correct(self.fits))

    def following(self, drift: "Drift | None") -> "Staircase":
        """With the true position moving as the bead did."""
        if drift is None:
            return self
        return replace(self, true_nm=self.true_nm + np.outer(self.time_s - drift.middle_s, drift.nm_per_s))

    def by_plane(self, values: np.ndarray, statistic: Callable = np.mean) -> np.ndarray:
        """A statistic of `values[frame]` over the found frames of each plane that has any."""
        found = self.found
        rows = [statistic(values[found & (self.plane == k)], axis=0) for k in np.unique(self.plane[found])]
        return np.array(rows).reshape(-1, *values.shape[1:])

    @property
    def bias_points_nm(self) -> np.ndarray:
        """Rows of (z, error in x, y, z), one for each plane."""
        return np.column_stack([self.by_plane(self.true_nm[:, 2]), self.by_plane(self.errors_nm)])

    @property
    def precision_nm(self) -> np.ndarray:
        """Each plane's standard deviation; NaN with one frame a plane."""
        return self.by_plane(
            self.errors_nm, lambda e, axis: e.std(axis, ddof=1) if len(e) > 1 else np.full(3, np.nan)
        )

    @property
    def scatter_nm(self) -> np.ndarray:
        """For plots: each plane's precision or, with one frame a plane, the size of its error."""
        if np.isfinite(precision_nm := self.precision_nm).any():
            return precision_nm
        errors_nm = self.by_plane(self.errors_nm)
        return abs(errors_nm - (errors_nm.mean(axis=0) if len(errors_nm) else 0))

    def figures(self) -> dict:
        """The validation's headline numbers. The mean error is left out: it only moves the origin."""
        found = self.found
        figures: dict = {"frames": len(found), "lost_share": float(1 - found.mean())}
        figures["ambiguous_share"] = float(np.mean(self.fits["flags"] & Flag.AMBIGUOUS_Z > 0))
        if found.sum() < 2:
            return figures
        precision_nm = self.precision_nm[np.isfinite(self.precision_nm[:, 0])]
        return figures | {
            "rms_error_xyz_nm": self.errors_nm[found].std(axis=0, ddof=1).tolist(),
            "precision_xyz_nm": precision_nm.mean(axis=0).tolist() if len(precision_nm) else None,
            "crlb_xyz_nm": crlbs_nm(self.fits[found]).mean(axis=0).tolist(),
            "photons": float(self.fits["photons"][found].mean()),
            "background_photons": float(self.fits["background_photons"][found].mean()),
        }


def surroundings(at_px: np.ndarray, width_px: int, shape: tuple[int, ...]) -> Crop:
    """The part of a frame that holds an emitter at (x, y), or all of a frame not much larger than that."""
    side = width_px + _MARGIN_PX
    crop = crop_inside(at_px[::-1].tolist(), side, shape)
    rows, columns = (
        part if n > _CROP_RATIO * side else slice(0, None) for part, n in zip(crop, shape, strict=True)
    )
    return rows, columns


def fit_near(fitter: FrameFitter, frame_adu: np.ndarray, xy_nm: np.ndarray) -> np.ndarray:
    """The FIT record of the brightest emitter close to a place; NaN if there is none."""
    pixel_nm = fitter.spline.pixel_nm
    rows, columns = surroundings(xy_nm / pixel_nm, fitter.spline.width_px, frame_adu.shape)
    local = replace(fitter.cropped(rows, columns), searches=1, is_bound=True)
    fits = local.fit(frame_adu[rows, columns])
    fits["x_nm"] += columns.start * pixel_nm
    fits["y_nm"] += rows.start * pixel_nm
    fits = fits[np.hypot(*(positions_nm(fits)[:, :2] - xy_nm).T) < _NEAR_NM]
    return (
        fits[fits["photons"].argmax()] if len(fits) else np.array((*[np.nan] * (len(FIT.descr) - 1), 0), FIT)
    )


def localize_bead(
    scan: BeadScan, planes: Sequence[Plane], fitter: FrameFitter, xy_nm: np.ndarray
) -> Staircase:
    frames = [(k, index) for k, plane in enumerate(planes) for index in plane.frames[:_MOST_FRAMES]]
    fits = thread_map(lambda frame: fit_near(fitter, scan.read(frame[1]), xy_nm), frames)
    true_nm = np.array([[*xy_nm, 1e3 * planes[k].z_um] for k, _ in frames])
    time_s = np.array([planes[k].time_s or 0.0 for k, _ in frames])
    return Staircase(np.array(fits, FIT), np.array([k for k, _ in frames]), true_nm, time_s)


@dataclass(frozen=True, eq=False)
class Drift:
    """The bead's own motion, which in a one-way scan would pass for bias."""

    nm_per_s: np.ndarray  # zero along an axis where it is within the noise
    over_scan_nm: np.ndarray
    middle_s: float

    @classmethod
    def measure(cls, scan: BeadScan, fitter: FrameFitter, xy_nm: np.ndarray) -> "Drift | None":
        """From the plane that was visited twice, if there is one and the bead was found both times."""
        times_s = [plane.time_s for plane in scan.planes if plane.time_s is not None]
        if scan.revisit is None or scan.revisit.time_s is None or not times_s:
            return None
        first = scan.planes[np.argmin(abs(scan.z_um - scan.revisit.z_um))]
        visits = [localize_bead(scan, [plane], fitter, xy_nm) for plane in (first, scan.revisit)]
        elapsed_s = scan.revisit.time_s - (first.time_s or 0)
        if elapsed_s <= 0 or not all(visit.found.any() for visit in visits):
            return None
        before, after = (visit.errors_nm[visit.found].mean(axis=0) for visit in visits)
        noise_nm = np.hypot(
            *(crlbs_nm(v.fits[v.found]).mean(axis=0) / np.sqrt(v.found.sum()) for v in visits)
        )
        rate = (after - before) / elapsed_s * (abs(after - before) > _DRIFT_SIGMAS * noise_nm)
        return cls(rate, rate * np.ptp(times_s), float(np.mean(times_s)))
