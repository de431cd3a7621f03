"""A PSF that changes over the field: splines at the nodes of a square lattice, blended in between."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tetrascope.psf.spline import PAD_PX, PsfSpline, kept_with_spline


@dataclass(frozen=True, eq=False)
class Nodes:
    """Splines on the same knots, row by row."""

    splines: tuple[PsfSpline, ...]

    @cached_property
    def table(self) -> np.ndarray:
        """The kernels' layout, `[node, z, half-pixel row, x phase, column]`."""
        planes, side, _ = self.splines[0].knots.shape
        table = np.zeros(
            (len(self.splines), planes, side + 4 * PAD_PX - 1, 2, side // 2 + 2 * PAD_PX), np.float32
        )
        for node, spline in zip(
            table[:, :, 2 * PAD_PX : 2 * PAD_PX + side, :, PAD_PX:], self.splines, strict=True
        ):
            node[..., 0, : side // 2 + 1], node[..., 1, : side // 2] = (
                spline.knots[..., ::2],
                spline.knots[..., 1::2],
            )
        return table

    def __getstate__(self) -> dict[str, object]:
        return {"splines": self.splines}  # workers rebuild the rest


@dataclass(frozen=True, eq=False)
class SplineGrid:
    """Places are (x, y), as pixel indices of the frame. Beyond the outer nodes the PSF stays the same."""

    nodes: Nodes
    counts: tuple[int, int] = (1, 1)
    first_px: tuple[float, float] = (0.0, 0.0)
    spacing_px: tuple[float, float] = (1.0, 1.0)

    @cached_property
    def lattice(self) -> np.ndarray:
        """For the kernels: `[axis, (first, spacing, count)]`."""
        return np.column_stack([self.first_px, self.spacing_px, self.counts]).astype(float)

    def seen_from(self, x_px: float, y_px: float) -> "SplineGrid":
        """For the part of the frame that starts there."""
        return replace(self, first_px=(self.first_px[0] - x_px, self.first_px[1] - y_px))

    def nearest(self, places_px: np.ndarray) -> np.ndarray:
        """The node for each of `[..., (x, y)]`."""
        first, spacing, counts = self.lattice.T
        steps = np.clip(np.rint((places_px - first) / spacing), 0, counts - 1).astype(int)
        return steps[..., 1] * self.counts[0] + steps[..., 0]


@kept_with_spline
def uniform_grid(spline: PsfSpline) -> SplineGrid:
    return SplineGrid(Nodes((replace(spline),)))  # a copy, or the cache would keep its own key alive
