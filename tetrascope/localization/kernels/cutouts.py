"""Poisson maximum likelihood for cut-outs that hold one emitter on a flat background.

The parameters are an emitter's four and the background. The patch has two more layers than `render` fills.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tetrascope.localization.kernels import simd
from tetrascope.localization.kernels.algebra import invert, newton_step
from tetrascope.localization.kernels.jit import compiled, internal
from tetrascope.localization.kernels.render import (
    LEAST_MEAN,
    PHOTONS,
    Window,
    X,
    Y,
    Z,
    half_width_px,
    render,
    set_blend,
    take_step,
    window_within,
)
from tetrascope.localization.kernels.simd import LANES, RUN_PX, load, splat, store, total

BACKGROUND = 4
LAYERS = 6
_WEIGHT, _RESIDUAL = 4, 5  # layers
_RIVAL_LIKENESS = 0.7  # another z that looks this alike is fitted too
_MAX_ITERATIONS = 40
_SMALL_STEP = 0.1  # squared, in standard errors; the step is still taken, so a far smaller error remains

# Variances and losses are for Poisson noise.
SPOT = np.dtype(
    [
        ("parameters", "f8", 5),
        ("trial", "f8", 5),
        ("anchor", "f8", 5),
        ("step", "f8", 5),
        ("system", "f8", (6, 6)),  # the Fisher matrix, bordered by the score, and Pearson's χ² in the corner
        ("covariance", "f8", (5, 5)),
        *[(name, "f8") for name in ("loss", "margin", "light", "pixels")],
        *[(name, "?") for name in ("converged", "at_rim")],
    ],
    align=True,
)


class Room(NamedTuple):
    """For one box at a time."""

    table: np.ndarray
    lattice: np.ndarray
    blend: np.ndarray
    data: np.ndarray
    patch: np.ndarray
    rows: np.ndarray


@internal
def _weigh(room: Room, parameters: np.ndarray, window: Window) -> float:
    """Eq. 10 for the rendered emitter, up to a constant. Fills the patch's last two layers."""
    top, left, height, width = window
    patch, layer, stride = room.patch, height * width, room.data.shape[1]
    photons, background, loss = splat(parameters[PHOTONS]), splat(parameters[BACKGROUND]), splat(0)
    for j in range(0, width, LANES):
        used = simd.first_lanes(stride - RUN_PX - left - j)
        for i in range(height):
            here, counts = i * width + j, load(room.data, (top + i) * stride + left + j)
            mean = simd.maximum(load(patch, here + PHOTONS * layer) * photons + background, LEAST_MEAN)
            inverse = 1 / mean
            # Measured against the counts themselves the terms stay small, so float32 holds their sum.
            loss += used * (mean - counts + counts * simd.log(simd.maximum(counts, LEAST_MEAN) * inverse))
            store(patch, here + _WEIGHT * layer, used * inverse)
            store(patch, here + _RESIDUAL * layer, counts - mean)
    return total(loss)


@internal
def _normal_equations(photons: float, layer: int, patch: np.ndarray, system: np.ndarray) -> None:
    """Eq. 13 and the score, from a patch that has been weighed."""
    for a in range(6):
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
        for at in range(0, layer, LANES):
            weighted = load(patch, at + _WEIGHT * layer)
            if a != BACKGROUND:
                weighted = weighted * load(patch, at + a * layer)
            s0 += weighted * load(patch, at)
            s1 += weighted * load(patch, at + layer)
            s2 += weighted * load(patch, at + 2 * layer)
            s3 += weighted * load(patch, at + 3 * layer)
            s4 += weighted
            s5 += weighted * load(patch, at + _RESIDUAL * layer)
        scale = photons if a < PHOTONS else 1.0
        sums = photons * total(s0), photons * total(s1), photons * total(s2), total(s3), total(s4), total(s5)
        for b in range(6):
            system[a, b] = scale * sums[b]


@internal
def _start_brightness(room: Room, spot: Any, window: Window) -> None:
    """Render the emitter, and set its photons and background by least squares."""
    top, left, height, width = window
    render(room.table, room.blend, spot.parameters, window, room.patch, room.rows)
    n = h = hh = d = hd = splat(0)
    for j in range(0, width, LANES):
        used = simd.first_lanes(room.data.shape[1] - RUN_PX - left - j)
        for i in range(height):
            psf = used * load(room.patch, (PHOTONS * height + i) * width + j)
            counts = used * load(room.data, (top + i) * room.data.shape[1] + left + j)
            n, h, hh, d, hd = n + used, h + psf, hh + psf * psf, d + counts, hd + counts * psf
    spot.pixels, spot.light, counted = max(total(n), 1.0), total(h), total(d)
    spread = max(total(hh) - spot.light**2 / spot.pixels, 1e-30)
    spot.parameters[PHOTONS] = photons = max((total(hd) - spot.light * counted / spot.pixels) / spread, 1.0)
    spot.parameters[BACKGROUND] = max(counted - photons * spot.light, 0.1 * counted) / spot.pixels


