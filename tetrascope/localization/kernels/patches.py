"""One emitter's patch: cutting and drawing it, and its sums against the frame.

The patch's PHOTONS layer is the PSF less its envelope. Adding a photon thus changes the residual as it will
stand once the background has followed.
"""

import math
from typing import Any

import numpy as np

from tetrascope.localization.kernels import simd
from tetrascope.localization.kernels.jit import by_reference, compiled, internal, keep_compact
from tetrascope.localization.kernels.render import (
    PHOTONS,
    Window,
    X,
    Y,
    Z,
    half_width_px,
    nearest_node,
    render,
    set_blend,
    window_within,
)
from tetrascope.localization.kernels.simd import LANES, RUN_PX, load, splat, store, total
from tetrascope.localization.kernels.state import BRIGHT_CLASS, ENVELOPE, LEVELS, State

_STALE_PX, _STALE_KNOTS = 2.0, 3.0  # a window is cut anew once its emitter has moved so far
# A model that is far too dark must not give a bright pixel a huge weight. Noise alone is never so far above.
_LEAST_OF_COUNTS, _NOISE_PHOTONS = 0.25, 15.0
# The square of a move, times the signal-to-noise, within which the curvature is under a tenth of the noise.
_LINEAR_PX2, _LEAST_SIGNAL = 0.4, 12.0  # and the move under 0.2 pixels
_PX_A_KNOT = 0.6  # how far a tetrapod's lobes move
_LEAST_UPTAKE = 0.01
_BLUR_SIGMAS = 2.0  # beyond this, only the fine detail of an image counts as evidence


@internal
def window_of(emitter: Any) -> Window:
    return emitter.top, emitter.left, emitter.height, emitter.width


@internal
def has_left_window(emitter: Any) -> bool:
    now, then = emitter.parameters, emitter.anchor
    moved = max(abs(now[X] - then[X]), abs(now[Y] - then[Y])) > _STALE_PX
    return moved or abs(now[Z] - then[Z]) > _STALE_KNOTS


@internal
def touches_edge(state: State, emitter: Any) -> bool:
    height, width = state.data.shape[0], state.data.shape[1] - RUN_PX
    at_end = emitter.top + emitter.height >= height or emitter.left + emitter.width >= width
    return at_end or emitter.top == 0 or emitter.left == 0


