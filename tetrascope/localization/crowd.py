"""Compiled steps for many emitters in one frame. `kernel.py` describes the arrays."""

import math
from typing import Any

import numpy as np

from tetrascope.localization import kernel, simd
from tetrascope.localization.kernel import BACKGROUND, LEAST_MEAN, PHOTONS, Window, X, Y, Z, compiled
from tetrascope.localization.results import LIGHT, MARGIN, PEARSON, PIXELS, ROW_LENGTH
from tetrascope.localization.rivals import FineFilters, is_elsewhere, rival_starts
from tetrascope.localization.simd import LANES, load, splat, store, total
from tetrascope.psf.spline import REACH_X, REACH_Y


@compiled
def _add(image: np.ndarray, photons: float, window: Window, patch: np.ndarray) -> None:
    top, left, height, width = window
    for i in range(height):
        for j in range(0, width, LANES):
            at = (top + i) * image.shape[1] + left + j
            psf = load(patch, (PHOTONS * patch.shape[1] + i) * patch.shape[2] + j)
            store(image, at, load(image, at) + psf * photons)


@compiled
def _support(emitter: np.ndarray, window: Window, patch: np.ndarray, images: Any, light: np.ndarray) -> Any:
    """For a rendered emitter: twice the log-likelihood it gains, and its light
    against others' on its pixels.
    """
    data, base, weight = images
    top, left, height, width = window
    gain = own = others = score = information = score_with = information_with = splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            at = (top + i) * data.shape[1] + left + j
            signal = load(patch, (PHOTONS * patch.shape[1] + i) * patch.shape[2] + j) * emitter[PHOTONS]
            without = simd.maximum(load(base, at), LEAST_MEAN)
            mean = simd.maximum(load(base, at) + signal + emitter[BACKGROUND], LEAST_MEAN)
            counts, used = load(data, at), load(weight, at)
            gain += used * (without - mean + counts * simd.log(mean / without))
            score, information = score + used * (counts / without - 1), information + used / without
            score_with, information_with = (
                score_with + used * (counts / mean - 1),
                information_with + used / mean,
            )
            own, others = own + used * signal * signal / mean, others + used * signal * load(light, at) / mean
    # Either model may also shift its background, by one Newton step.
    shifted = total(score_with) ** 2 / max(total(information_with), 1e-30) - total(score) ** 2 / max(
        total(information), 1e-30
    )
    return 2 * total(gain) + shifted, total(own) / max(total(others), 1e-30)


@compiled
def _tight_window(table: np.ndarray, guide: np.ndarray, row: np.ndarray, image: np.ndarray) -> Window:
    """The pixels that hold nearly all the evidence for an emitter: enough for a
    search, at a third of the cost.
    """
    reach, half = guide[round(row[Z])], kernel.support_px(table) // 2
    return kernel.window_within(
        row[X], row[Y], min(int(reach[REACH_X]), half), min(int(reach[REACH_Y]), half), image
    )


@compiled
def _fit_from(
    table: np.ndarray, guide: np.ndarray, row: np.ndarray, scene: Any, least: float, hopeless: float
) -> Any:
    """Fit from a start whose signal-to-noise is at least `least`. Returns `_support`, or zeros."""
    images, light, patch, work = scene
    window = _tight_window(table, guide, row, light)
    if not kernel.start_brightness(table, row, window, patch, images) >= least:
        return 0.0, 0.0
    row[MARGIN] = kernel.fit_emitter(table, guide, row, window, patch, images, work, hopeless)[2]
    window = kernel.window_around(table, row[X], row[Y], light)
    kernel.render(table, row, window, patch)
    return _support(row, window, patch, images, light)


@compiled
def _try_rivals(
    table: np.ndarray, guide: np.ndarray, filters: FineFilters, row: np.ndarray, scene: Any, gain: float
) -> None:
    """Fit again from other promising places. Keep the best, with its margin over the next."""
    runner_up, other = gain - 2 * row[MARGIN], np.zeros(ROW_LENGTH)
    for start in rival_starts(filters, row, scene[0]):
        other[X], other[Y], other[Z] = start[X], start[Y], start[Z]
        other_gain = _fit_from(table, guide, other, scene, 0.0, 0.0)[0]
        if is_elsewhere(other, row):
            runner_up = max(runner_up, min(gain, other_gain))
        if other_gain > gain:
            gain = other_gain
            for a in range(5):
                row[a] = other[a]
    row[MARGIN] = (gain - runner_up) / 2


