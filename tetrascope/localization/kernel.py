"""Compiled maximum-likelihood fit of one emitter.

An emitter is the array (x, y, z, photons, background): x and y are pixel indices, z is in spline knots, and
background is what it adds to a given `base` image. Images are float32 with LANES spare columns of zero
weight, so that a row's last vector needs no special case. A window is (top, left, height, width).
"""

import math
from typing import Any

import numpy as np
from numba import njit

from tetrascope.localization import simd
from tetrascope.localization.simd import LANES, load, splat, store, total
from tetrascope.psf.spline import LIKENESS, MAX_MOVE_PX, PAD_PX, RIVAL

Window = tuple[int, int, int, int]
X, Y, Z, PHOTONS, BACKGROUND = range(5)
LEAST_MEAN = 0.02  # photons; keeps the likelihood finite where there is no background
RIVAL_LIKENESS = 0.7
_MAX_ITERATIONS = 40
_SMALL_STEP = 0.1  # squared, in standard errors; the step is still taken, so a far smaller error remains
_ROUGH_STEP = 10

# Left unset, fastmath is inherited from whichever caller compiles first, and the rounding with it.
compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath=False, no_cfunc_wrapper=True)


def padded(image: np.ndarray) -> np.ndarray:
    """An image as the kernels take it."""
    result = np.zeros((image.shape[0], image.shape[1] + LANES), np.float32)
    result[:, :-LANES] = image
    return result


@compiled
def support_px(table: np.ndarray) -> int:
    return table.shape[3] - 2 * PAD_PX


@compiled
def new_patch(table: np.ndarray) -> np.ndarray:
    """Room for `render`: three derivatives, the PSF, and two more images that it and its callers use."""
    return np.zeros((6, support_px(table), support_px(table) + LANES), np.float32)


