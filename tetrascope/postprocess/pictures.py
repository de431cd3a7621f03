"""Drawing any part of a table at any scale, from above or from the side."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array

from tetrascope.errors import InputError
from tetrascope.parallel import thread_map
from tetrascope.postprocess import picture_kernels as kernels
from tetrascope.postprocess.points import Points

MAX_PIXELS = 25_000_000  # 400 MB of sums
_PALETTE = colormaps["turbo"](np.linspace(0.1, 0.9, kernels.DEPTHS))  # its ends are too dark on black
_FULL_PERCENTILE = 99  # of the occupied pixels, so that a fiducial does not set the brightness
_SAMPLE_PX = 100_000  # enough to judge the brightness of all by
_STRIPES, _FEWEST_SHARED = 4, 1_500_000  # the cores share a picture of more rows than a live one has
_COARSER = 1.2  # at a time, until a picture is quick enough

Range = tuple[float, float]
Place = tuple[float, float]


def depth_colours(share: np.ndarray) -> np.ndarray:
    """RGB from 0 to 1, for depths as a share of the z range."""
    return _PALETTE[np.clip(share * len(_PALETTE), 0, len(_PALETTE) - 1).astype(int), :3]


def _check_range(ends_nm: Range, name: str) -> None:
    if not -np.inf < ends_nm[0] < ends_nm[1] < np.inf:
        raise InputError(
            f"{name} of {ends_nm[0]} to {ends_nm[1]} nm is not usable. Give the lower end first."
        )


@dataclass(frozen=True)
class Band:
    """A strip of the field along a line, to be seen from the side."""

    start_nm: Place
    end_nm: Place
    width_nm: float

    def __post_init__(self) -> None:
        if not (0 < self.length_nm < np.inf and self.width_nm > 0):
            raise InputError("A slice needs two different ends and a positive width, in nm.")

    @property
    def length_nm(self) -> float:
        return float(np.hypot(*np.subtract(self.end_nm, self.start_nm)))

    def outline_nm(self) -> np.ndarray:
        """`[corner, axis]`, closed."""
        ends_nm = np.array([self.start_nm, self.end_nm])
        aside_nm = (ends_nm[1] - ends_nm[0])[::-1] * [-1, 1] * self.width_nm / self.length_nm / 2
        return ends_nm[[0, 1, 1, 0, 0]] + np.outer([1, 1, -1, -1, 1], aside_nm)


@dataclass(frozen=True)
class Viewport:
    """x and y from above. With a band, the distance along it and z."""

    across_nm: Range
    down_nm: Range
    pixel_nm: float
    band: Band | None = None

    def __post_init__(self) -> None:
        if not 0 < self.pixel_nm < np.inf:
            raise InputError(f"A pixel of {self.pixel_nm} nm is not usable. Give a positive size.")
        for ends_nm in (self.across_nm, self.down_nm):
            _check_range(ends_nm, "A range")
        if not (pixels := self._sizes_px().prod()) <= MAX_PIXELS:
            least_nm = np.ceil(1.01 * self.pixel_nm * np.sqrt(pixels / MAX_PIXELS))
            raise InputError(
                f"The picture would have {pixels / 1e6:.0f} million pixels; the limit is "
                f"{MAX_PIXELS // 10**6} million. Use pixels of {least_nm:g} nm or more."
            )

    def _sizes_px(self) -> np.ndarray:
        return np.maximum(np.ceil(np.ptp([self.down_nm, self.across_nm], axis=1) / self.pixel_nm), 1)

    @property
    def shape(self) -> tuple[int, int]:
        height_px, width_px = self._sizes_px()
        return int(height_px), int(width_px)


@dataclass(frozen=True)
class Look:
    """Rows beyond the z range are left out. Hue is depth, unless `colours` has one for each channel."""

    z_range_nm: Range
    brightness: float = 1.0
    colours: Mapping[str, str] | None = None
    at_uncertainty: bool = False

    def __post_init__(self) -> None:
        _check_range(self.z_range_nm, "A z range")
        if not 0 < self.brightness < np.inf:
            raise InputError(f"A brightness of {self.brightness} is not usable. Give a positive one, like 2.")

    def palette(self, channel_names: list[str]) -> np.ndarray:
        """As `add_rows` takes it."""
        names = channel_names or [""]
        if self.colours is None:
            colours = np.tile(_PALETTE, (len(names), 1))
        else:
            try:
                colours = to_rgba_array([self.colours[name] for name in names], 1).repeat(kernels.DEPTHS, 0)
            except (KeyError, ValueError):
                raise InputError(f"Give a colour, like 'red', for each of {', '.join(names)}.") from None
        return np.vstack([np.zeros(4), colours]).astype(np.float32)


class Picture:
    """A viewport that rows are drawn on. `count` is how many lie in it."""

    def __init__(self, viewport: Viewport, look: Look) -> None:
        self.viewport, self.look, self.count = viewport, look, 0
        self.full_percentile: float = _FULL_PERCENTILE
        self._sums = np.zeros((*viewport.shape, 4), np.float32)  # red, green, blue and the count

    @property
    def pixel_nm(self) -> float:
        return self.viewport.pixel_nm

    @property
    def z_range_nm(self) -> Range:
        return self.look.z_range_nm

    def draw(self, points: Points) -> None:
        view, palette = _projection(self.viewport, self.look), self.look.palette(points.channel_names)

        def draw_stripe(top: int, bottom: int) -> int:
            stripe = view._replace(top_nm=view.top_nm + top * view.pixel_nm, height_px=bottom - top)
            sums = self._sums[top:bottom].reshape(-1)
            return (
                kernels.add_rows(sums, stripe, points.rows, palette, kernels.room_for(stripe))
                if len(sums)
                else 0
            )

        if self.viewport.band or len(points.positions_nm) < _FEWEST_SHARED:
            self.count += draw_stripe(0, view.height_px)
        else:
            edges = np.linspace(0, view.height_px, _STRIPES + 1).astype(int).tolist()
            self.count += sum(thread_map(lambda ends: draw_stripe(*ends), pairwise(edges)))

    def image(self) -> np.ndarray:
        """uint8 `[y, x, rgb]`, or from the side `[z, along, rgb]` with the highest z first."""
        image = np.zeros((*self.viewport.shape, 3), np.uint8)
        densities, (height_px, width_px) = np.zeros(_SAMPLE_PX), self.viewport.shape
        if found := kernels.occupied_densities(self._sums, densities):
            full = float(np.percentile(densities[:found], self.full_percentile)) / self.look.brightness
            room = (np.zeros(4 * size_px, np.float32) for size_px in (width_px + 4, width_px))
            kernels.to_image(self._sums.reshape(height_px, -1), full, image, *room)
        return image[::-1] if self.viewport.band else image


def affordable(viewport: Viewport, look: Look, points: Points, work: float) -> Viewport:
    """On pixels just so coarse that its spots cover at most `work` of them in all.

    Spots cease to be work once a pixel is a little wider than the uncertainty, so no detail is lost.
    """
    while kernels.spot_work(_projection(viewport, look), points.rows) > work:
        viewport = replace(viewport, pixel_nm=_COARSER * viewport.pixel_nm)
    return viewport


def row_near(viewport: Viewport, look: Look, points: Points, place_nm: Place, reach_nm: float) -> int | None:
    """The number of the drawn row that is nearest to a place in the viewport's own coordinates."""
    column, row = np.subtract(place_nm, (viewport.across_nm[0], viewport.down_nm[0])) / viewport.pixel_nm
    view, reach_px = _projection(viewport, look), reach_nm / viewport.pixel_nm
    found = kernels.nearest_row(view, points.rows, column, row, reach_px)
    return None if found < 0 else int(found)


