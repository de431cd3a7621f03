"""A cell's own glow: structure at several scales within its outline, bleaching as time passes."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

_GRID_UM = 0.1  # well below the finest structure
_EDGE_UM = 0.3  # over which the glow fades at the cell's outline
# Each part: its scale in µm, its contrast as the spread of its logarithm, its photons per µm² and second
# at first, and its bleaching time in s. Together they are about 25 photons in a 120 nm pixel in 50 ms.
_PARTS = (
    (3.0, 0.3, 12_000, np.inf),  # what is out of focus, and replenished
    (1.0, 0.5, 14_000, 120.0),  # organelles
    (0.35, 0.7, 9_000, 40.0),  # granules, which bleach first
)


class Autofluorescence:
    """The glow of an elliptical cell. It follows neither the focus nor the drift.

    Parameters
    ----------
    rng
        Draws the structure.
    field_um, middle_um, radii_um
        The field's size, and the cell's middle and half-axes, each as (x, y).
    """

    def __init__(
        self, rng: np.random.Generator, field_um: np.ndarray, middle_um: np.ndarray, radii_um: np.ndarray
    ) -> None:
        y_um, x_um = _GRID_UM * (np.indices(np.ceil(field_um[::-1] / _GRID_UM).astype(int)) + 0.5)
        radius = np.hypot((x_um - middle_um[0]) / radii_um[0], (y_um - middle_um[1]) / radii_um[1])
        inside = expit((1 - radius) * radii_um.mean() / _EDGE_UM)
        self._parts = np.array(
            [
                rate * inside * _mottle(rng, inside.shape, scale_um, spread)
                for scale_um, spread, rate, _ in _PARTS
            ]
        )
        self._bleaching_s = np.array([bleaching_s for *_, bleaching_s in _PARTS])
        self._resampled: dict[tuple[int, ...], np.ndarray] = {}

    def __call__(self, shape: tuple[int, ...], time_s: float) -> np.ndarray:
        """Photons per µm² and second, on a grid `[y, x]` of this shape that spans the field."""
        if shape not in self._resampled:
            factors = (1, *np.divide(shape, self._parts.shape[1:]))
            self._resampled[shape] = ndimage.zoom(
                self._parts, factors, order=1, mode="nearest", grid_mode=True
            )
        return np.einsum("p,pyx->yx", np.exp(-time_s / self._bleaching_s), self._resampled[shape])


def _mottle(rng: np.random.Generator, shape: tuple[int, ...], scale_um: float, spread: float) -> np.ndarray:
    """A log-normal random field with a mean of 1."""
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), scale_um / _GRID_UM, mode="wrap")
    field = np.exp(spread * (smooth - smooth.mean()) / smooth.std())
    return field / field.mean()