@internal
def _descend(room: Room, spot: Any, window: Window) -> None:
    """Levenberg-Marquardt on the Fisher matrix, from the spot's place."""
    _start_brightness(room, spot, window)
    for a in range(5):
        spot.anchor[a] = spot.trial[a] = spot.parameters[a]
    spot.loss, spot.converged, damping = np.inf, False, 1e-6
    for iteration in range(_MAX_ITERATIONS):
        if iteration:
            render(room.table, room.blend, spot.trial, window, room.patch, room.rows)
        loss = _weigh(room, spot.trial, window)
        if loss < spot.loss:
            spot.loss, damping = loss, max(damping / 10, 1e-6)
            _normal_equations(spot.trial[PHOTONS], window[2] * window[3], room.patch, spot.system)
            for a in range(5):
                spot.parameters[a] = spot.trial[a]
        else:
            damping = max(10 * damping, 0.3)
        invert(spot.system, np.intp(5), damping, spot.covariance)
        promised = newton_step(spot.covariance, spot.system[5], np.intp(5), spot.step)
        for a in range(5):
            spot.trial[a] = spot.parameters[a]
        take_step(room.table, spot.trial, spot.step, spot.anchor)
        spot.trial[BACKGROUND] += spot.step[BACKGROUND] if math.isfinite(promised) else 0.0
        if promised < _SMALL_STEP + 1e-6 * abs(spot.loss):
            spot.converged = True
            for a in range(5):
                spot.parameters[a] = spot.trial[a]
            break
    invert(spot.system, np.intp(5), 1e-9, spot.covariance)


@internal
def _vertex(before: float, peak: float, after: float, at: int, places: np.ndarray) -> float:
    """The place of a maximum, refined by a parabola through its neighbours."""
    if at == 0 or at == len(places) - 1:
        return places[at]
    shift = 0.5 * (after - before) / (2 * peak - before - after + 1e-9)
    return places[at] + abs(shift) * (places[at + 1 if shift > 0 else at - 1] - places[at])


@internal
def _start_place(scores: np.ndarray, grid: tuple, spot: Any) -> None:
    """From the templates' scores, `[z, y, x]`."""
    side, flat, best = len(grid[X]), scores.flat, 0
    for at in range(scores.size):
        best = at if flat[at] > flat[best] else best
    cell, strides = (best % side, best // side % side, best // side**2), (1, side, side**2)
    spot.at_rim = min(cell[X], cell[Y]) == 0 or max(cell[X], cell[Y]) == side - 1
    for a in range(3):
        before, after = flat[max(best - strides[a], 0)], flat[min(best + strides[a], scores.size - 1)]
        spot.parameters[a] = _vertex(before, flat[best], after, cell[a], grid[a])


@compiled
def fit_boxes(
    room: Room,
    look_alikes: tuple,
    boxes: np.ndarray,
    corners_px: np.ndarray,
    scores: np.ndarray,
    grid: tuple,
    spots: np.ndarray,
) -> None:
    """Fit each box from its best template, and again from the z that looks most alike; keep the better.

    `spots` has one record to spare.
    """
    half, other = half_width_px(room.table), spots[len(boxes)]
    for box in range(len(boxes)):
        for i in range(boxes.shape[1]):
            source, target = boxes[box, i], room.data[i]
            for j in range(boxes.shape[2]):
                target[j] = source[j]
        spot = spots[box]
        _start_place(scores[box], grid, spot)
        x, y = corners_px[box, X] + spot.parameters[X], corners_px[box, Y] + spot.parameters[Y]
        set_blend(room.lattice, x, y, room.blend)
        top, left, height, width = window_within(
            spot.parameters[X], spot.parameters[Y], half, half, room.data
        )
        window = top, left, height, min(width, -((left - boxes.shape[2]) // LANES) * LANES)
        spots[len(boxes)] = spot
        _descend(room, spot, window)
        spot.margin, knot = np.inf, round(spot.parameters[Z])
        if look_alikes[1][knot] < _RIVAL_LIKENESS:
            continue
        other.parameters[Z] = look_alikes[0][knot]
        _descend(room, other, window)
        same = (other.parameters[Z] - spot.parameters[Z]) ** 2 < max(1.0, 4 * spot.covariance[Z, Z])
        other.margin = spot.margin = np.inf if same else 2 * abs(other.loss - spot.loss)
        if other.loss < spot.loss:
            spots[box] = other
