"""Simulated specimens. Each gives its emitters at a time: rows of (x, y, z in µm, photons per second).

One with a `glow(shape, time_s)` also gives a background, in photons per µm² and second. One with
an `expose`, as StainedSlide has, is told of each frame's light.
"""

from collections.abc import Callable

import numpy as np

from tetrascope.errors import InputError
from tetrascope.simulation import BEAD_PHOTONS, FRAME_S
from tetrascope.simulation.cell import Cell
from tetrascope.simulation.photophysics import StainedSlide

Sample = Callable[[float], np.ndarray]

_BEAD_JITTER_UM = 0.45  # from the grid, so that beads lie anywhere within a pixel
_BEAD_Z_SPREAD_UM = 0.01
_DIMMER_BEADS = (0.6, 0.9)  # against the one brightest
_BLEACHING_S = (600, 1200)  # slow against a scan
_OFF_CENTRE = 0.1  # of the field, at most
_WALL_UM = 2.5  # keeps a particle within a 6 µm tetrapod's range


class Beads:
    """Bleaching beads on the coverslip, one near the middle of each cell of a grid."""

    def __init__(
        self,
        rng: np.random.Generator,
        field_um: np.ndarray,
        cell_um: float = 11.5,
        photons: float = BEAD_PHOTONS,
    ) -> None:
        cells = np.maximum(field_um // cell_um, 1).astype(int)
        grid = np.stack(np.meshgrid(*map(np.arange, cells)), axis=-1).reshape(-1, 2)
        xy_um = (grid + 0.5) * field_um / cells + rng.uniform(-_BEAD_JITTER_UM, _BEAD_JITTER_UM, grid.shape)
        brightness = np.append(1, rng.uniform(*_DIMMER_BEADS, len(grid) - 1))[rng.permutation(len(grid))]
        self.emitters = np.column_stack(
            [xy_um, rng.normal(0, _BEAD_Z_SPREAD_UM, len(grid)), brightness * photons / FRAME_S]
        )
        self.bleaching_s = rng.uniform(*_BLEACHING_S, len(grid))

    def __call__(self, time_s: float) -> np.ndarray:
        return np.column_stack(
            [self.emitters[:, :3], self.emitters[:, 3] * np.exp(-time_s / self.bleaching_s)]
        )


def sparse_beads(rng: np.random.Generator, field_um: np.ndarray) -> Beads:
    """One bead in view, somewhere near the middle."""
    beads = Beads(rng, field_um, cell_um=float(field_um.max()))
    beads.emitters[:, :2] += rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, 2) * field_um
    return beads


class BlinkingHelix:
    """Molecules on a helix 4 µm deep, a few of them lit in each frame."""

    def __init__(
        self, rng: np.random.Generator, field_um: np.ndarray, lit: float = 4, photons: float = 5000
    ) -> None:
        self._seed, self._field_um, self._lit, self._rate = (
            int(rng.integers(2**32)),
            field_um,
            lit,
            photons / FRAME_S,
        )

    def __call__(self, time_s: float) -> np.ndarray:
        rng = np.random.default_rng([self._seed, int(time_s / FRAME_S)])
        along = rng.uniform(0, 1, rng.poisson(self._lit))
        turn = 2 * np.pi * 2.5 * along
        x, y = 0.15 + 0.7 * along + 0.08 * np.cos(turn), 0.5 + 0.3 * np.sin(turn)
        return np.column_stack(
            [x * self._field_um[0], y * self._field_um[1], 2 * np.cos(turn), np.full(len(x), self._rate)]
        )


class DiffusingParticle:
    """A Brownian particle that starts mid-field and is reflected 2.5 µm either side of there."""

    def __init__(
        self, rng: np.random.Generator, field_um: np.ndarray, um2_per_s: float = 0.05, photons: float = 10_000
    ) -> None:
        self._rng, self._start_um, self._rate = rng, np.append(field_um / 2, 0), photons / FRAME_S
        self._step_um, self._path_um = np.sqrt(2 * um2_per_s * FRAME_S), np.zeros((1, 3))

    def __call__(self, time_s: float) -> np.ndarray:
        step = int(time_s / FRAME_S)
        while len(self._path_um) <= step:
            walk_um = np.cumsum(self._rng.normal(0, self._step_um, (4096, 3)), axis=0)
            self._path_um = np.vstack([self._path_um, self._path_um[-1] + walk_um])
        folded_um = abs((self._path_um[step] - _WALL_UM) % (4 * _WALL_UM) - 2 * _WALL_UM) - _WALL_UM
        return np.append(self._start_um + folded_um, self._rate)[None]


SAMPLES: dict[str, Callable[[np.random.Generator, np.ndarray], Sample]] = {
    "beads": Beads,
    "sparse": sparse_beads,
    "blinking": BlinkingHelix,
    "diffusing": DiffusingParticle,
    "cell": Cell,
    "dstorm": StainedSlide,
}


def check_sample(name: str) -> None:
    """Raise InputError unless it is one of SAMPLES."""
    if name not in SAMPLES:
        raise InputError(f"There is no simulated sample {name!r}. Choose one of {', '.join(SAMPLES)}.")
