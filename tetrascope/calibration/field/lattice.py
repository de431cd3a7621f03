"""The splines that a frame needs: as few as keep neighbouring ones alike."""

import math
from collections.abc import Callable

import numpy as np

from tetrascope.optics.microscope import pupil_grid
from tetrascope.optics.pupil import Pupil, PupilField
from tetrascope.parallel import thread_map
from tetrascope.psf.grid import Nodes, SplineGrid
from tetrascope.psf.spline import PAD_PX, Drawing, PsfSpline

_STEP_RAD = 0.25  # RMS between neighbours: midway, their blend is 1.5% from the true image
_NEGLIGIBLE_RAD = 0.05  # across a whole frame, for one spline to do
_MOST_BYTES = 800e6  # of all nodes
_TEMPLATE_SHARE = 0.9  # what the fitter adds for each node, over the size of its knots
_PROBES = 9  # along a line; the pupil must not change by much over a radian between two
_SAMPLES = 64  # across the pupil
PupilAt = Callable[[np.ndarray], Pupil]


def spline_grid(
    typical: PsfSpline, pupil_at: PupilAt, drawing: Callable[[Pupil], Drawing], bounds_px: np.ndarray
) -> SplineGrid:
    """Over `[(lowest, highest), (x, y)]`, in the coordinates that `pupil_at` takes."""
    low_px, high_px = bounds_px
    counts = _node_counts([_change_rad(pupil_at, bounds_px, axis) for axis in (0, 1)], typical)
    spacing_px = np.maximum(high_px - low_px, 1) / np.maximum(counts - 1, 1)
    first_px = np.where(counts > 1, low_px, (low_px + high_px) / 2)
    places_px = first_px + np.argwhere(np.ones(counts[::-1]))[:, ::-1] * spacing_px
    splines = thread_map(lambda place_px: typical.redrawn(drawing(pupil_at(place_px))), places_px)
    (columns, rows), (x_px, y_px), (across_px, down_px) = counts.tolist(), first_px, spacing_px
    # The fitter's places are pixel indices, which lie half a pixel from the corners that ours count from.
    return SplineGrid(Nodes(tuple(splines)), (columns, rows), (x_px - 0.5, y_px - 0.5), (across_px, down_px))


def _change_rad(pupil_at: PupilAt, bounds_px: np.ndarray, axis: int) -> float:
    """The length of the pupil's way, as an RMS phase, along the middle line of the bounds."""
    places_px = np.tile(bounds_px.mean(axis=0), (_PROBES, 1))
    places_px[:, axis] = np.linspace(bounds_px[0, axis], bounds_px[1, axis], _PROBES)
    fields = np.array([_unit_field(pupil_at(place_px)) for place_px in places_px])
    overlaps = abs(np.sum(fields[1:] * fields[:-1].conj(), axis=1))
    return float(np.sqrt(-2 * np.log(np.clip(overlaps, 1e-3, 1))).sum())


def _unit_field(pupil: Pupil) -> np.ndarray:
    field = PupilField(pupil, pupil_grid(_SAMPLES), pupil.microscope.wavelength_nm)
    values = (field.common * np.exp(1j * field.axial_rad_per_um.astype(float) * pupil.focus_um)).ravel()
    return values / np.linalg.norm(values)


def _node_counts(changes_rad: list[float], typical: PsfSpline) -> np.ndarray:
    node_bytes = typical.knots.nbytes * (_TEMPLATE_SHARE + 1 + (1 + 2 * PAD_PX / typical.width_px) ** 2)
    step_rad = _STEP_RAD
    while True:
        counts = [1 + math.ceil(change / step_rad) * (change > _NEGLIGIBLE_RAD) for change in changes_rad]
        if math.prod(counts) * node_bytes <= _MOST_BYTES or max(counts) <= 2:
            return np.array(counts)
        step_rad *= 1.05
