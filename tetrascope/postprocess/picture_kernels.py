"""The loops that draw rows, compiled so that millions follow the mouse.

`plain_sums` and `plain_image` in tests/postprocess/test_pictures.py say in NumPy what they compute.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tetrascope.localization.kernels.jit import compiled, step

BLOCK_ROWS = 256  # that lie close together, and are passed over at once if they are out of view
DEPTHS = 256  # colours over the z range
BLUR_PX = 0.7  # of every picture, so that a single row shows as a dot
GAMMA = 0.6  # lifts sparse structure beside dense
_LEAST_SPREAD_PX = 0.3  # beyond the blur; a row with less goes into one pixel
_REACH = 3.5  # standard deviations, where a spot has faded to a fiftieth of white
_SPOT_WORK = 120.0  # setting up a spot takes as long as adding to this many pixels
_ENTRIES = 4096  # of the two tables below
_SHARE_BELOW = ndtr(np.linspace(-_REACH, _REACH, _ENTRIES + 1))
_SHARE_BELOW = (_SHARE_BELOW - _SHARE_BELOW[0]) / np.ptp(_SHARE_BELOW)
_TONES = (255 * np.linspace(0, 1, _ENTRIES + 1) ** (2 * GAMMA)).astype(
    np.float32
)  # by the root of the density
_TAPS = np.exp(-0.5 * (np.arange(-2, 3) / BLUR_PX) ** 2)
_TAPS = (_TAPS / _TAPS.sum()).astype(np.float32)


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


class Rows(NamedTuple):
    """A table's rows in any order, though one that keeps neighbours together is much the quickest."""

    numbers: np.ndarray  # in the table
    points_nm: np.ndarray  # [axis, row]
    sigmas_nm: np.ndarray  # [row, axis], 0 where none is stated
    channels: np.ndarray
    shown: np.ndarray
    blocks_nm: np.ndarray  # [block, 4]: x, y and radius of a circle around its rows, and their largest sigma


class Room(NamedTuple):
    """What `add_rows` works in, since kernels allocate nothing."""

    across: np.ndarray
    down: np.ndarray
    line: np.ndarray
    pixels: np.ndarray
    colours: np.ndarray


def room_for(view: Projection) -> Room:
    across, down, line = (np.zeros(n, np.float32) for n in (view.width_px, view.height_px, 4 * view.width_px))
    return Room(across, down, line, np.zeros(BLOCK_ROWS, np.uint32), np.zeros(BLOCK_ROWS, np.uint32))


@step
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


@step
def _is_within(view: Projection, column: float, row: float, across_px: float, down_px: float) -> bool:
    """In the picture, or so near to it."""
    is_level = (row >= -down_px) & (row < view.height_px + down_px)
    return is_level & (column >= -across_px) & (column < view.width_px + across_px)


@step
def _spreads_px2(view: Projection, x_nm: float, y_nm: float, z_nm: float) -> tuple[float, float]:
    """The variances across and down that, with the blur, make up these uncertainties."""
    across_nm2 = (x_nm * view.cos) ** 2 + (y_nm * view.sin) ** 2
    down_nm2 = (z_nm if view.from_side else y_nm) ** 2
    scale = view.spread / view.pixel_nm**2
    return max(across_nm2 * scale - BLUR_PX**2, 1e-12), max(down_nm2 * scale - BLUR_PX**2, 1e-12)


@step
def _share_below(deviations: float) -> float:
    at = min(max((deviations + _REACH) * (_ENTRIES / (2 * _REACH)), 0.0), _ENTRIES - 1e-6)
    entry = np.uint32(at)
    return _SHARE_BELOW[entry] + (at - entry) * (_SHARE_BELOW[entry + 1] - _SHARE_BELOW[entry])


@step
def _profile(centre: float, spread: float, shares: np.ndarray) -> tuple[int, int]:
    """Put a Gaussian's share of each pixel that it reaches into `shares`, and say which those are."""
    start = int(max(centre - _REACH * spread, 0.0))
    end = int(min(centre + _REACH * spread + 1, len(shares)))
    sharpness = 1 / spread
    below = _share_below((start - centre) * sharpness)
    for pixel in range(start, end):
        above = _share_below((pixel + 1 - centre) * sharpness)
        shares[pixel], below = above - below, above
    return start, end


