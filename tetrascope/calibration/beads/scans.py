"""A bead scan as the analysis sees it: frames of one channel, grouped into planes of known z."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.sampling import spaced_indices
from tetrascope.psf.camera import CameraModel
from tetrascope.roi import Origin


@dataclass(frozen=True)
class Plane:
    frames: tuple[int, ...]
    z_um: float  # of a fixed bead, from the middle of the calibration scan
    commanded_z_um: float | None = None
    time_s: float | None = None


@dataclass(frozen=True)
class BeadScan:
    read: Callable[[int], np.ndarray]  # one frame, in ADU
    planes: tuple[Plane, ...]
    middle_stage_um: float = 0.0
    validation: tuple[Plane, ...] = ()
    revisit: Plane | None = None  # one of `planes` again, after them all
    dark_frames: tuple[int, ...] = ()
    corner_px: Origin = (0, 0)  # (x, y) of its first pixel, in the channel's image of the first scan
    is_placed: bool = True  # False if that is only assumed, of a scan that was cropped otherwise

    def burst(
        self, frames: tuple[int, ...], crop: tuple[slice, slice] = (slice(None), slice(None))
    ) -> np.ndarray:
        return np.array([self.read(index)[crop] for index in frames])

    def thinned(self, most_planes: int) -> "BeadScan":
        return replace(
            self, planes=tuple(self.planes[i] for i in spaced_indices(len(self.planes), most_planes))
        )

    def without(self, z_um: list[float]) -> "BeadScan":
        return replace(self, planes=tuple(plane for plane in self.planes if plane.z_um not in z_um))

    def own(self, camera: CameraModel) -> CameraModel:
        """With the part of any maps that lies under this scan."""
        return camera.under(self.corner_px, self.read(0).shape) if camera.map_shape else camera

    @property
    def z_um(self) -> np.ndarray:
        return np.array([plane.z_um for plane in self.planes])
