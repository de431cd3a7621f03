"""dSTORM in the simulated cell: labels that the activation laser switches on and the excitation bleaches."""

import numpy as np

from tetrascope.simulation import FRAME_S
from tetrascope.simulation.cell import (
    FIDUCIAL_PHOTONS,
    LABEL_LOG_SPREAD,
    LABEL_PHOTONS,
    MEAN_BLINK_FRAMES,
    Cell,
)

_DARK, _LIT, _BLEACHED = range(3)
# Chances in a frame. The excitation alone brings few labels back, and 20 mW of activation 4% of them.
_SPONTANEOUS, ACTIVATION_PER_MW = 2e-4, 2e-3
_BLEACHED_SHARE = 0.7  # of the blinks are their label's last
_FIRST_LIT_SHARE = 0.04  # a real sample starts with all, which would take minutes to draw
_LABELS_PER_UM2 = 7.0  # of the field: enough for a picture, and used up within a minute of computing


class Labels:
    """The states of a pool of dyes, a frame at a time."""

    def __init__(self, rng: np.random.Generator, count: int, per_mw: float = ACTIVATION_PER_MW) -> None:
        self._rng, self._per_mw = rng, per_mw
        self._states = np.where(rng.random(count) < _FIRST_LIT_SHARE, _LIT, _DARK)

    @property
    def lit(self) -> np.ndarray:
        return self._states == _LIT

    @property
    def left(self) -> int:
        return int(np.count_nonzero(self._states != _BLEACHED))

    def expose(self, excitation: float, activation_mw: float) -> None:
        """`excitation` is 1 at the usual power."""
        chance, was_lit = self._rng.random(len(self._states)), self.lit
        on = -np.expm1(-_SPONTANEOUS * excitation - self._per_mw * activation_mw)
        off = 1 - (1 - 1 / MEAN_BLINK_FRAMES) ** excitation
        self._states[(self._states == _DARK) & (chance < on)] = _LIT
        self._states[was_lit & (chance < off)] = _DARK
        self._states[was_lit & (chance < off * _BLEACHED_SHARE)] = _BLEACHED


class StainedCell:
    """A Cell whose labels answer to the light. Its drift and its glow begin with its first frame."""

    def __init__(self, rng: np.random.Generator, field_um: np.ndarray, corner_um: np.ndarray) -> None:
        self.cell, self._rng, self._corner_um = Cell(rng, field_um), rng, np.append(corner_um, 0)
        self.labels_um = rng.permutation(self.cell.labels_um)[: round(_LABELS_PER_UM2 * field_um.prod())]
        self.labels = Labels(rng, len(self.labels_um))
        self.has_fiducial = True
        self.first_s: float | None = None
        self._emitters = np.zeros((len(self.labels_um), 4))
        self._light_up(self.labels.lit, 0.0)

    def age_s(self, time_s: float) -> float:
        return 0.0 if self.first_s is None else time_s - self.first_s

    def expose(self, time_s: float, excitation: float, activation_mw: float) -> None:
        self.first_s = time_s if self.first_s is None else self.first_s
        was_lit = self.labels.lit
        self.labels.expose(excitation, activation_mw)
        self._light_up(self.labels.lit & ~was_lit, self.age_s(time_s))

    def __call__(self, time_s: float) -> np.ndarray:
        fiducial_um = self.cell.fiducial_um + self._corner_um + self.cell.drift_um(self.age_s(time_s))
        fiducials = [np.append(fiducial_um, FIDUCIAL_PHOTONS / FRAME_S)] * self.has_fiducial
        return np.vstack([*fiducials, self._emitters[self.labels.lit]])

    def _light_up(self, which: np.ndarray, age_s: float) -> None:
        """Each holds still while it is lit, as in Cell."""
        self._emitters[which, :3] = self.labels_um[which] + self._corner_um + self.cell.drift_um(age_s)
        self._emitters[which, 3] = (
            LABEL_PHOTONS / FRAME_S * self._rng.lognormal(0, LABEL_LOG_SPREAD, which.sum())
        )


class StainedSlide:
    """A fresh StainedCell wherever the XY stage has moved by a field or so. It changes only when exposed."""

    def __init__(self, rng: np.random.Generator, field_um: np.ndarray) -> None:
        self._seed, self._field_um = int(rng.integers(2**32)), field_um
        self._cells: dict[tuple[int, ...], StainedCell] = {}
        self.in_view = self._cell_at(np.zeros(2))

    def expose(self, time_s: float, shift_um: np.ndarray, excitation: float, activation_mw: float) -> None:
        """One frame's light. `shift_um` is how far the XY stage has moved the image."""
        self.in_view = self._cell_at(shift_um)
        self.in_view.expose(time_s, excitation, activation_mw)

    def __call__(self, time_s: float) -> np.ndarray:
        return self.in_view(time_s)

    def glow(self, shape: tuple[int, ...], time_s: float) -> np.ndarray:
        return self.in_view.cell.glow(shape, self.in_view.age_s(time_s))

    def _cell_at(self, shift_um: np.ndarray) -> StainedCell:
        place = tuple(np.rint(shift_um / self._field_um).astype(int).tolist())
        if place not in self._cells:
            rng = np.random.default_rng([self._seed, len(self._cells)])
            self._cells[place] = StainedCell(rng, self._field_um, -shift_um)
        return self._cells[place]
