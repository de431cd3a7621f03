"""Fitting cut-outs that hold one emitter each, with no start given."""

import numpy as np

from tetrascope.localization import kernel
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.kernel import BACKGROUND, LANES, X, Y, Z, compiled
from tetrascope.localization.results import (
    CONVERGED,
    LIGHT,
    MARGIN,
    PEARSON,
    PIXELS,
    ROW_LENGTH,
    SATURATED,
    VARIANCE,
    Flag,
    to_fits,
)
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline, bin_pixels, kept_with_spline, unit_vectors

_STEPS_EACH_WAY = 2
_UNSURE = Flag.NOT_CONVERGED | Flag.POOR_FIT | Flag.OUT_OF_RANGE | Flag.FAINT


class _TemplateBank:
    """Binned images of an emitter at each z and at a few places around a box's centre."""

    def __init__(self, spline: PsfSpline, shape: tuple[int, int]) -> None:
        self.binning = 2 if min(shape) >= 24 else 1
        self.z_knots = spline.spread_knots(0.85).astype(float)
        offsets = self.binning * np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
        self.y_px, self.x_px = ((n - 1) / 2 + offsets for n in shape)
        planes = np.pad(spline.planes[self.z_knots.astype(int)], [(0, 0), (1, 1), (1, 1)])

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


@compiled
def _peak(scores: np.ndarray, at: int, places: np.ndarray) -> float:
    """The place of a maximum, refined by a parabola through its neighbours."""
    if at == 0 or at == len(scores) - 1:
        return places[at]
    shift = (
        0.5 * (scores[at + 1] - scores[at - 1]) / (2 * scores[at] - scores[at - 1] - scores[at + 1] + 1e-9)
    )
    return places[at] + abs(shift) * (places[at + 1 if shift > 0 else at - 1] - places[at])


@compiled
def _fit_boxes(
    table: np.ndarray, guide: np.ndarray, boxes: np.ndarray, scores: np.ndarray, grid: tuple, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Kernel rows, and for each whether the best template lay at the rim of the places searched."""
    count, height, width = boxes.shape
    data, base = np.zeros((height, width + LANES), np.float32), np.zeros((height, width + LANES), np.float32)
    weight = np.zeros((height, width + LANES), np.float32)
    rows, at_rim = np.zeros((count, ROW_LENGTH)), np.zeros(count, np.bool_)
    patch, work, images = kernel.new_patch(table), np.zeros((6, 6, 6)), (data, base, weight)
    places = len(grid[X])
    for box in range(count):
        level = 0.0
        for i in range(height):
            source, target, used = boxes[box, i], data[i], weight[i]
            for j in range(width):
                target[j], used[j] = source[j] + np.float32(floor), 1
            level += (target[0] + target[width - 1]) / (2 * height)
        base.fill(max(level, kernel.LEAST_MEAN))
        best, row = scores[box].argmax(), rows[box]
        k, i, j = best // places**2, best // places % places, best % places
        at_rim[box] = min(i, j) == 0 or max(i, j) == places - 1
        row[X], row[Y] = (
            _peak(scores[box, k, i].copy(), j, grid[X]),
            _peak(scores[box, k, :, j].copy(), i, grid[Y]),
        )
        row[Z] = _peak(scores[box, :, i, j].copy(), k, grid[Z])
        window = kernel.window_around(table, row[X], row[Y], data)
        kernel.start_brightness(table, row, window, patch, images)
        _, row[CONVERGED], row[MARGIN] = kernel.fit_emitter(
            table, guide, row, window, patch, images, work, 0.0
        )
        row[LIGHT], row[PIXELS] = kernel.light_seen(window, patch, weight)
        row[BACKGROUND] += base[0, 0] - floor
        row[PEARSON] = work[0, 5, 5]
        for a in range(4):
            row[VARIANCE + a] = work[1, a, a]
    return rows, at_rim


def fit_boxes(boxes_adu: np.ndarray, spline: PsfSpline, camera: CameraModel, misfit: float) -> np.ndarray:
    """One FIT row a box. Boxes that the quick search does not settle get the search that whole frames get."""
    bank = _bank(spline, boxes_adu.shape[1:])
    photons = camera.photons(boxes_adu)
    if not np.issubdtype(boxes_adu.dtype, np.integer):
        photons[~np.isfinite(photons)] = 0
    grid = bank.x_px, bank.y_px, bank.z_knots
    rows, at_rim = _fit_boxes(
        spline.table, spline.guide, photons, bank.scores(photons), grid, float(camera.floor_photons)
    )
    rows[:, SATURATED] = camera.saturated(boxes_adu.max(axis=(1, 2)))
    fits = to_fits(rows, spline, camera.excess_noise, misfit)
    for box in np.flatnonzero(at_rim | (fits["flags"] & (_UNSURE | Flag.SATURATED) > 0)):
        found = FrameFitter(spline, camera, misfit).fit(boxes_adu[box])
        if len(found):
            fits[box] = found[np.argmax(found["photons"] / found["crlb_photons"])]
    return fits
