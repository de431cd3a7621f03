"""Fitting cut-outs that hold one emitter each, with no start given."""

from dataclasses import replace

import numpy as np

from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.kernels import cutouts
from tetrascope.localization.kernels.cutouts import BACKGROUND, SPOT
from tetrascope.localization.kernels.render import PHOTONS, Z, new_patches, new_rows, spare_columns
from tetrascope.localization.results import MEASUREMENT, Flag, to_fits
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.grid import uniform_grid
from tetrascope.psf.spline import PsfSpline, bin_pixels, kept_with_spline, unit_vectors

_STEPS_EACH_WAY = 2  # of the templates, from the box's centre
_LEAST_BINNED_PX = 24  # a smaller box holds a PSF too fine for double pixels
_TEMPLATE_LIKENESS = 0.85  # of templates that are next to each other in z
_LEAST_SIGMAS = 5  # of the photons; noise alone gives fewer anywhere in a box
_UNSURE = Flag.NOT_CONVERGED | Flag.POOR_FIT | Flag.OUT_OF_RANGE | Flag.FAINT


class _TemplateBank:
    """Binned images of an emitter at each z and at a few places around a box's centre."""

    def __init__(self, spline: PsfSpline, shape: tuple[int, int], z_knots: tuple[int, ...]) -> None:
        self.binning = 2 if min(shape) >= _LEAST_BINNED_PX else 1
        self.z_knots = np.array(z_knots, float)
        offsets = self.binning * np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
        self.y_px, self.x_px = ((n - 1) / 2 + offsets for n in shape)
        planes = np.pad(spline.planes_at(np.array(z_knots)), [(0, 0), (1, 1), (1, 1)])

        def knots(at_px: float, size: int) -> np.ndarray:
            return np.clip(
                np.rint(2 * (np.arange(size) - at_px)).astype(int) + spline.width_px + 1,
                0,
                len(planes[0]) - 1,
            )

        shifted = [
            [planes[:, knots(y, shape[0])[:, None], knots(x, shape[1])] for x in self.x_px] for y in self.y_px
        ]
        templates = unit_vectors(bin_pixels(np.moveaxis(np.array(shifted), 2, 0), self.binning))
        self._templates = np.ascontiguousarray(templates.reshape(-1, templates[0, 0, 0].size).T, np.float32)

    def scores(self, boxes: np.ndarray) -> np.ndarray:
        """`[box, z, y, x]`."""
        flat = bin_pixels(boxes, self.binning).reshape(len(boxes), -1)
        return (flat @ self._templates).reshape(len(boxes), -1, len(self.y_px), len(self.x_px))


_bank = kept_with_spline(_TemplateBank)


def _measurements(spots: np.ndarray, spline: PsfSpline, camera: CameraModel, misfit: float) -> np.ndarray:
    found, excess = np.zeros(len(spots), MEASUREMENT), camera.excess_noise
    found["parameters"] = spots["parameters"][:, :4]
    found["background"] = spots["parameters"][:, BACKGROUND] - camera.floor_photons
    found["variance"] = excess * abs(np.diagonal(spots["covariance"], axis1=1, axis2=2)[:, :4])
    found["evidence"] = spots["parameters"][:, PHOTONS] ** 2 / found["variance"][:, PHOTONS]
    found["faint"] = ~(found["evidence"] > _LEAST_SIGMAS**2)
    found["pearson"] = spots["system"][:, 5, 5] / excess
    found["clutter"] = np.maximum(found["pearson"] / np.maximum(spots["pixels"] - 5, 1), 1)
    found["margin"] = (spots["margin"] / excess - 2 * misfit**2 * found["evidence"]) / found["clutter"]
    found["light"] = spots["light"] / spline.light[np.rint(spots["parameters"][:, Z]).astype(int)]
    found["pixels"], found["converged"] = spots["pixels"], spots["converged"]
    return found


@kept_with_spline
def _template_knots(spline: PsfSpline) -> tuple[int, ...]:
    return tuple(spline.spread_knots(_TEMPLATE_LIKENESS).tolist())


def _fit_quickly(photons: np.ndarray, corners_px: np.ndarray, fitter: FrameFitter) -> np.ndarray:
    """SPOT records. The boxes start from the templates of the node that is nearest to the first."""
    spline, grid = fitter.spline, fitter.grid or uniform_grid(fitter.spline)
    node = grid.nodes.splines[grid.nearest(corners_px[0] + np.divide(photons.shape[:0:-1], 2))]
    bank, spots = _bank(node, photons.shape[1:], _template_knots(spline)), np.zeros(len(photons) + 1, SPOT)
    patch, rows = new_patches(1, cutouts.LAYERS, spline.width_px)[0], new_rows(spline.width_px)
    room = cutouts.Room(
        grid.nodes.table, grid.lattice, np.zeros((3, 2)), spare_columns(photons[0]), patch, rows
    )
    places = bank.x_px, bank.y_px, bank.z_knots
    cutouts.fit_boxes(room, spline.look_alikes, photons, corners_px, bank.scores(photons), places, spots)
    return spots[:-1]


def fit_boxes(boxes_adu: np.ndarray, corners_px: np.ndarray, fitter: FrameFitter) -> np.ndarray:
    """One FIT row a box. Boxes that the quick search does not settle get the search that whole frames get.

    `corners_px` are their (x, y) under the fitter's grid, where they should lie close together.
    """
    spline, camera, photons = fitter.spline, fitter.camera, fitter.camera.photons(boxes_adu)
    if not np.issubdtype(boxes_adu.dtype, np.integer):
        photons[~np.isfinite(photons)] = 0
    photons += np.float32(camera.floor_photons)
    spots = _fit_quickly(photons, corners_px, fitter)
    found = _measurements(spots, spline, camera, fitter.misfit)
    found["saturated"] = camera.saturated(boxes_adu.max(axis=(1, 2)))
    fits = to_fits(found, spline, fitter.misfit)
    for box in np.flatnonzero(spots["at_rim"] | (fits["flags"] & (_UNSURE | Flag.SATURATED) > 0)):
        others = replace(fitter, grid=fitter.grid and fitter.grid.seen_from(*corners_px[box])).fit(
            boxes_adu[box]
        )
        if len(others):
            fits[box] = others[np.argmax(others["photons"] / others["crlb_photons"])]
    return fits
