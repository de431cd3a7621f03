"""A simulated cell: blinking labels on microtubules and the nuclear envelope, a glow, and a fiducial."""

from functools import lru_cache

import numpy as np

from tetrascope.simulation import FRAME_S
from tetrascope.simulation.autofluorescence import Autofluorescence

# The layout is in shares of the field, so that it fits any rig. Heights are from the focus, mid-cell.
_MIDDLE, _RADII = np.array([0.53, 0.53]), np.array([0.42, 0.36])
_NUCLEUS_MIDDLE, _NUCLEUS_RADII = np.array([0.6, 0.56]), np.array([0.16, 0.13])
_CENTROSOME = np.array([0.4, 0.47])  # beside the nucleus
_FIDUCIAL = np.array([0.15, 0.15])  # outside the cell, with room for its whole image
_COVERSLIP_UM, _TOP_UM = -1.4, 1.4  # within the range of the shorter tetrapods too
_NUCLEUS_TOP_UM = 0.2  # below the microtubules that pass over it
_MICROTUBULES = 11
_BEND = 0.05  # of the field: enough to curve, too little to tangle
_LABELS_A_MICROTUBULE, _LABELS_ON_THE_NUCLEUS = 1500, 7000
_LABEL_OFFSET_UM = 0.012  # a microtubule's radius and an antibody's length, as a standard deviation

_BLINKS_A_FRAME = 2.5  # about seven are lit at a time, which a tetrapod's large images allow
MEAN_BLINK_FRAMES, _LONGEST_BLINK_FRAMES = 3, 15
LABEL_PHOTONS, LABEL_LOG_SPREAD = 6000, 0.3  # in a frame, as of a good STORM dye
FIDUCIAL_PHOTONS = 80_000

_DRIFT_UM = np.array([0.25, -0.15, 0.2])  # in the end; a few nm/s at first, as of a sample just mounted
_DRIFT_TIME_S = 100.0


class Cell:
    """A sample that depends on the time alone: any two runs see the same blinks.

    Parameters
    ----------
    rng
        Draws the microtubules, the blinks and the glow.
    field_um
        The width and height of the field.
    """

    def __init__(self, rng: np.random.Generator, field_um: np.ndarray) -> None:
        shares = np.vstack([_microtubules(rng), _nuclear_envelope(rng)])
        self.labels_um = rng.normal(shares * np.append(field_um, 1), _LABEL_OFFSET_UM)
        self.fiducial_um = np.append(_FIDUCIAL * field_um, _COVERSLIP_UM)
        self.glow = Autofluorescence(rng, field_um, _MIDDLE * field_um, _RADII * field_um)
        self._seed = int(rng.integers(2**32))
        self._blinks_from = lru_cache(2 * _LONGEST_BLINK_FRAMES)(self._draw_blinks)

    def __call__(self, time_s: float) -> np.ndarray:
        """Rows of (x, y, z in µm, photons per second): the fiducial, and then the lit labels."""
        now = int(time_s / FRAME_S)
        lit = [np.append(self.fiducial_um + self.drift_um(time_s), FIDUCIAL_PHOTONS / FRAME_S)]
        for first in range(now - _LONGEST_BLINK_FRAMES + 1, now + 1):
            emitters, lengths = self._blinks_from(first)
            lit.append(emitters[first + lengths > now])
        return np.vstack(lit)

    @staticmethod
    def drift_um(time_s: float) -> np.ndarray:
        """How far the cell and its fiducial have moved in x, y and z since time 0."""
        return _DRIFT_UM * -np.expm1(-max(time_s, 0) / _DRIFT_TIME_S)

    def _draw_blinks(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """The emitters that light up in a frame, and for how many frames.

        Each holds still while it is lit, which is true to a nanometre and lets its image be drawn once.
        """
        rng = np.random.default_rng([self._seed, frame + _LONGEST_BLINK_FRAMES])
        count = rng.poisson(_BLINKS_A_FRAME)
        places_um = rng.choice(self.labels_um, count) + self.drift_um(frame * FRAME_S)
        rates = LABEL_PHOTONS / FRAME_S * rng.lognormal(0, LABEL_LOG_SPREAD, count)
        return np.column_stack([places_um, rates]), rng.geometric(1 / MEAN_BLINK_FRAMES, count)


def _microtubules(rng: np.random.Generator) -> np.ndarray:
    """Arcs from the centrosome, high in the cell, out and down to its rim."""
    arcs = []
    for turn in (np.arange(_MICROTUBULES) + rng.uniform(0, 0.5, _MICROTUBULES)) / _MICROTUBULES:
        direction = np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
        along = rng.uniform(0, 1, (_LABELS_A_MICROTUBULE, 1))
        sideways = rng.uniform(-_BEND, _BEND) * np.array([-direction[1], direction[0]])
        xy = (
            _CENTROSOME
            + along * (_MIDDLE + _RADII * direction - _CENTROSOME)
            + np.sin(np.pi * along) * sideways
        )
        arcs.append(np.column_stack([xy, _TOP_UM + (_COVERSLIP_UM - _TOP_UM) * along**3]))
    return np.vstack(arcs)


def _nuclear_envelope(rng: np.random.Generator) -> np.ndarray:
    """A dome on the coverslip."""
    points = rng.normal(size=(_LABELS_ON_THE_NUCLEUS, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    heights_um = _COVERSLIP_UM + (_NUCLEUS_TOP_UM - _COVERSLIP_UM) * abs(points[:, 2])
    return np.column_stack([_NUCLEUS_MIDDLE + _NUCLEUS_RADII * points[:, :2], heights_um])
