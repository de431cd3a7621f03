"""A slide with so few beads that only a moving stage can cover the field with them."""

import numpy as np

from tetrascope.simulation.samples import Beads

_OFF_CENTRE = 0.1  # of the field, at most


def sparse_beads(rng: np.random.Generator, field_um: np.ndarray) -> Beads:
    """One bead in view, somewhere near the middle."""
    beads = Beads(rng, field_um, cell_um=float(field_um.max()))
    beads.emitters[:, :2] += rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, 2) * field_um
    return beads
