"""The PSF and its derivatives over a window of pixels.

An emitter's parameters are (x, y, z, photons): x and y are pixel indices and z is in spline knots. A window
is (top, left, height, width), its width a multiple of RUN_PX. Images are float32 with RUN_PX spare columns of
zero weight, so that a row's last vector needs no special case. A patch is a flat array that holds one image
of the window after another.

A table holds the spline of each node of a `psf.grid.SplineGrid`, and a lattice says where the nodes lie. An
emitter's PSF is a blend of three: rows of (node, share).
"""

import math
from typing import Any

import numpy as np
from numba import njit

from tetrascope.localization.kernels.jit import internal, keep_compact
from tetrascope.localization.kernels.simd import LANES, RUN_PX, load, splat, store
from tetrascope.psf.spline import MAX_MOVE_PX, PAD_PX

Window = tuple[int, int, int, int]
X, Y, Z, PHOTONS = range(4)  # parameters, and the layers of a patch that hold the derivatives by them
LEAST_MEAN = 0.02  # photons; keeps the likelihood finite where there is no background
_LINEAR_PX, _LINEAR_KNOTS = 1.5, 3.0  # no step goes further, as the derivatives no longer hold there


def spare_columns(images: np.ndarray) -> np.ndarray:
    """Images as the kernels take them."""
    result = np.zeros((*images.shape[:-1], images.shape[-1] + RUN_PX), np.float32)
    result[..., :-RUN_PX] = images
    return result


def new_patches(count: int, layers: int, width_px: int) -> np.ndarray:
    """Room for the largest windows of a spline so wide."""
    return np.zeros((count, layers * width_px * (width_px + RUN_PX) + RUN_PX), np.float32)


def new_rows(width_px: int) -> np.ndarray:
    """Working room for `render`."""
    return np.zeros((16, width_px + 2 * RUN_PX), np.float32)


@internal
def half_width_px(table: np.ndarray) -> int:
    return table.shape[4] // 2 - PAD_PX


