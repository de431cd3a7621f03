"""A frame as the fitter takes it: photons, and which of them can be used."""

import numpy as np

from tetrascope.localization.background import halved
from tetrascope.localization.kernels.render import LEAST_MEAN
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.spikes import mask_spikes
from tetrascope.psf.camera import CameraModel

_DARKEST_SHARE = 0.03  # of the frame; no pixel is weighted as if it had under half of what they have
_SAMPLES = 2000  # of a frame, which is enough to find them


class Exposure:
    """Images have spare columns, and include the floor: photons whose shot noise equals the read noise."""

    def __init__(
        self,
        images: np.ndarray,
        floor: np.ndarray,
        excess_noise: float,
        saturated: np.ndarray,
        has_gaps: bool,
    ) -> None:
        """`images` are the photons, and 1 / excess noise where they are usable."""
        self.data, self.usable = images
        self.shape = len(self.data), self.data.shape[1] - RUN_PX
        self.excess_noise, self.floor, self.saturated = excess_noise, floor, saturated
        self._gaps = np.nonzero(self.usable[:, :-RUN_PX] == 0) if has_gaps else None
        half, half_shape = halved(self.data, self.shape)
        coarse, (_, width) = halved(half, half_shape)
        levels = np.sort(coarse[:: 1 + coarse.size // _SAMPLES, :width], axis=None)
        self.lowest = max(float(levels[int(_DARKEST_SHARE * len(levels))]) / 2, LEAST_MEAN)
        self.typical = max(float(levels[len(levels) // 2]), LEAST_MEAN)
        self.halved_variance = np.float32(excess_noise) * np.maximum(half, np.float32(self.lowest))

    @classmethod
    def of(cls, frame_adu: np.ndarray, camera: CameraModel, images: np.ndarray) -> "Exposure":
        """`images` is room for two, with zeros in the spare columns."""
        floor, saturated = np.asarray(camera.floor_photons, np.float32), camera.saturated(frame_adu)
        photons, usable = images[..., :-RUN_PX]
        camera.photons(frame_adu, out=photons)
        usable[:] = 1 / camera.excess_noise
        if has_gaps := bool(saturated.any()):
            usable[saturated] = 0
        has_gaps |= mask_spikes(*images, frame_adu.shape[1], camera.excess_noise, camera.spike_ratio) > 0
        photons += floor
        return cls(images, floor, camera.excess_noise, saturated, has_gaps)

    def prepare_rest(self, rest: np.ndarray, background: np.ndarray) -> None:
        """For smoothing the data less the light: gaps get the background so far, an uneven floor goes."""
        if self._gaps:
            rest[self._gaps] = background[self._gaps]
        if self.floor.ndim:
            rest[:, :-RUN_PX] -= self.floor

    def restore_floor(self, *images: np.ndarray) -> None:
        """To images that come of `prepare_rest`."""
        for image in images if self.floor.ndim else ():
            image[:, :-RUN_PX] += self.floor

    def _pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = (
            np.rint(at).astype(int).clip(0, n - 1) for at, n in zip((y, x), self.shape, strict=True)
        )
        return rows, columns

    def without_floor(self, image: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An image's photons at some places."""
        pixels = self._pixels(x, y)
        return image[pixels] - (self.floor[pixels] if self.floor.ndim else self.floor)

    def photons(self, image: np.ndarray) -> np.ndarray:
        """An image without its spare columns and its floor."""
        return image[:, :-RUN_PX] - self.floor

    def is_saturated_near(self, x: np.ndarray, y: np.ndarray, reach_px: int) -> np.ndarray:
        if not self._gaps:
            return np.zeros(len(x), bool)
        return np.array(
            [
                self.saturated[max(i - reach_px, 0) : i + reach_px, max(j - reach_px, 0) : j + reach_px].any()
                for i, j in zip(*self._pixels(x, y), strict=True)
            ],
            bool,
        )
