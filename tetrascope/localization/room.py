"""The memory that a frame is fitted in. Using it again is far quicker than asking the system for more."""

import numpy as np

from tetrascope.localization.background import Background
from tetrascope.localization.detection import FrameSearch, NearSearches
from tetrascope.localization.kernels.render import new_patches, new_rows
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.state import LAYERS
from tetrascope.psf.grid import SplineGrid, uniform_grid
from tetrascope.psf.spline import PsfSpline


class Room:
    """For frames of one shape, one at a time."""

    def __init__(self, spline: PsfSpline, shape: tuple[int, ...], grid: SplineGrid | None = None) -> None:
        """`spline` is the PSF, or with a `grid` a typical one."""
        height, width = shape
        self.spline, self.grid, self.shape = spline, grid or uniform_grid(spline), (height, width)
        images = np.zeros((5, height, width + RUN_PX), np.float32)
        self.exposure, (self.residual, self.weight, self.background) = images[:2], images[2:]
        self.field, self.search = Background(self.shape), FrameSearch(spline, self.grid, self.shape)
        self.near, self.rows = NearSearches(spline, self.grid, self.shape), new_rows(spline.width_px)
        self.cells = np.zeros([size // (spline.width_px + RUN_PX) + 1 for size in shape], np.intp)
        self.patches = new_patches(0, LAYERS, spline.width_px)

    def make_patches(self, count: int, in_use: np.ndarray) -> None:
        """At least so many, keeping some."""
        if count > len(self.patches):
            old, self.patches = self.patches, new_patches(3 * count // 2, LAYERS, self.spline.width_px)
            self.patches[in_use] = old[in_use]
