"""Every emitter in a frame: detect in the residual, refit together, keep what the likelihood supports."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.localization import FALSE_ALARMS_PER_FRAME, crowd, kernel
from tetrascope.localization.background import smooth_part
from tetrascope.localization.detection import matched_filters, threshold_sigma
from tetrascope.localization.joint import JointSystem
from tetrascope.localization.kernel import BACKGROUND, LANES, PHOTONS, X, Y, Z
from tetrascope.localization.kernels.spikes import mask_spikes
from tetrascope.localization.results import (
    CLUTTER,
    CONVERGED,
    CROWDING,
    MARGIN,
    ROW_LENGTH,
    SATURATED,
    VARIANCE,
    to_fits,
)
from tetrascope.localization.rivals import fine_filters
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline, bin_pixels

TILE_PX = 640  # larger frames are fitted in overlapping tiles, which bounds the joint system
_BEYOND_PX = 2.0  # emitters further outside the frame are modelled, for their light, but are not in the field
_MAX_EMITTERS = 500  # in one tile
_QUICK_STEPS = 5  # between rounds of detection, where wrong emitters may still be in the way
_MAX_JOINT_STEPS = 25
_COARSE_SEARCH = 0.7  # the share of its signal-to-noise that an emitter keeps on the filters' coarse grid


@dataclass(frozen=True)
class FrameFitter:
    spline: PsfSpline
    camera: CameraModel
    misfit: float = 0.0  # the model's relative error on the calibration bead
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME
    rounds: int = 10  # of detection; one finds only the emitters that stand out among their neighbours

    def fit(self, frame_adu: np.ndarray) -> np.ndarray:
        """A FIT row for each emitter."""
        level = threshold_sigma(self.spline, frame_adu.size, self.false_alarms_per_frame)
        found = []
        for (rows, top, bottom), (columns, left, right) in itertools.product(
            *map(self._tiles, frame_adu.shape)
        ):
            scene = _Scene(self, self.camera.cropped(rows, columns), frame_adu[rows, columns], level)
            emitters = scene.solve(self.rounds)
            emitters[:, [X, Y]] += columns.start, rows.start
            x, y = emitters[:, X], emitters[:, Y]
            found.append(emitters[(left <= x) & (x < right) & (top <= y) & (y < bottom)])
        return to_fits(np.concatenate(found), self.spline, self.camera.excess_noise, self.misfit)

    def explain(self, frame_adu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a frame of one tile or so: the fits, the model's photons, and the background among them."""
        scene = _Scene(
            self,
            self.camera,
            frame_adu,
            threshold_sigma(self.spline, frame_adu.size, self.false_alarms_per_frame),
        )
        fits = to_fits(scene.solve(self.rounds), self.spline, self.camera.excess_noise, self.misfit)
        return fits, scene.model[:, :-LANES] - scene.floor, scene.background[:, :-LANES] - scene.floor

    def cropped(self, rows: slice, columns: slice) -> "FrameFitter":
        """For that part of the frames."""
        return replace(self, camera=self.camera.cropped(rows, columns))

    def _tiles(self, size: int) -> list[tuple[slice, float, float]]:
        """Along one axis: slices of equal length, and the bounds of the emitters that each answers for."""
        margin = self.spline.width_px
        if size <= TILE_PX:
            return [(slice(0, size), -_BEYOND_PX, size + _BEYOND_PX)]
        count = math.ceil((size - 2 * margin) / max(TILE_PX - 2 * margin, margin))
        length = math.ceil((size - 2 * margin) / count) + 2 * margin
        starts = np.linspace(0, size - length, count).round().astype(int)
        bounds = [-_BEYOND_PX, *(starts[1:] + starts[:-1] + length) / 2, size + _BEYOND_PX]
        return [(slice(start, start + length), bounds[i], bounds[i + 1]) for i, start in enumerate(starts)]