@step
def _block_rows(view: Projection, rows: Rows, block: int, margin_px: float) -> tuple[int, int]:
    """The start and the end of a block; or of nothing, if none of it can be seen."""
    x_nm, y_nm = rows.blocks_nm[block, 0] - view.x_nm, rows.blocks_nm[block, 1] - view.y_nm
    along_nm, aside_nm = x_nm * view.cos + y_nm * view.sin, y_nm * view.cos - x_nm * view.sin
    radius_nm = rows.blocks_nm[block, 2]
    reach_px = (radius_nm + _REACH * view.spread * rows.blocks_nm[block, 3]) / view.pixel_nm + margin_px
    column, row = (along_nm - view.left_nm) / view.pixel_nm, (aside_nm - view.top_nm) / view.pixel_nm
    if view.from_side:
        is_near = abs(aside_nm) <= view.band_width_nm / 2 + radius_nm + view.pixel_nm
        is_near &= _is_within(view, column, 0.0, reach_px, 0.0)
    else:
        is_near = _is_within(view, column, row, reach_px, reach_px)
    return block * BLOCK_ROWS, min((block + is_near) * BLOCK_ROWS, len(rows.numbers))


@step
def _colour(view: Projection, z_nm: float, channel: int) -> int:
    """Its row of the palette."""
    depth = min(max((z_nm - view.z_low_nm) * (DEPTHS / (view.z_high_nm - view.z_low_nm)), 0.0), DEPTHS - 1.0)
    return 1 + channel * DEPTHS + int(np.int32(depth))


@compiled
def add_rows(sums: np.ndarray, view: Projection, rows: Rows, palette: np.ndarray, room: Room) -> int:
    """Add the shown rows to `sums[row * column * rgb1]`, and count those whose centre is in the picture.

    `palette[colour, rgb1]` starts with zeros, and then spans the z range for each channel in turn.
    """
    count = 0
    for block in range(len(rows.blocks_nm)):
        start, end = _block_rows(view, rows, block, 1.0)
        count += _place_dots(view, rows, start, end, room)
        widest_nm = rows.blocks_nm[block, 3]
        if _spreads_px2(view, widest_nm, widest_nm, widest_nm)[1] >= _LEAST_SPREAD_PX**2:
            _add_spots(sums, view, rows, start, end, palette, room)
        for at in range(end - start):
            pixel, colour = room.pixels[at], room.colours[at]
            for part in range(4):
                sums[np.uintp(4 * pixel + part)] += palette[colour, part]
    return count


@step
def _place_dots(view: Projection, rows: Rows, start: int, end: int, room: Room) -> int:
    """Note each row's pixel and colour, both 0 if it is not seen. With no branch, several go at a time."""
    points_nm, count = rows.points_nm, 0
    for own in range(end - start):
        at = np.uintp(start + own)  # an unsigned index needs no check for a minus sign
        is_seen, column, row = _placed(view, points_nm[0, at], points_nm[1, at], points_nm[2, at])
        is_seen &= rows.shown[at] & _is_within(view, column, row, 0.0, 0.0)
        column, row = column if is_seen else 0.0, row if is_seen else 0.0
        colour = _colour(view, points_nm[2, at] if is_seen else 0.0, rows.channels[at])
        room.pixels[own] = np.int32(row) * np.int32(view.width_px) + np.int32(column)
        room.colours[own] = colour if is_seen else 0
        count += is_seen
    return count


@step
def _add_spots(
    sums: np.ndarray, view: Projection, rows: Rows, start: int, end: int, palette: np.ndarray, room: Room
) -> None:
    """Draw the rows that are wider than a dot, and take their dots away."""
    points_nm, sigmas_nm = rows.points_nm, rows.sigmas_nm
    for at in range(np.uintp(start), np.uintp(end)):
        across_px2, down_px2 = _spreads_px2(view, sigmas_nm[at, 0], sigmas_nm[at, 1], sigmas_nm[at, 2])
        if not (rows.shown[at] & (max(across_px2, down_px2) >= _LEAST_SPREAD_PX**2)):
            continue
        room.colours[int(at) - start] = 0
        is_seen, column, row = _placed(view, points_nm[0, at], points_nm[1, at], points_nm[2, at])
        across_px, down_px = math.sqrt(across_px2), math.sqrt(down_px2)
        if not (is_seen and _is_within(view, column, row, _REACH * across_px, _REACH * down_px)):
            continue
        colour = np.uintp(_colour(view, points_nm[2, at], rows.channels[at]))
        left, right = _profile(column, across_px, room.across)
        for pixel in range(left, right):
            for part in range(4):
                room.line[np.uintp(4 * pixel + part)] = room.across[np.uintp(pixel)] * palette[colour, part]
        top, bottom = _profile(row, down_px, room.down)
        for y in range(top, bottom):
            share, first = room.down[y], np.uintp(4 * y * view.width_px)
            for x in range(np.uintp(4 * left), np.uintp(4 * right)):
                sums[first + x] += share * room.line[x]


