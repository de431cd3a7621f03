"""The loops that draw rows, compiled so that millions follow the mouse.

`plain_sums` and `plain_image` in tests/postprocess/test_pictures.py say in NumPy what they compute.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtr

BLUR_PX = 0.7  # of every picture, so that a single row shows as a dot
GAMMA = 0.6  # lifts sparse structure beside dense
_LEAST_SPREAD_PX = 0.3  # beyond the blur; a row with less goes into one pixel
_REACH = 3.5  # standard deviations, where a spot has faded to a fiftieth of white
_SPOT_WORK = 60.0  # setting up a spot takes as long as adding to this many pixels
_STEPS = 4096  # of the two tables below
_SHARE_BELOW = ndtr(np.linspace(-_REACH, _REACH, _STEPS + 1))
_SHARE_BELOW = (_SHARE_BELOW - _SHARE_BELOW[0]) / np.ptp(_SHARE_BELOW)
_TONES = (255 * np.linspace(0, 1, _STEPS + 1) ** (2 * GAMMA)).astype(np.float32)  # by the root of the density
_TAPS = np.exp(-0.5 * (np.arange(-2, 3) / BLUR_PX) ** 2)
_TAPS = (_TAPS / _TAPS.sum()).astype(np.float32)

_compiled = njit(cache=True, nogil=True, error_model="numpy")
_inlined = njit(forceinline=True, error_model="numpy")


class Projection(NamedTuple):
    """From the sample to a picture's pixels. "Across" runs from (x, y) in the direction (cos, sin)."""

    x_nm: float
    y_nm: float
    cos: float
    sin: float
    from_side: bool  # then z runs down the picture, and only a band is seen
    band_length_nm: float
    band_width_nm: float
    left_nm: float
    top_nm: float
    pixel_nm: float
    width_px: int
    height_px: int
    z_low_nm: float
    z_high_nm: float
    spread: float  # 1 draws each row at its uncertainty, and 0 as a dot


@_inlined
def _placed(view: Projection, x_nm: float, y_nm: float, z_nm: float) -> tuple[bool, float, float]:
    """Whether the point is in the z range and the band, and its column and row."""
    along_nm = (x_nm - view.x_nm) * view.cos + (y_nm - view.y_nm) * view.sin
    aside_nm = (y_nm - view.y_nm) * view.cos - (x_nm - view.x_nm) * view.sin
    is_seen = (z_nm >= view.z_low_nm) & (z_nm <= view.z_high_nm)
    if view.from_side:
        is_seen &= (along_nm >= 0) & (along_nm <= view.band_length_nm)
        is_seen &= abs(aside_nm) <= view.band_width_nm / 2
        aside_nm = z_nm
    return is_seen, (along_nm - view.left_nm) / view.pixel_nm, (aside_nm - view.top_nm) / view.pixel_nm


@_inlined
def _is_within(view: Projection, column: float, row: float, across_px: float, down_px: float) -> bool:
    """In the picture, or so near to it."""
    is_level = (row >= -down_px) & (row < view.height_px + down_px)
    return is_level & (column >= -across_px) & (column < view.width_px + across_px)


@_inlined
def _spreads_px2(view: Projection, x_nm: float, y_nm: float, z_nm: float) -> tuple[float, float]:
    """The variances across and down that, with the blur, make up these uncertainties."""
    across_nm2 = (x_nm * view.cos) ** 2 + (y_nm * view.sin) ** 2
    down_nm2 = (z_nm if view.from_side else y_nm) ** 2
    scale = view.spread / view.pixel_nm**2
    return max(across_nm2 * scale - BLUR_PX**2, 1e-12), max(down_nm2 * scale - BLUR_PX**2, 1e-12)


@_inlined
def _share_below(deviations: float) -> float:
    at = min(max((deviations + _REACH) * (_STEPS / (2 * _REACH)), 0.0), _STEPS - 1e-6)
    step = int(at)
    return _SHARE_BELOW[step] + (at - step) * (_SHARE_BELOW[step + 1] - _SHARE_BELOW[step])


@_inlined
def _profile(centre: float, spread: float, shares: np.ndarray) -> tuple[int, int]:
    """Put a Gaussian's share of each pixel that it reaches into `shares`, and say which those are."""
    start = int(max(centre - _REACH * spread, 0.0))
    end = int(min(centre + _REACH * spread + 1, len(shares)))
    below = _share_below((start - centre) / spread)
    for pixel in range(start, end):
        above = _share_below((pixel + 1 - centre) / spread)
        shares[pixel], below = above - below, above
    return start, end


