"""Steering one bead across the image with the XY stage, whose direction and scale are learnt on the way."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tetrascope.acquisition.xy_stage import XYStage
from tetrascope.crops import crop_around

_PROBE_BOXES = 0.25  # the first steps: well short of halfway to a neighbour of an isolated bead
_SEARCH_BOXES = 0.4  # around where the bead should be
_LEAST_LIKENESS = 0.5  # the correlation of a bead with its own first image; noise stays far below
_LEAST_RESPONSE = 0.3  # of the nominal scale: below it the image did not follow the stage
_ARRIVED_BOXES = 0.05  # near enough, and more than a stage's backlash
_MOST_MOVES = 10  # each may double the distance covered, so these cross any sensor


class LostError(Exception):
    """The bead cannot be followed. The text says why."""


class BeadFollower:
    """Places are (x, y) in pixels of the images that `look` takes."""

    def __init__(
        self, stage: XYStage, look: Callable[[], np.ndarray], bead_px: np.ndarray, box: int, pixel_um: float
    ) -> None:
        self._stage, self._look, self._box = stage, look, box
        image = _cleaned(look())
        crop = crop_around((int(bead_px[1]), int(bead_px[0])), box, image.shape)
        self._template = image[crop] - image[crop].mean()
        self._corner_px = bead_px - (crop[1].start, crop[0].start)  # of the bead, in the template
        self._stage_um, self._seen_px = [np.array(stage.measure_um())], [np.asarray(bead_px, float)]
        for axis in np.eye(2):
            self._probe(axis * _PROBE_BOXES * box * pixel_um)
        if not np.linalg.svd(self.px_per_um, compute_uv=False).min() * pixel_um > _LEAST_RESPONSE:
            raise LostError(f"the image does not move with {stage.label} along both of its axes")

    @property
    def px_per_um(self) -> np.ndarray:
        """The matrix from a move of the stage to the image's, fitted to all moves so far."""
        stage_um, seen_px = np.array(self._stage_um), np.array(self._seen_px)
        return np.linalg.lstsq(stage_um - stage_um.mean(axis=0), seen_px - seen_px.mean(axis=0))[0].T

    @property
    def bead_px(self) -> np.ndarray:
        return self._seen_px[-1]

    @property
    def has_travelled(self) -> bool:
        """Far enough for backlash not to matter to `px_per_um`."""
        return bool(np.ptp(self._seen_px, axis=0).min() > self._box)

    def bring_to(self, target_px: np.ndarray) -> None:
        """Or as near as the stage's limits allow. No move is much longer than those that it is judged by."""
        for _ in range(_MOST_MOVES):
            step_px = target_px - self.bead_px
            longest_px = np.linalg.svd(self._seen_px - np.mean(self._seen_px, axis=0), compute_uv=False).min()
            step_px *= min(1, 2 * max(longest_px, _PROBE_BOXES * self._box) / (np.hypot(*step_px) + 1e-9))
            to_um = self._stage_um[-1] + np.linalg.solve(self.px_per_um, step_px)
            to_um = to_um.clip(self._stage.low_um, self._stage.high_um)
            step_px = self.px_per_um @ (to_um - self._stage_um[-1])
            if np.hypot(*step_px) < _ARRIVED_BOXES * self._box:
                return
            self._go(to_um, self.bead_px + step_px)

    def _probe(self, step_um: np.ndarray) -> None:
        """Each probe starts from the first place, toward the side that has more room."""
        start_um, stage = self._stage_um[0], self._stage
        ends_um = [(start_um + sign * step_um).clip(stage.low_um, stage.high_um) for sign in (1, -1)]
        self._go(max(ends_um, key=lambda end_um: round(np.hypot(*end_um - start_um), 3)), self._seen_px[0])

    def _go(self, to_um: np.ndarray, expected_px: np.ndarray) -> None:
        stage_um = np.array(self._stage.move_to(*to_um))
        self._seen_px.append(self._find(_cleaned(self._look()), expected_px))
        self._stage_um.append(stage_um)

    def _find(self, image: np.ndarray, expected_px: np.ndarray) -> np.ndarray:
        """By normalized cross-correlation, since the light is seldom even across the field."""
        from scipy import signal  # it loads scipy.stats: a quarter of the start-up

        reach, template = round(_SEARCH_BOXES * self._box), self._template
        margin = self._box + reach  # so that the window may overhang the frame
        left, top = np.rint(expected_px - self._corner_px).astype(int) - reach
        window = np.pad(image, margin, mode="median")[
            top + margin : top + margin + template.shape[0] + 2 * reach,
            left + margin : left + margin + template.shape[1] + 2 * reach,
        ]
        ones = np.ones(template.shape)
        sums, squares = (signal.correlate(each, ones, "valid") for each in (window, window**2))
        spread = np.sqrt(np.maximum(squares - sums**2 / template.size, 0) * np.sum(template**2))
        likeness = signal.correlate(window, template, "valid") / (spread + 1e-6 * spread.max() + 1e-30)
        if not likeness.max() > _LEAST_LIKENESS:
            raise LostError("the bead was lost from view, perhaps bleached or out of focus")
        row, column = np.unravel_index(likeness.argmax(), likeness.shape)
        return np.array([left + column, top + row]) + self._corner_px


def _cleaned(image: np.ndarray) -> np.ndarray:
    """Without hot pixels, which stay behind, and the fine fringes, which change across the field."""
    return ndimage.gaussian_filter(ndimage.median_filter(image.astype(float), 3), 1.5)