@compiled
def spot_work(view: Projection, rows: Rows) -> float:
    """About how many pixels `add_rows` would add to for its spots, judged by the first row of each block."""
    points_nm, sigmas_nm, work = rows.points_nm, rows.sigmas_nm, 0.0
    for at in range(0, len(rows.shown), BLOCK_ROWS):
        is_seen, column, row = _placed(view, points_nm[0, at], points_nm[1, at], points_nm[2, at])
        across_px2, down_px2 = _spreads_px2(view, sigmas_nm[at, 0], sigmas_nm[at, 1], sigmas_nm[at, 2])
        across_px, down_px = _REACH * math.sqrt(across_px2), _REACH * math.sqrt(down_px2)
        is_spot = rows.shown[at] and max(across_px2, down_px2) >= _LEAST_SPREAD_PX**2
        if is_seen and is_spot and _is_within(view, column, row, across_px, down_px):
            work += _SPOT_WORK + min(2 * across_px + 1, view.width_px) * min(2 * down_px + 1, view.height_px)
    return work * min(BLOCK_ROWS, len(rows.shown))


@compiled
def nearest_row(view: Projection, rows: Rows, column: float, row: float, reach_px: float) -> int:
    """The number of the shown row nearest to a place in the picture, or -1 if none is within reach."""
    points_nm, nearest, least_px2 = rows.points_nm, -1, reach_px**2
    for block in range(len(rows.blocks_nm)):
        start, end = _block_rows(view, rows, block, reach_px)
        for at in range(start, end):
            is_seen, own_column, own_row = _placed(view, points_nm[0, at], points_nm[1, at], points_nm[2, at])
            apart_px2 = (own_column - column) ** 2 + (own_row - row) ** 2
            if apart_px2 < least_px2 and is_seen and rows.shown[at]:
                nearest, least_px2 = int(rows.numbers[at]), apart_px2
    return nearest


@compiled
def occupied_densities(sums: np.ndarray, densities: np.ndarray) -> int:
    """Fill zeros with the blurred count at the pixels that hold anything, or an even sample. Say how many."""
    height, width = sums.shape[:2]
    occupied = 0
    for y in range(height):
        for x in range(width):
            occupied += sums[y, x, 3] > 0
    stride, found, skip = occupied // len(densities) + 1, 0, 0
    for y in range(height):
        for x in range(width):
            skip -= sums[y, x, 3] > 0
            if skip < 0:
                for near_y in range(max(y - 2, 0), min(y + 3, height)):
                    for near_x in range(max(x - 2, 0), min(x + 3, width)):
                        weight = _TAPS[near_y - y + 2] * _TAPS[near_x - x + 2]
                        densities[found] += weight * sums[near_y, near_x, 3]
                found, skip = found + 1, stride - 1
    return found


@compiled
def to_image(sums: np.ndarray, full: float, image: np.ndarray, padded: np.ndarray, line: np.ndarray) -> None:
    """Blur the sums, and give each pixel its mean colour, at full brightness from a count of `full` on.

    `line` is room for a row of `sums[row, column * rgb1]`, and `padded` for two more pixels at either end.
    """
    height, width = image.shape[:2]
    for y in range(height):
        for x in range(len(padded)):
            padded[x] = 0
        for near_y in range(max(y - 2, 0), min(y + 3, height)):
            tap = _TAPS[near_y - y + 2]
            for x in range(4 * width):
                padded[x + 8] += tap * sums[near_y, x]
        for x in range(4 * width):
            outer, inner = padded[x] + padded[x + 16], padded[x + 4] + padded[x + 12]
            line[x] = _TAPS[0] * outer + _TAPS[1] * inner + _TAPS[2] * padded[x + 8]
        for x in range(width):
            density = line[4 * x + 3]
            if density > 1e-30:
                gain = _TONES[int(math.sqrt(min(density / full, 1.0)) * _ENTRIES + 0.5)] / density
                for part in range(3):
                    image[y, x, part] = int(min(line[4 * x + part] * gain + 0.5, 255.0))