@_compiled
def add_rows(
    sums: np.ndarray,
    view: Projection,
    points_nm: np.ndarray,
    sigmas_nm: np.ndarray,
    channels: np.ndarray,
    shown: np.ndarray,
    palette: np.ndarray,
) -> int:
    """Add the shown rows to `sums[row, column, rgb1]`, and count those whose centre is in the picture.

    `palette[channel, depth, rgb1]` spans the z range.
    """
    across, down = np.zeros(view.width_px, np.float32), np.zeros(view.height_px, np.float32)
    line, lines = np.zeros(4 * view.width_px, np.float32), sums.reshape(view.height_px, -1)
    count, depths_per_nm = 0, palette.shape[1] / (view.z_high_nm - view.z_low_nm)
    for at in range(len(shown)):
        is_seen, column, row = _placed(view, points_nm[at, 0], points_nm[at, 1], points_nm[at, 2])
        across_px2, down_px2 = _spreads_px2(view, sigmas_nm[at, 0], sigmas_nm[at, 1], sigmas_nm[at, 2])
        across_px, down_px = math.sqrt(across_px2), math.sqrt(down_px2)
        if not (shown[at] & is_seen & _is_within(view, column, row, _REACH * across_px, _REACH * down_px)):
            continue
        is_inside = _is_within(view, column, row, 0.0, 0.0)
        count += is_inside
        channel = min(channels[at], len(palette) - 1)
        depth = min(int((points_nm[at, 2] - view.z_low_nm) * depths_per_nm), palette.shape[1] - 1)
        if max(across_px, down_px) < _LEAST_SPREAD_PX:
            if is_inside:
                for part in range(4):
                    sums[int(row), int(column), part] += palette[channel, depth, part]
            continue
        left, right = _profile(column, across_px, across)
        top, bottom = _profile(row, down_px, down)
        for x in range(left, right):
            for part in range(4):
                line[4 * x + part] = across[x] * palette[channel, depth, part]
        for y in range(top, bottom):
            share = down[y]
            for x in range(np.uintp(4 * left), np.uintp(4 * right)):  # unsigned, so that it is vectorized
                lines[y, x] += share * line[x]
    return count


@_compiled
def spot_work(
    view: Projection, points_nm: np.ndarray, sigmas_nm: np.ndarray, shown: np.ndarray, stride: int
) -> float:
    """About how many pixels `add_rows` would add to for its spots, judged by every `stride`th row."""
    work = 0.0
    for at in range(0, len(shown), stride):
        is_seen, column, row = _placed(view, points_nm[at, 0], points_nm[at, 1], points_nm[at, 2])
        across_px2, down_px2 = _spreads_px2(view, sigmas_nm[at, 0], sigmas_nm[at, 1], sigmas_nm[at, 2])
        across_px, down_px = _REACH * math.sqrt(across_px2), _REACH * math.sqrt(down_px2)
        is_spot = max(across_px2, down_px2) >= _LEAST_SPREAD_PX**2
        if shown[at] and is_seen and is_spot and _is_within(view, column, row, across_px, down_px):
            work += _SPOT_WORK + min(2 * across_px + 1, view.width_px) * min(2 * down_px + 1, view.height_px)
    return work * stride


@_compiled
def nearest_row(
    view: Projection, points_nm: np.ndarray, shown: np.ndarray, column: float, row: float, reach_px: float
) -> int:
    """The shown row nearest to a place in the picture, or -1 if none is within reach."""
    nearest, least_px2 = -1, reach_px**2
    for at in range(len(shown)):
        is_seen, own_column, own_row = _placed(view, points_nm[at, 0], points_nm[at, 1], points_nm[at, 2])
        apart_px2 = (own_column - column) ** 2 + (own_row - row) ** 2
        if apart_px2 < least_px2 and is_seen and shown[at]:
            nearest, least_px2 = at, apart_px2
    return nearest


@_compiled
def occupied_densities(sums: np.ndarray, most: int) -> np.ndarray:
    """The blurred count at the pixels that hold anything, or at an even sample of about `most` of them."""
    height, width = sums.shape[:2]
    occupied = 0
    for y in range(height):
        for x in range(width):
            occupied += sums[y, x, 3] > 0
    stride = occupied // most + 1
    densities, found, skip = np.zeros(occupied // stride + 1), 0, 0
    for y in range(height):
        for x in range(width):
            skip -= sums[y, x, 3] > 0
            if skip < 0:
                for near_y in range(max(y - 2, 0), min(y + 3, height)):
                    for near_x in range(max(x - 2, 0), min(x + 3, width)):
                        weight = _TAPS[near_y - y + 2] * _TAPS[near_x - x + 2]
                        densities[found] += weight * sums[near_y, near_x, 3]
                found, skip = found + 1, stride - 1
    return densities[:found]


@_compiled
def to_image(sums: np.ndarray, full: float, image: np.ndarray) -> None:
    """Blur the sums, and give each pixel its mean colour, at full brightness from a count of `full` on."""
    height, width = sums.shape[:2]
    lines = sums.reshape(height, -1)
    padded, line = np.zeros(4 * (width + 4), np.float32), np.zeros(4 * width, np.float32)
    for y in range(height):
        padded[:] = 0
        for near_y in range(max(y - 2, 0), min(y + 3, height)):
            tap = _TAPS[near_y - y + 2]
            for x in range(4 * width):
                padded[x + 8] += tap * lines[near_y, x]
        for x in range(4 * width):
            outer, inner = padded[x] + padded[x + 16], padded[x + 4] + padded[x + 12]
            line[x] = _TAPS[0] * outer + _TAPS[1] * inner + _TAPS[2] * padded[x + 8]
        for x in range(width):
            density = line[4 * x + 3]
            if density > 1e-30:
                gain = _TONES[int(math.sqrt(min(density / full, 1.0)) * _STEPS + 0.5)] / density
                for part in range(3):
                    image[y, x, part] = int(min(line[4 * x + part] * gain + 0.5, 255.0))