@compiled
def _paint(table: np.ndarray, row: np.ndarray, sign: float, scene: Any) -> None:
    """Put an emitter into the model, or take it out."""
    images, light, patch, _ = scene
    window = kernel.window_around(table, row[X], row[Y], light)
    kernel.render(table, row, window, patch)
    _add(images[1], sign * row[PHOTONS], window, patch)
    _add(light, sign * row[PHOTONS], window, patch)


@compiled
def adopt(
    table: np.ndarray,
    guide: np.ndarray,
    filters: FineFilters,
    candidates: np.ndarray,
    images: Any,
    light: np.ndarray,
    limits: tuple,
) -> np.ndarray:
    """Fit candidates (x, y, z, least signal-to-noise) in turn, and add to the model
    those that the likelihood supports.

    `images` is (data, model, weight); `light` is the emitters' part of the model. `limits` is the least
    signal-to-noise to keep an emitter, and its least share of the light on its pixels. The other lobes
    of an emitter are candidates too, but nothing is left of them when their turn comes.
    """
    to_keep, least_share = limits
    rows, count = np.zeros((len(candidates), ROW_LENGTH)), 0
    scene = images, light, kernel.new_patch(table), np.zeros((6, 6, 6))
    for candidate in candidates:
        row = rows[count]
        row[X], row[Y], row[Z] = candidate[X], candidate[Y], candidate[Z]
        gain, share = _fit_from(table, guide, row, scene, candidate[3], 0.8 * to_keep)
        if gain > to_keep**2 and share > least_share:
            _try_rivals(table, guide, filters, row, scene, gain)
            _paint(table, row, 1.0, scene)
            count += 1
    return rows[:count]


@compiled
def reconsider(
    table: np.ndarray,
    guide: np.ndarray,
    filters: FineFilters,
    rows: np.ndarray,
    images: Any,
    light: np.ndarray,
) -> None:
    """Fit emitters afresh, one by one, now that their neighbours are in the model."""
    scene = images, light, kernel.new_patch(table), np.zeros((6, 6, 6))
    for e in range(len(rows)):
        _paint(table, rows[e], -1.0, scene)
        gain = _fit_from(table, guide, rows[e], scene, -np.inf, 0.0)[0]
        if gain > 0:
            _try_rivals(table, guide, filters, rows[e], scene, gain)
        _paint(table, rows[e], 1.0, scene)


@compiled
def render_all(
    table: np.ndarray, rows: np.ndarray, anchors: np.ndarray, patches: np.ndarray, light: np.ndarray
) -> None:
    """Render each emitter into its patch, in the window around its anchor, and their sum into `light`."""
    light.fill(0)
    for e in range(len(rows)):
        window = kernel.window_around(table, anchors[e, X], anchors[e, Y], light)
        kernel.render(table, rows[e], window, patches[e])
        _add(light, rows[e, PHOTONS], window, patches[e])


@compiled
def add_wings(wing_table: np.ndarray, rows: np.ndarray, anchors: np.ndarray, light: np.ndarray) -> None:
    """Add each emitter's far light, which is smooth enough to place by the nearest pixel and knot."""
    size = wing_table.shape[1]
    for e in range(len(rows)):
        top, left = math.floor(anchors[e, Y]) + 1 - size // 2, math.floor(anchors[e, X]) + 1 - size // 2
        plane, photons = wing_table[round(anchors[e, Z])], splat(rows[e, PHOTONS])
        for i in range(max(top, 0), min(top + size, len(light))):
            for j in range(max(left, 0), min(left + size, light.shape[1] - LANES), LANES):
                at = i * light.shape[1] + j
                store(
                    light, at, load(light, at) + photons * load(plane, (i - top) * plane.shape[1] + j - left)
                )