@compiled
def window_within(x: float, y: float, half_width: int, half_height: int, image: np.ndarray) -> Window:
    """The pixels of a padded image that lie so near a place. Its width is whole vectors."""
    top, left = max(math.floor(y) + 1 - half_height, 0), max(math.floor(x) + 1 - half_width, 0)
    bottom = min(math.floor(y) + 1 + half_height, image.shape[0])
    right = min(math.floor(x) + 1 + half_width, image.shape[1] - LANES)
    return top, left, max(bottom - top, 0), max((right - left + LANES - 1) // LANES * LANES, 0)


@compiled
def window_around(table: np.ndarray, x: float, y: float, image: np.ndarray) -> Window:
    """All the pixels that an emitter lights."""
    return window_within(x, y, support_px(table) // 2, support_px(table) // 2, image)


@compiled
def _taps(position: float, slope: float) -> tuple[int, Any, Any]:
    """The first of four knots, their B-spline weights, and the weights' derivatives times `slope`."""
    first = math.floor(position)
    t, s = position - first, 1 - (position - first)
    weights = (
        splat(s**3 / 6),
        splat(t * t * (t / 2 - 1) + 2 / 3),
        splat(s * s * (s / 2 - 1) + 2 / 3),
        splat(t**3 / 6),
    )
    slope /= 2
    slopes = (
        splat(-slope * s * s),
        splat(slope * t * (3 * t - 4)),
        splat(slope * s * (4 - 3 * s)),
        splat(slope * t * t),
    )
    return first - 1, weights, slopes


@compiled
def _dot(w: Any, v: Any) -> Any:
    return w[0] * v[0] + w[1] * v[1] + w[2] * v[2] + w[3] * v[3]


@njit(inline="always")
def _gather(array: np.ndarray, at: int, offsets: tuple[int, int, int, int]) -> Any:
    a, b, c, d = offsets
    return load(array, at + a), load(array, at + b), load(array, at + c), load(array, at + d)


@compiled
def render(table: np.ndarray, emitter: np.ndarray, window: Window, patch: np.ndarray) -> None:
    """patch[:4] = d/dx, d/dy, d/dz and the value of the unit PSF over the window.

    All pixels share their fractional offset, so the spline separates. Each half-pixel row is collapsed in z,
    then in x, into a ring of the last four rows; every second one completes a row of pixels in y.
    """
    top, left, height, width = window
    columns, stride = table.shape[3], patch.shape[2]
    plane, layer = table.shape[1] * 2 * columns, patch.shape[1] * stride
    ring, line = 4 * layer, 4 * layer + 12 * stride
    kx, wx, dwx = _taps(2 * (left - emitter[X]) + columns, -2.0)
    ky, wy, dwy = _taps(2 * (top - emitter[Y]) + columns, -2.0)
    kz, wz, dwz = _taps(emitter[Z], 1.0)
    phases = (kx & 1) * columns + (kx >> 1), (~kx & 1) * columns + ((kx + 1) >> 1)
    z_taps, x_taps = (0, plane, 2 * plane, 3 * plane), (0, stride, 1, stride + 1)
    for row in range(2 * height + 2):
        source, slot = kz * plane + (ky + row) * 2 * columns, ring + (row & 3) * stride
        for phase in range(2):
            for j in range(0, width + LANES, LANES):
                knots = _gather(table, source + phases[phase] + j, z_taps)
                store(patch, line + phase * stride + j, _dot(wz, knots))
                store(patch, line + (phase + 2) * stride + j, _dot(dwz, knots))
        for j in range(0, width, LANES):
            values = _gather(patch, line + j, x_taps)
            store(patch, slot + j, _dot(wx, values))
            store(patch, slot + j + 4 * stride, _dot(dwx, values))
            store(patch, slot + j + 8 * stride, _dot(wx, _gather(patch, line + 2 * stride + j, x_taps)))
        if row < 3 or not row & 1:
            continue
        y_taps = (
            ((row + 1) & 3) * stride,
            ((row + 2) & 3) * stride,
            ((row + 3) & 3) * stride,
            (row & 3) * stride,
        )
        target = (row - 3) // 2 * stride
        for j in range(0, width, LANES):
            rows = _gather(patch, ring + j, y_taps)
            store(patch, target + j + X * layer, _dot(wy, _gather(patch, ring + j + 4 * stride, y_taps)))
            store(patch, target + j + Y * layer, _dot(dwy, rows))
            store(patch, target + j + Z * layer, _dot(wy, _gather(patch, ring + j + 8 * stride, y_taps)))
            store(patch, target + j + PHOTONS * layer, _dot(wy, rows))


@compiled
def _weigh(
    emitter: np.ndarray,
    window: Window,
    patch: np.ndarray,
    data: np.ndarray,
    base: np.ndarray,
    weight: np.ndarray,
) -> float:
    """Eq. 10 for the rendered emitter, up to a constant.

    Leaves 1 / variance in patch[4], residuals in patch[5].
    """
    top, left, height, width = window
    stride, layer = patch.shape[2], patch.shape[1] * patch.shape[2]
    photons, background, loss = splat(emitter[PHOTONS]), splat(emitter[BACKGROUND]), splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            here, there = i * stride + j, (top + i) * data.shape[1] + left + j
            counts, used = load(data, there), load(weight, there)
            mean = load(patch, here + PHOTONS * layer) * photons + background + load(base, there)
            mean = simd.maximum(mean, LEAST_MEAN)
            inverse = 1 / mean
            # Measured against the counts themselves the terms stay small, so float32 holds their sum.
            loss += used * (mean - counts + counts * simd.log(simd.maximum(counts, LEAST_MEAN) * inverse))
            store(patch, here + 4 * layer, used * inverse)
            store(patch, here + 5 * layer, counts - mean)
    return total(loss)


@compiled
def _normal_equations(photons: float, window: Window, patch: np.ndarray, system: np.ndarray) -> None:
    """system[:5, :5] = the Fisher matrix (Eq. 13), system[:5, 5] = the score, system[5, 5] = Pearson's χ²."""
    stride, layer = patch.shape[2], patch.shape[1] * patch.shape[2]
    for a in range(6):
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
        for i in range(window[2]):
            for at in range(i * stride, i * stride + window[3], LANES):
                weighted = load(patch, at + 4 * layer)
                if a != BACKGROUND:
                    weighted = weighted * load(patch, at + a * layer)
                s0 += weighted * load(patch, at)
                s1 += weighted * load(patch, at + layer)
                s2 += weighted * load(patch, at + 2 * layer)
                s3 += weighted * load(patch, at + 3 * layer)
                s4 += weighted
                s5 += weighted * load(patch, at + 5 * layer)
        scale = photons if a < PHOTONS else 1.0
        sums = photons * total(s0), photons * total(s1), photons * total(s2), total(s3), total(s4), total(s5)
        for b in range(6):
            system[a, b] = scale * sums[b]


@compiled
def invert(system: np.ndarray, damping: float, inverse: np.ndarray) -> None:
    """Invert the damped Fisher matrix by Gauss-Jordan; it is positive, so no pivots are needed."""
    for a in range(5):
        for b in range(5):
            inverse[a, b] = system[a, b]
        inverse[a, a] = system[a, a] * (1 + damping) + 1e-20
    for pivot in range(5):
        scale = 1 / inverse[pivot, pivot]
        inverse[pivot, pivot] = 1
        for b in range(5):
            inverse[pivot, b] *= scale
        for a in range(5):
            if a != pivot:
                factor, inverse[a, pivot] = inverse[a, pivot], 0.0
                for b in range(5):
                    inverse[a, b] -= factor * inverse[pivot, b]


@compiled
def take_step(table: np.ndarray, emitter: np.ndarray, step: np.ndarray, anchor: np.ndarray) -> None:
    """Move an emitter, no further than the linear model holds, and keep it where the spline is defined."""
    reach = max(1.0, abs(step[X]) / 1.5, abs(step[Y]) / 1.5, abs(step[Z]) / 3)
    if not math.isfinite(step[X] + step[Y] + step[Z] + step[PHOTONS] + step[BACKGROUND]):
        return
    for axis in (X, Y):
        moved = emitter[axis] + step[axis] / reach
        emitter[axis] = min(max(moved, anchor[axis] - MAX_MOVE_PX), anchor[axis] + MAX_MOVE_PX)
    emitter[Z] = min(max(emitter[Z] + step[Z] / reach, 1.0), len(table) - 2.001)
    emitter[PHOTONS] = max(emitter[PHOTONS] + step[PHOTONS], 0.2 * emitter[PHOTONS])
    emitter[BACKGROUND] += step[BACKGROUND]


@compiled
def start_brightness(
    table: np.ndarray, emitter: np.ndarray, window: Window, patch: np.ndarray, images: Any
) -> float:
    """Render the emitter and set its photons and background by least squares.

    Returns their signal-to-noise.
    """
    data, base, weight = images
    top, left, height, width = window
    render(table, emitter, window, patch)
    n = h = hh = r = hr = rr = splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            there = (top + i) * data.shape[1] + left + j
            psf = load(patch, (PHOTONS * patch.shape[1] + i) * patch.shape[2] + j)
            used = load(weight, there) / simd.maximum(load(base, there), LEAST_MEAN)
            excess = used * (load(data, there) - load(base, there))
            n, h, hh, r, hr = n + used, h + used * psf, hh + used * psf * psf, r + excess, hr + excess * psf
            rr += used * load(base, there)
    pixels = max(total(n), 1e-30)
    information = max(total(hh) - total(h) ** 2 / pixels, 1e-30)
    photons = (total(hr) - total(h) * total(r) / pixels) / information
    emitter[PHOTONS] = max(photons, 1.0)
    emitter[BACKGROUND] = max((total(r) - emitter[PHOTONS] * total(h)) / pixels, -0.9 * total(rr) / pixels)
    return photons * math.sqrt(information)


@compiled
def _descend(
    table: np.ndarray,
    emitter: np.ndarray,
    window: Window,
    patch: np.ndarray,
    images: Any,
    work: np.ndarray,
    hopeless: float,
) -> tuple[float, bool]:
    """Levenberg-Marquardt on the Fisher matrix from the emitter as rendered.

    Returns its loss, and if it converged. Leaves the normal equations in work[0] and the covariance in
    work[1]. Gives up on an emitter whose
    signal-to-noise stays below `hopeless`; above zero, that also marks a fit that a joint one will follow.
    """
    system, inverse, step, trial, anchor = work[0], work[1], work[2, 0], work[2, 1], work[2, 2]
    for a in range(5):
        anchor[a] = trial[a] = emitter[a]
    best, damping = np.inf, 1e-6
    for iteration in range(_MAX_ITERATIONS):
        if iteration:
            render(table, trial, window, patch)
        loss = _weigh(trial, window, patch, *images)
        if loss < best:
            best, damping = loss, max(damping / 10, 1e-6)
            _normal_equations(trial[PHOTONS], window, patch, system)
            for a in range(5):
                emitter[a] = trial[a]
        else:
            damping = max(10 * damping, 0.3)
        invert(system, damping, inverse)
        size = 0.0
        for a in range(5):
            trial[a], step[a] = emitter[a], 0
            for b in range(5):
                step[a] += inverse[a, b] * system[b, 5]
            size += step[a] * system[a, 5]
        take_step(table, trial, step, anchor)
        if iteration and trial[PHOTONS] ** 2 / inverse[PHOTONS, PHOTONS] + 4 * size < hopeless**2:
            break
        if size < (_ROUGH_STEP if hopeless else _SMALL_STEP) + 1e-6 * abs(best):
            invert(system, 1e-9, inverse)
            for a in range(5):
                emitter[a] = trial[a]
            return best, True
    invert(system, 1e-9, inverse)
    return best, False


@compiled
def fit_emitter(
    table: np.ndarray,
    guide: np.ndarray,
    emitter: np.ndarray,
    window: Window,
    patch: np.ndarray,
    images: Any,
    work: np.ndarray,
    hopeless: float,
) -> tuple[float, bool, float]:
    """Fit from `start_brightness`, and again from the z that looks most alike, if one does; keep the better.

    `images` is (data, base, weight) and `work` is float64 [6, 6, 6]. Returns the loss, whether the fit
    converged, and by how much loss it beat another z.
    """
    other = work[5, 5]
    for a in range(5):
        other[a] = emitter[a]
    loss, converged = _descend(table, emitter, window, patch, images, work, hopeless)
    knot = round(emitter[Z])
    if guide[knot, LIKENESS] < RIVAL_LIKENESS:
        return loss, converged, np.inf
    other[Z] = guide[knot, RIVAL]
    start_brightness(table, other, window, patch, images)
    other_loss, other_converged = _descend(table, other, window, patch, images, work[3:], hopeless)
    same = (other[Z] - emitter[Z]) ** 2 < max(1.0, 4 * work[1, Z, Z])
    margin = np.inf if same else abs(other_loss - loss)
    if other_loss >= loss:
        return loss, converged, margin
    for a in range(6):
        for b in range(6):
            work[0, a, b], work[1, a, b] = work[3, a, b], work[4, a, b]
    for a in range(5):
        emitter[a] = other[a]
    return other_loss, other_converged, margin


@compiled
def light_seen(window: Window, patch: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The rendered PSF's sum over the usable pixels of a window, and their number."""
    top, left, height, width = window
    light = pixels = splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            used = load(weight, (top + i) * weight.shape[1] + left + j)
            light += used * load(patch, (PHOTONS * patch.shape[1] + i) * patch.shape[2] + j)
            pixels += used
    return total(light), total(pixels)