@internal
def _fill_envelope(state: State, emitter: Any, patch: np.ndarray) -> None:
    """Set the ENVELOPE layer, and keep the PHOTONS layer the PSF less it."""
    keep_compact()
    top, left, height, width = window_of(emitter)
    envelopes, layer = state.envelopes, height * width
    _, planes, _, side, stride = envelopes.shape
    plane = nearest_node(state.lattice, emitter.anchor[X], emitter.anchor[Y]) * planes
    first = (top - math.floor(emitter.anchor[Y]) - 1 + side // 2) * stride
    first += left - math.floor(emitter.anchor[X]) - 1 + side // 2
    first += (plane + round(emitter.anchor[Z]) // 2) * LEVELS * side * stride
    for at in range(ENVELOPE * layer, (ENVELOPE + 1) * layer, LANES):
        store(patch, at - layer, load(patch, at - layer) + load(patch, at))
        store(patch, at, splat(0))
    for level in range(LEVELS):
        share = splat(emitter.uptake[level])
        for i in range(height if abs(emitter.uptake[level]) > _LEAST_UPTAKE else 0):
            for j in range(0, width, LANES):
                at = ENVELOPE * layer + i * width + j
                part = share * load(envelopes, first + (level * side + i) * stride + j)
                store(patch, at, load(patch, at) + part)
                store(patch, at - layer, load(patch, at - layer) - part)


@internal
def draw(state: State, index: int) -> None:
    keep_compact()
    emitter, patch = state.emitters[index], state.patches[index]
    render(state.table, emitter.blend, emitter.parameters, window_of(emitter), patch, state.rows)
    layer, emitter.has_fisher = emitter.height * emitter.width, False
    for at in range(PHOTONS * layer, ENVELOPE * layer, LANES):
        store(patch, at, load(patch, at) - load(patch, at + layer))
    for a in range(4):
        emitter.drawn[a] = emitter.parameters[a]


@internal
def redraw(state: State, index: int, before: np.ndarray) -> None:
    """After a move from `before`. Most moves are so short that the derivatives do, at a tenth of the cost."""
    emitter, patch = state.emitters[index], state.patches[index]
    now, drawn, layer = emitter.parameters, emitter.drawn, emitter.height * emitter.width
    square_px2 = (now[X] - drawn[X]) ** 2 + (now[Y] - drawn[Y]) ** 2 + (_PX_A_KNOT * (now[Z] - drawn[Z])) ** 2
    if square_px2 * max(math.sqrt(abs(emitter.evidence)), _LEAST_SIGNAL) > _LINEAR_PX2:
        draw(state, index)
        return
    dx, dy, dz = splat(now[X] - before[X]), splat(now[Y] - before[Y]), splat(now[Z] - before[Z])
    for at in range(0, layer, LANES):
        change = dx * load(patch, at) + dy * load(patch, at + layer) + dz * load(patch, at + 2 * layer)
        store(patch, at + PHOTONS * layer, load(patch, at + PHOTONS * layer) + change)


@internal
def cut(state: State, index: int) -> None:
    """Give an emitter that is not in the residual a window where it now is, and draw it."""
    keep_compact()
    emitter, patch = state.emitters[index], state.patches[index]
    at = emitter.parameters
    half_width, half_height = state.reach_px[round(at[Z]), emitter.size_class]
    window = window_within(at[X], at[Y], half_width, half_height, state.data)
    emitter.top, emitter.left, emitter.height, emitter.width = window
    for a in range(4):
        emitter.anchor[a] = at[a]
    set_blend(state.lattice, at[X], at[Y], emitter.blend)
    layer = emitter.height * emitter.width
    for j in range(PHOTONS * layer, (ENVELOPE + 1) * layer, LANES):
        store(patch, j, splat(0))
    _fill_envelope(state, emitter, patch)
    draw(state, index)


@internal
def stamp(state: State, index: int, sign: float) -> float:
    """Take an emitter's light out of the residual (1), or give it back (-1). Returns the change in χ²."""
    keep_compact()
    emitter, patch = state.emitters[index], state.patches[index]
    top, left, height, width = window_of(emitter)
    photons, change = splat(sign * emitter.parameters[PHOTONS]), splat(0)
    for i in range(height):
        here, there = (PHOTONS * height + i) * width, (top + i) * state.data.shape[1] + left
        for j in range(0, width, LANES):
            light, before = photons * load(patch, here + j), load(state.residual, there + j)
            store(state.residual, there + j, before - light)
            change += load(state.weight, there + j) * light * (light - 2 * before)
    return total(change)


@internal
def reweigh(state: State, window: Window) -> None:
    """Bring the weights up to date with the model. Least squares then ends at the Poisson maximum."""
    keep_compact()
    top, left, height, width = window
    for i in range(top, top + height):
        for at in range(i * state.data.shape[1] + left, i * state.data.shape[1] + left + width, LANES):
            counts = load(state.data, at)
            mean = simd.maximum(counts - load(state.residual, at), state.lowest)
            mean = simd.maximum(mean, _LEAST_OF_COUNTS * (counts - _NOISE_PHOTONS))
            store(state.weight, at, load(state.usable, at) / mean)


@internal
def project(
    emitter: Any, patch: np.ndarray, weight: np.ndarray, image: np.ndarray, start: int, window: Window
) -> tuple[float, float, float, float]:
    """Σ weight × image × the model's derivative by each parameter.

    The image covers `window`, and begins at a flat index `start`.
    """
    keep_compact()
    top, left = max(emitter.top, window[0]), max(emitter.left, window[1])
    bottom = min(emitter.top + emitter.height, window[0] + window[2])
    width = min(emitter.left + emitter.width, window[1] + window[3]) - left
    layer = emitter.height * emitter.width
    x = y = z = n = splat(0)
    for j in range(0, width, LANES):
        inside = simd.first_lanes(width - j)
        for i in range(top, bottom):
            here = (i - emitter.top) * emitter.width + left - emitter.left + j
            value = load(image, start + (i - window[0]) * window[3] + left - window[1] + j)
            value = value * load(weight, i * weight.shape[1] + left + j) * inside
            x += value * load(patch, here)
            y += value * load(patch, here + layer)
            z += value * load(patch, here + 2 * layer)
            n += value * load(patch, here + 3 * layer)
    photons = emitter.parameters[PHOTONS]
    return photons * total(x), photons * total(y), photons * total(z), total(n)


@internal
def scores(state: State, index: int) -> tuple[float, float, float, float]:
    """The gradient of -χ² / 2."""
    whole = (0, 0, state.data.shape[0], state.data.shape[1])
    return project(
        state.emitters[index], state.patches[index], state.weight, state.residual, np.intp(0), whole
    )


@internal
def fisher_row(state: State, index: int, other: int, parameter: int) -> tuple[float, float, float, float]:
    """The Fisher information (Eq. 13) between an emitter's parameters and one of another's, or of its own."""
    second = state.emitters[other]
    start, scale = parameter * second.height * second.width, second.parameters[PHOTONS]
    scale = 1.0 if parameter == PHOTONS else scale
    x, y, z, n = project(
        state.emitters[index],
        state.patches[index],
        state.weight,
        state.patches[other],
        start,
        window_of(second),
    )
    return scale * x, scale * y, scale * z, scale * n


@internal
def weigh_evidence(state: State, index: int) -> None:
    """Set the Poisson evidence (Eq. 10) for an emitter that is in the residual, and its window's sums."""
    keep_compact()
    emitter, patch = state.emitters[index], state.patches[index]
    top, left, height, width = window_of(emitter)
    photons = splat(emitter.parameters[PHOTONS])
    evidence = pearson = pixels = light = splat(0)
    for i in range(height):
        here, there = (PHOTONS * height + i) * width, (top + i) * state.data.shape[1] + left
        for j in range(0, width, LANES):
            counts, residual = load(state.data, there + j), load(state.residual, there + j)
            usable, own = load(state.usable, there + j), load(patch, here + j)
            mean = simd.maximum(counts - residual, state.lowest)
            without = simd.maximum(mean - photons * own, state.lowest)
            evidence += usable * (counts * simd.log(mean / without) - mean + without)
            pearson += usable * residual * residual / mean
            pixels += usable
            light += usable * (own + load(patch, here + j + height * width))
    emitter.evidence, emitter.pearson = 2 * total(evidence), total(pearson)
    emitter.pixels, emitter.light = total(pixels), total(light)


@internal
def weigh_blur(state: State, index: int) -> None:
    """Compare the residual with the second derivatives of an emitter's image.

    Two emitters close together differ from one by the second derivative along their line. A lump of the
    background differs by the Laplacian, for it lacks the fringes.
    """
    keep_compact()
    emitter, patch = state.emitters[index], state.patches[index]
    top, left, height, width = window_of(emitter)
    xx = xy = yy = norm = blur = overlap = variance = splat(0)
    for i in range(1, height - 1):
        for j in range(0, width, LANES):
            here, there = i * width + j, (top + i) * state.data.shape[1] + left + j
            weight, residual = load(state.weight, there), load(state.residual, there)
            along_x = load(patch, here - 1) - load(patch, here + 1)
            along_y = load(patch, here + (height - 1) * width) - load(patch, here + (height + 1) * width)
            xx, yy = xx + weight * residual * along_x, yy + weight * residual * along_y
            xy += weight * residual * (load(patch, here - width) - load(patch, here + width))
            norm += weight * (along_x * along_x + along_y * along_y)
            # Unweighted: under Poisson weights a bright image has no share in its own Laplacian.
            laplacian = load(state.usable, there) * (along_x + along_y)
            mean = simd.maximum(load(state.data, there) - residual, state.lowest)
            blur, variance = blur + laplacian * residual, variance + laplacian * (along_x + along_y) * mean
            overlap = overlap - laplacian * load(patch, here + PHOTONS * height * width)
    a, b, c = total(xx), total(xy), total(yy)
    emitter.widening[0] = ((a + c) / 2 + math.hypot((a - c) / 2, b)) / math.sqrt(total(norm) / 2 + 1e-30)
    emitter.widening[1] = math.atan2(2 * b, a - c) / 2
    detail, noise = emitter.parameters[PHOTONS] * total(overlap) + 1e-30, total(variance) + 1e-30
    emitter.fine_share = min(detail**2 / noise / (abs(emitter.evidence) + 1e-30), 0.99)
    emitter.sharpness = 1 - total(blur) / detail
    is_blurred = total(blur) > _BLUR_SIGMAS * math.sqrt(noise * (1 - emitter.fine_share) * emitter.clutter)
    emitter.sharp_share = emitter.fine_share * max(emitter.sharpness, 0.0) ** 2 if is_blurred else 1.0


@internal
def _add(
    image: np.ndarray, window: Window, source: np.ndarray, start: int, stride: int, scale: float
) -> None:
    keep_compact()
    top, left, height, width = window
    factor = splat(scale)
    for i in range(height):
        for j in range(0, width, LANES):
            at = (top + i) * image.shape[1] + left + j
            store(image, at, load(image, at) + factor * load(source, start + i * stride + j))


@internal
def _nearest_knots(state: State, at: np.ndarray, window: Window) -> tuple[int, int]:
    """The flat index of the knot nearest to a window's first pixel, and the stride to the next row's."""
    _, planes, rows, _, columns = state.table.shape
    plane = nearest_node(state.lattice, at[X], at[Y]) * planes + round(at[Z])
    kx, ky = round(2 * (window[1] - at[X])) + columns, round(2 * (window[0] - at[Y])) + columns
    return ((plane * rows + ky) * 2 + (kx & 1)) * columns + (kx >> 1), 4 * columns


@internal
def rough_score(state: State, at: np.ndarray) -> float:
    """The residual's signal-to-noise in the filter of the nearest knots, which need no rendering."""
    keep_compact()
    half_width, half_height = state.reach_px[round(at[Z]), 0]
    top, left, height, width = window = window_within(at[X], at[Y], half_width, half_height, state.data)
    start, stride = _nearest_knots(state, at, window)
    signal = variance = splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            there, image = (
                (top + i) * state.data.shape[1] + left + j,
                load(state.table, start + i * stride + j),
            )
            weighted = image * load(state.weight, there)
            signal, variance = signal + weighted * load(state.residual, there), variance + weighted * image
    return total(signal) / math.sqrt(total(variance) + 1e-30)


@compiled
def cut_anew(whole: State, slots: np.ndarray) -> None:
    """The residual is wrong afterwards."""
    state = by_reference(whole)
    for index in slots:
        cut(state, index)


@compiled
def add_light(whole: State, slots: np.ndarray, wings: np.ndarray, sign: float, image: np.ndarray) -> None:
    """Add the light of some emitters to an image, or take it away.

    Outside its window an emitter is faint enough to be drawn from the nearest knots, and only the bright
    have wings that the background cannot stand in for.
    """
    keep_compact()
    state = by_reference(whole)
    half = half_width_px(state.table)
    for index in slots:
        emitter, patch = state.emitters[index], state.patches[index]
        at, window, photons = emitter.parameters, window_of(emitter), sign * emitter.parameters[PHOTONS]
        core = window_within(at[X], at[Y], half, half, image)
        _add(image, core, state.table, *_nearest_knots(state, at, core), photons)
        _add(image, window, state.table, *_nearest_knots(state, at, window), -photons)
        for layer in range(PHOTONS, ENVELOPE + 1):
            _add(image, window, patch, layer * emitter.height * emitter.width, emitter.width, photons)
        if emitter.size_class >= BRIGHT_CLASS:
            wide = window_within(at[X], at[Y], 2 * half, 2 * half, image)
            row = round(at[Z]) * wings.shape[1] + wide[0] - math.floor(at[Y]) - 1 + 2 * half
            start = row * wings.shape[2] + wide[1] - math.floor(at[X]) - 1 + 2 * half
            _add(image, wide, wings, start, wings.shape[2], photons)


@compiled
def follow_background(whole: State, background: np.ndarray) -> None:
    """Take a new background out of a residual that still holds it, and renew weights and envelopes."""
    keep_compact()
    state = by_reference(whole)
    height, stride = state.data.shape
    for i in range(height):
        for at in range(i * stride, (i + 1) * stride - RUN_PX, LANES):
            level = simd.maximum(load(background, at), 0)  # too much light must not pay
            store(background, at, level)
            store(state.residual, at, load(state.residual, at) - level)
        reweigh(state, (i, np.intp(0), np.intp(1), stride - RUN_PX))
    for index in range(len(state.emitters)):
        if state.emitters[index].alive:
            _fill_envelope(state, state.emitters[index], state.patches[index])
            state.emitters[index].unrest, state.emitters[index].has_fisher = np.inf, False