@internal
def window_within(x: float, y: float, half_width: int, half_height: int, image: np.ndarray) -> Window:
    """The pixels of an image that lie so near a place."""
    top, left = max(math.floor(y) + 1 - half_height, 0), max(math.floor(x) + 1 - half_width, 0)
    bottom = min(math.floor(y) + 1 + half_height, image.shape[0])
    right = min(math.floor(x) + 1 + half_width, image.shape[1] - RUN_PX)
    return top, left, max(bottom - top, 0), max((right - left + RUN_PX - 1) // RUN_PX * RUN_PX, 0)


@internal
def _between_nodes(lattice: np.ndarray, axis: int, at_px: float) -> tuple[int, float]:
    """The node before a place along one axis, and the share of the way to the next."""
    first_px, spacing_px, count = lattice[axis, 0], lattice[axis, 1], lattice[axis, 2]
    steps = min(max((at_px - first_px) / spacing_px, 0.0), count - 1)
    node = max(min(int(steps), int(count) - 2), 0)
    return node, steps - node


@internal
def nearest_node(lattice: np.ndarray, x: float, y: float) -> int:
    (column, right), (row, down) = (
        _between_nodes(lattice, np.intp(X), x),
        _between_nodes(lattice, np.intp(Y), y),
    )
    return (row + (down > 0.5)) * int(lattice[X, 2]) + column + (right > 0.5)


@internal
def set_blend(lattice: np.ndarray, x: float, y: float, blend: np.ndarray) -> None:
    """Linear interpolation in the triangle of nodes around a place: a square would read one more table."""
    (column, right), (row, down) = (
        _between_nodes(lattice, np.intp(X), x),
        _between_nodes(lattice, np.intp(Y), y),
    )
    columns = int(lattice[X, 2])
    first, across, below = row * columns + column, int(right > 0), columns * (down > 0)
    blend[0, 0], blend[0, 1] = first, 1 - max(right, down)
    blend[1, 0], blend[1, 1] = first + (across if right > down else below), abs(right - down)
    blend[2, 0], blend[2, 1] = first + across + below, min(right, down)


@internal
def take_step(table: np.ndarray, parameters: np.ndarray, step: np.ndarray, anchor: np.ndarray) -> None:
    """Move an emitter no further than the linear model holds, nor out of the window cut at `anchor`."""
    keep_compact()
    if not math.isfinite(step[X] + step[Y] + step[Z] + step[PHOTONS]):
        return
    excess = max(1.0, abs(step[X]) / _LINEAR_PX, abs(step[Y]) / _LINEAR_PX, abs(step[Z]) / _LINEAR_KNOTS)
    for axis in range(2):
        moved = parameters[axis] + step[axis] / excess
        parameters[axis] = min(max(moved, anchor[axis] - MAX_MOVE_PX), anchor[axis] + MAX_MOVE_PX)
    parameters[Z] = min(max(parameters[Z] + step[Z] / excess, 1.0), table.shape[1] - 2.001)
    parameters[PHOTONS] = max(parameters[PHOTONS] + step[PHOTONS], 0.2 * parameters[PHOTONS])


@internal
def _taps(position: float, slope: float) -> tuple[int, Any, Any]:
    """The first of four knots, their B-spline weights, and the weights' derivatives times `slope`."""
    first = math.floor(position)
    t, s = position - first, 1 - (position - first)
    weights = (
        splat(s * s * s / 6),
        splat(t * t * (t / 2 - 1) + 2 / 3),
        splat(s * s * (s / 2 - 1) + 2 / 3),
        splat(t * t * t / 6),
    )
    slope /= 2
    slopes = (
        splat(-slope * s * s),
        splat(slope * t * (3 * t - 4)),
        splat(slope * s * (4 - 3 * s)),
        splat(slope * t * t),
    )
    return first - 1, weights, slopes


@internal
def _dot(w: Any, v: Any) -> Any:
    return w[0] * v[0] + w[1] * v[1] + w[2] * v[2] + w[3] * v[3]


@njit(inline="always")
def _gather(array: np.ndarray, at: int, offsets: tuple[int, int, int, int]) -> Any:
    a, b, c, d = offsets
    return load(array, at + a), load(array, at + b), load(array, at + c), load(array, at + d)


@internal
def _mix(knots: Any, share: Any, others: Any) -> Any:
    """`knots` with a share of `others` added."""
    return (
        knots[0] + share * others[0],
        knots[1] + share * others[1],
        knots[2] + share * others[2],
        knots[3] + share * others[3],
    )


@internal
def render(
    table: np.ndarray,
    blend: np.ndarray,
    parameters: np.ndarray,
    window: Window,
    patch: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill a patch's first four layers with d/dx, d/dy, d/dz and the value of one photon's image.

    All pixels share their fractional offset, so the spline separates. Each half-pixel row is collapsed in z,
    then in x, into a ring of the last four rows; every second one completes a row of pixels in y.
    """
    keep_compact()
    top, left, height, width = window
    columns, stride = table.shape[4], rows.shape[1]
    plane, layer, line = table.shape[2] * 2 * columns, height * width, 12 * stride
    kx, wx, dwx = _taps(2 * (left - parameters[X]) + columns, -2.0)
    ky, wy, dwy = _taps(2 * (top - parameters[Y]) + columns, -2.0)
    kz, wz, dwz = _taps(parameters[Z], 1.0)
    phases = (kx & 1) * columns + (kx >> 1), (~kx & 1) * columns + ((kx + 1) >> 1)
    z_taps, x_taps = (0, plane, 2 * plane, 3 * plane), (0, stride, 1, stride + 1)
    node_size, is_blend, nothing = (
        table.shape[1] * plane,
        blend[0, 1] < 1,
        (splat(0), splat(0), splat(0), splat(0)),
    )
    first, second, third = (
        int(blend[0, 0]) * node_size,
        int(blend[1, 0]) * node_size,
        int(blend[2, 0]) * node_size,
    )
    shares = splat(blend[0, 1]), splat(blend[1, 1]), splat(blend[2, 1])
    for row in range(2 * height + 2 if layer else 0):
        source, slot = kz * plane + (ky + row) * 2 * columns, (row & 3) * stride
        for phase in range(2):
            for j in range(0, width + LANES, LANES):
                at = source + phases[phase] + j
                knots = _gather(table, first + at, z_taps)
                if is_blend:
                    knots = _mix(
                        _mix(nothing, shares[0], knots), shares[1], _gather(table, second + at, z_taps)
                    )
                    knots = _mix(knots, shares[2], _gather(table, third + at, z_taps))
                store(rows, line + phase * stride + j, _dot(wz, knots))
                store(rows, line + (phase + 2) * stride + j, _dot(dwz, knots))
        for j in range(0, width, LANES):
            values = _gather(rows, line + j, x_taps)
            store(rows, slot + j, _dot(wx, values))
            store(rows, slot + j + 4 * stride, _dot(dwx, values))
            store(rows, slot + j + 8 * stride, _dot(wx, _gather(rows, line + 2 * stride + j, x_taps)))
        if row < 3 or not row & 1:
            continue
        y_taps = (((row + 1) & 3) * stride, ((row + 2) & 3) * stride, ((row + 3) & 3) * stride, slot)
        target = (row - 3) // 2 * width
        for j in range(0, width, LANES):
            values = _gather(rows, j, y_taps)
            store(patch, target + j + X * layer, _dot(wy, _gather(rows, j + 4 * stride, y_taps)))
            store(patch, target + j + Y * layer, _dot(dwy, values))
            store(patch, target + j + Z * layer, _dot(wy, _gather(rows, j + 8 * stride, y_taps)))
            store(patch, target + j + PHOTONS * layer, _dot(wy, values))