@compiled
def _whiten(row: np.ndarray, window: Window, patch: np.ndarray, images: Any) -> None:
    """Turn a rendered patch into the five derivatives and the residual, each over its pixel's noise."""
    data, model, weight = images
    top, left, height, width = window
    layer, pearson = patch.shape[1] * patch.shape[2], splat(0)
    for i in range(height):
        for j in range(0, width, LANES):
            here, there = i * patch.shape[2] + j, (top + i) * data.shape[1] + left + j
            mean = simd.maximum(load(model, there), LEAST_MEAN)
            scale = load(weight, there) / simd.sqrt(mean)
            for a in range(PHOTONS):
                store(patch, here + a * layer, load(patch, here + a * layer) * scale * row[PHOTONS])
            residual = (load(data, there) - load(model, there)) * scale
            store(patch, here + PHOTONS * layer, load(patch, here + PHOTONS * layer) * scale)
            store(patch, here + BACKGROUND * layer, scale)
            store(patch, here + 5 * layer, residual)
            pearson += residual * residual
        for a in range(6):  # overlaps are summed in whole vectors, which may run past the window
            store(patch, a * layer + i * patch.shape[2] + width, splat(0))
    row[PEARSON] = total(pearson)


@compiled
def _overlap(first: np.ndarray, a: int, one: Window, second: np.ndarray, other: Window) -> Any:
    """The products of image `a` of one patch with the first five of another, over their common pixels."""
    top, bottom = max(one[0], other[0]), min(one[0] + one[2], other[0] + other[2])
    left, right = max(one[1], other[1]), min(one[1] + one[3], other[1] + other[3])
    stride, layer = first.shape[2], first.shape[1] * first.shape[2]
    s0 = s1 = s2 = s3 = s4 = splat(0)
    for i in range(top, bottom if left < right else top):
        here, there = a * layer + (i - one[0]) * stride - one[1], (i - other[0]) * stride - other[1]
        for j in range(left, right, LANES):
            value = load(first, here + j)
            s0 += value * load(second, there + j)
            s1 += value * load(second, there + j + layer)
            s2 += value * load(second, there + j + 2 * layer)
            s3 += value * load(second, there + j + 3 * layer)
            s4 += value * load(second, there + j + 4 * layer)
    return total(s0), total(s1), total(s2), total(s3), total(s4)


@compiled
def joint_equations(
    table: np.ndarray, rows: np.ndarray, anchors: np.ndarray, patches: np.ndarray, images: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The Fisher matrix and score of all emitters together, from `render_all`'s patches, which it uses up.

    Each emitter brings a flat background over its window, so that its fit does not lean on the surface.
    """
    fisher, score = np.zeros((5 * len(rows), 5 * len(rows))), np.zeros(5 * len(rows))
    for e in range(len(rows)):
        window = kernel.window_around(table, anchors[e, X], anchors[e, Y], images[0])
        rows[e, LIGHT], rows[e, PIXELS] = kernel.light_seen(window, patches[e], images[2])
        _whiten(rows[e], window, patches[e], images)
        for f in range(e + 1):
            other = kernel.window_around(table, anchors[f, X], anchors[f, Y], images[0])
            for a in range(6 if f == e else 5):
                sums = _overlap(patches[e], a, window, patches[f], other)
                for b in range(5):
                    if a == 5:
                        score[5 * e + b] = sums[b]
                    else:
                        fisher[5 * e + a, 5 * f + b] = fisher[5 * f + b, 5 * e + a] = sums[b]
    return fisher, score


@compiled
def outshone(rows: np.ndarray, column: int, ratio: float, reach_px: float) -> np.ndarray:
    """Rows whose `column` is below `ratio` of that of another within reach in x and y."""
    result = np.zeros(len(rows), np.bool_)
    for e in range(len(rows)):
        for f in range(len(rows)):
            near = max(abs(rows[e, X] - rows[f, X]), abs(rows[e, Y] - rows[f, Y])) < reach_px
            result[e] |= near and rows[e, column] < ratio * rows[f, column]
    return result


@compiled
def step_all(table: np.ndarray, rows: np.ndarray, steps: np.ndarray, anchors: np.ndarray) -> None:
    for e in range(len(rows)):
        kernel.take_step(table, rows[e], steps[e], anchors[e])


@compiled
def residuals(
    images: Any, light: np.ndarray, excess_noise: float, for_background: bool, out: np.ndarray
) -> None:
    """The residual over its noise; or, `for_background`, the background plus its share of the residual."""
    data, model, weight = images
    for i in range(len(data)):
        for at in range(i * data.shape[1], (i + 1) * data.shape[1] - LANES, LANES):
            mean = simd.maximum(load(model, at), LEAST_MEAN)
            residual = load(weight, at) * (load(data, at) - load(model, at))
            if for_background:
                background = load(model, at) - load(light, at)
                store(out, at, background + residual * simd.maximum(background, LEAST_MEAN) / mean)
            else:
                store(out, at, residual / simd.sqrt(mean * excess_noise))