class _Scene:
    """The state of one frame's fit: model = background + light."""

    def __init__(self, fitter: FrameFitter, camera: CameraModel, frame_adu: np.ndarray, level: float) -> None:
        self.spline, self.excess, self.level, self.misfit = (
            fitter.spline,
            camera.excess_noise,
            level,
            fitter.misfit,
        )
        self.saturated, self.floor = camera.saturated(frame_adu), np.asarray(camera.floor_photons, np.float32)
        self.spacing_px, (height, width) = 0.6 * self.spline.width_px, frame_adu.shape
        self.data, self.weight, self.background, self.model, self.light, self._scratch = np.zeros(
            (6, height, width + LANES), np.float32
        )
        self.images = self.data, self.model, self.weight
        photons, weight = camera.photons(frame_adu), (~self.saturated).astype(np.float32)
        mask_spikes(photons, weight, self.excess, camera.spike_ratio)
        np.add(photons, self.floor, out=self.data[:, :width])
        self.weight[:, :width] = weight
        # Bright emitters would raise the first surface under them and make it ring, even below zero.
        low, high = np.percentile(
            bin_pixels(photons[:: 1 + height // 96], 4) / 16 + self.floor.mean(), [3, 80]
        )
        self._lowest = np.float32(max(low / 2, kernel.LEAST_MEAN))
        np.minimum(
            self.data,
            np.float32(high + 4 * math.sqrt(self.excess * max(high, 1)) + self.floor.max()),
            out=self._scratch,
        )
        self._fit_background(self._scratch)
        self.rows, self.filters = np.zeros((0, ROW_LENGTH)), matched_filters(self.spline)
        self._psf = self.spline.table, self.spline.guide, fine_filters(self.spline)
        self._unsettled_px: np.ndarray | None = None
        self.clutter = np.ones(len(self.filters.z_knots))

    def solve(self, rounds: int) -> np.ndarray:
        for _ in range(rounds):
            before = self.rows.copy()
            if not self._detect():
                break
            self._settle(_QUICK_STEPS)
            for _ in range(2):
                if not self._reconsider():
                    break
                self._settle(_QUICK_STEPS)
            if before.shape == self.rows.shape and np.allclose(before[:, :3], self.rows[:, :3], atol=0.5):
                break  # what was found was pruned again
        if not self.rows[:, CONVERGED].all():
            self._settle(_MAX_JOINT_STEPS)
        if rounds == 1:  # no search has seen the final residual
            self.clutter[:] = 1
        return self._described()

    def _settle(self, steps: int) -> None:
        self._refit(steps)
        while self._prune():
            self._refit(steps)

    def _reconsider(self) -> bool:
        """Give emitters that could be misplaced another search. Returns whether any has moved."""
        contested = np.isfinite(self.rows[:, MARGIN]) | (self.rows[:, CROWDING] > 1.15)
        rows = self.rows[contested]
        crowd.reconsider(*self._psf, rows, self.images, self.light)
        moved = np.any(abs(rows[:, :3] - self.rows[contested, :3]) > 1)
        self.rows[contested, MARGIN] = rows[:, MARGIN]
        if moved:
            self.rows[contested] = rows
        return bool(moved)

    def _detect(self) -> bool:
        crowd.residuals(self.images, self.light, self.excess, False, self._scratch)
        whitened = self._scratch[:, :-LANES]
        candidates, self.clutter = self.filters.search(
            whitened, _COARSE_SEARCH * self.level, self._unsettled_px
        )
        # Near a much stronger peak the residual means little until that one is fitted.
        candidates = candidates[: 4 * _MAX_EMITTERS]
        candidates = candidates[~crowd.outshone(candidates, 3, 0.45, 0.6 * self.spline.width_px)]
        noise = math.sqrt(self.excess)
        # A candidate that has lost much of its score to emitters adopted before it waits for the next round.
        candidates[:, 3] = noise * np.maximum(0.6 * candidates[:, 3], _COARSE_SEARCH * self.level)
        # What the model gets wrong about an emitter must not become a second emitter.
        limits = self.level * noise, 0.1 + self.misfit
        new = crowd.adopt(*self._psf, candidates, self.images, self.light, limits)
        before, rows = len(self.rows), np.concatenate([self.rows, new])[:_MAX_EMITTERS]
        self.rows = rows[(np.arange(len(rows)) < before) | ~self._is_artefact(rows)]
        self._unsettled_px = self.rows[:, [X, Y]]  # elsewhere the residual stays as it was just searched
        return len(self.rows) > before

    def _is_artefact(self, rows: np.ndarray) -> np.ndarray:
        """The model's errors on a bright emitter would pass for faint neighbours."""
        return crowd.outshone(rows, PHOTONS, 0.02 + self.misfit, float(self.spline.width_px))

    def _refit(self, steps: int) -> None:
        """Fisher scoring on all emitters at once, in turn with the background."""
        table, rows, count = self.spline.table, self.rows, len(self.rows)
        anchors, patches = rows.copy(), np.empty((count, *kernel.new_patch(table).shape), np.float32)
        pace, last, uneven = np.ones((count, 1)), np.zeros((count, 5)), False
        for step_number in range(steps):
            self._update_model(anchors, patches, background=step_number % 2 == 0 or uneven)
            if not count:
                return
            system = JointSystem(*crowd.joint_equations(table, rows, anchors, patches, self.images))
            step, before = system.step * [1, 1, 1, 1, 0], rows[:, :5].copy()
            # Far from a good model the scoring steps overshoot: slow each emitter that turns back.
            turned = np.sum(step * last, axis=1) < -0.3 * np.sum(last**2, axis=1)
            pace, last = np.where(turned[:, None], pace / 2, np.minimum(1.3 * pace, 1)), step
            crowd.step_all(table, rows, pace * step * system.unit, anchors)
            moved = np.sum(((rows[:, :5] - before) / system.unit) ** 2, axis=1) / self.excess
            rows[:, CONVERGED] = moved < 1
            # Under a bright emitter the background takes longer to settle than the emitter does.
            uneven = step_number < 4 and abs(system.step[:, BACKGROUND]).max() > 5 * math.sqrt(self.excess)
            if step_number and moved.max() < 0.3 and not uneven:
                break
        else:
            self._update_model(anchors, patches, background=True)
        variance, rows[:, CROWDING] = system.uncertainties()
        rows[:, VARIANCE : VARIANCE + 4] = variance[:, :4]
        rows[:, BACKGROUND] = (system.step * system.unit)[:, BACKGROUND]  # what the surface misses here

    def _update_model(self, anchors: np.ndarray, patches: np.ndarray, background: bool) -> None:
        crowd.render_all(self.spline.table, self.rows, anchors, patches, self.light)
        crowd.add_wings(self.spline.wing_table, self.rows, anchors, self.light)
        np.add(self.background, self.light, out=self.model)
        if background:
            crowd.residuals(self.images, self.light, self.excess, True, self._scratch)
            self._fit_background(self._scratch)

    def _fit_background(self, image: np.ndarray) -> None:
        """The camera's floor is part of the background, but it need not be smooth."""
        if self.floor.ndim:
            image = image - kernel.padded(self.floor)
        smooth_part(image, self.spacing_px, LANES, out=self.background)
        if self.floor.ndim:
            self.background[:, :-LANES] += self.floor
        np.maximum(self.background, self._lowest, out=self.background)
        np.add(self.background, self.light, out=self.model)

    def _prune(self) -> bool:
        """Drop emitters whose light is no longer significant: of close ones only the
        weakest, as it may be a split.
        """
        rows = self.rows
        strength = rows[:, PHOTONS] / np.sqrt(self.excess * rows[:, VARIANCE + PHOTONS])
        distance_px = np.hypot(rows[:, X] - rows[:, X, None], rows[:, Y] - rows[:, Y, None])
        strength[self._is_artefact(rows)] = 0
        has_weaker = (strength < strength[:, None]) & (distance_px < self.spline.width_px / 8)
        drop = ~(strength > 0.9 * self.level) & ~has_weaker.any(axis=1)
        self.rows = rows[~drop]
        return bool(drop.any())

    def _described(self) -> np.ndarray:
        rows, (height, width) = self.rows, self.saturated.shape
        y, x = (
            np.clip(np.rint(rows[:, axis]), 0, size - 1).astype(int)
            for axis, size in ((Y, height), (X, width))
        )
        rows[:, BACKGROUND] += self.background[y, x] - (self.floor[y, x] if self.floor.ndim else self.floor)
        rows[:, CLUTTER] = 0.8 * self.level * np.interp(rows[:, Z], self.filters.z_knots, self.clutter)
        if self.saturated.any():
            reach = self.spline.width_px // 2
            for row, i, j in zip(rows, y, x, strict=True):
                row[SATURATED] = self.saturated[
                    max(i - reach, 0) : i + reach, max(j - reach, 0) : j + reach
                ].any()
        return rows