def _projection(viewport: Viewport, look: Look) -> kernels.Projection:
    band = viewport.band or Band((0, 0), (1, 0), np.inf)
    cos, sin = np.subtract(band.end_nm, band.start_nm) / band.length_nm
    return kernels.Projection(
        x_nm=float(band.start_nm[0]),
        y_nm=float(band.start_nm[1]),
        cos=float(cos),
        sin=float(sin),
        from_side=viewport.band is not None,
        band_length_nm=band.length_nm,
        band_width_nm=float(band.width_nm),
        left_nm=float(viewport.across_nm[0]),
        top_nm=float(viewport.down_nm[0]),
        pixel_nm=float(viewport.pixel_nm),
        width_px=viewport.shape[1],
        height_px=viewport.shape[0],
        z_low_nm=float(look.z_range_nm[0]),
        z_high_nm=float(look.z_range_nm[1]),
        spread=float(look.at_uncertainty),
    )


def scale_bar(most_nm: float) -> tuple[float, str]:
    """A length of 1, 2 or 5 times a power of ten, and its label."""
    power = 10 ** np.floor(np.log10(most_nm))
    length_nm = float(max(step * power for step in (0.5, 1, 2, 5) if step * power <= most_nm))
    return length_nm, f"{length_nm / 1e3:g} µm" if length_nm >= 1e3 else f"{length_nm:g} nm"
