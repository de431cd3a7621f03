"""From camera counts to data that a Poisson likelihood describes."""

from dataclasses import dataclass, field, replace

import numpy as np

from tetrascope.errors import InputError
from tetrascope.roi import Origin


@dataclass(frozen=True, eq=False)
class CameraModel:
    """Counts have mean `offset + gain × photons` and variance `excess × gain² × photons + read²`.

    Each of offset, gain and read noise is one number, or for an sCMOS a map `[y, x]`.
    """

    offset_adu: float | np.ndarray
    adu_per_photon: float | np.ndarray
    read_noise_adu: float | np.ndarray = 0.0
    excess_noise: float = 1.0  # 2 for an EMCCD
    saturation_adu: float | None = None
    spike_ratio: float = 2.0  # optics cannot make a pixel this many times as bright as its neighbours
    sources: dict[str, str] = field(default_factory=dict)  # for each field: settings, measured, estimated...
    corner_px: Origin = (0, 0)  # (x, y) of the maps' first pixel, in the channel's image of the first scan

    @property
    def floor_photons(self) -> float | np.ndarray:
        """Read noise as the shot noise of so many more photons. Data and model both get them added."""
        return (self.read_noise_adu / self.adu_per_photon) ** 2 / self.excess_noise

    @property
    def map_shape(self) -> tuple[int, ...]:
        """The maps' shape, or () if there are none."""
        return np.broadcast_shapes(*map(np.shape, self._per_pixel().values()))

    def photons(self, counts_adu: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        photons = np.subtract(counts_adu, self.offset_adu, out=out, dtype=np.float32)
        photons *= np.float32(1) / np.asarray(self.adu_per_photon, np.float32)
        return photons

    def counts_adu(self, photons: np.ndarray) -> np.ndarray:
        """The inverse of `photons`."""
        return photons * self.adu_per_photon + self.offset_adu

    def saturated(self, counts_adu: np.ndarray) -> np.ndarray:
        integer = np.issubdtype(counts_adu.dtype, np.integer)
        ceiling = np.iinfo(counts_adu.dtype).max if integer else np.inf
        return counts_adu >= min(self.saturation_adu or ceiling, ceiling)

    def cropped(self, rows: slice, columns: slice) -> "CameraModel":
        maps = {name: value[rows, columns] for name, value in self._per_pixel().items() if np.ndim(value)}
        return replace(self, **maps)

    def under(self, corner_px: Origin, shape: tuple[int, ...]) -> "CameraModel":
        """For images of a shape whose corner lies there. Raises InputError if they reach beyond the maps."""
        if not self.map_shape:
            return self
        top, left = start = np.subtract(corner_px, self.corner_px)[::-1]
        if min(start) < 0 or np.any(start + shape > self.map_shape):
            raise InputError(
                f"The camera maps are {self.map_shape} pixels, and frames of {shape} that start at their "
                f"column {left} and row {top} reach beyond them. Check the origin, or calibrate with maps "
                "of the whole chip."
            )
        own = self.cropped(slice(top, top + shape[0]), slice(left, left + shape[1]))
        return replace(own, corner_px=corner_px)

    def typical(self) -> "CameraModel":
        """With each map replaced by its median, for cut-outs whose place on the sensor is not known."""
        medians: dict = {name: float(np.median(value)) for name, value in self._per_pixel().items()}
        return replace(self, **medians)

    def _per_pixel(self) -> dict:
        return {name: getattr(self, name) for name in ("offset_adu", "adu_per_photon", "read_noise_adu")}
