"""Super-resolved pictures: hue is depth, and brightness the number of localizations."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from scipy.ndimage import gaussian_filter

from tetrascope.errors import InputError, warn
from tetrascope.postprocess.sample_frame import rows_by_position, sample_points_nm
from tetrascope.postprocess.usable_rows import usable, why_unusable

MAX_PIXELS = 25_000_000  # 400 MB of sums for a view
PIXEL_NM = 20.0
_PALETTE = colormaps["turbo"](np.linspace(0.1, 0.9, 256))[:, :3]  # its ends are too dark on black
_BLUR_PX = 0.7  # so that a single row shows as a dot
_FULL_PERCENTILE = 99  # of the occupied pixels, so that a fiducial does not set the brightness
_GAMMA = 0.6  # lifts sparse structure beside dense
_LEAST_Z_SPAN_NM = 100.0  # or the noise of a flat sample would take every colour
_STRAY_PERCENT = 0.5  # of the rows at either end, which do not set the z range
_Z_MARGIN = 0.05  # of the range, added at either end
_FIELD_GAP = 0.05  # of a field's width, between two stage positions

Range = tuple[float, float]


def depth_colours(share: np.ndarray) -> np.ndarray:
    """RGB from 0 to 1, for depths as a share of the z range."""
    return _PALETTE[np.clip(share * len(_PALETTE), 0, len(_PALETTE) - 1).astype(int)]


class Canvas:
    """A field that rows are added to. Pixel [0, 0] of the top view starts at x = y = 0."""

    def __init__(
        self, width_nm: float, height_nm: float, z_range_nm: Range, pixel_nm: float = PIXEL_NM
    ) -> None:
        low_nm, high_nm = z_range_nm
        if not 0 < pixel_nm < np.inf:
            raise InputError(f"A pixel of {pixel_nm} nm is not usable. Give a positive size.")
        if not -np.inf < low_nm < high_nm < np.inf:
            raise InputError(
                f"A z range of {low_nm} to {high_nm} nm is not usable. Give the lower end first."
            )
        self.pixel_nm, self.z_range_nm, self.count = pixel_nm, (low_nm, high_nm), 0
        self.full_percentile: float = _FULL_PERCENTILE
        sizes_px = np.maximum(np.ceil(np.array([width_nm, height_nm, high_nm - low_nm]) / pixel_nm), 1)
        if not (pixels := sizes_px[0] * sizes_px[1:].max()) <= MAX_PIXELS:
            least_nm = np.ceil(1.01 * pixel_nm * np.sqrt(pixels / MAX_PIXELS))
            raise InputError(
                f"The picture would have {pixels / 1e6:.0f} million pixels; the limit is "
                f"{MAX_PIXELS // 10**6} million. Use pixels of {least_nm:g} nm or more."
            )
        width_px, height_px, depth_px = sizes_px.astype(int)
        # Summed red, green and blue, and the count.
        self._top = np.zeros((height_px, width_px, 4), np.float32)
        self._side = np.zeros((depth_px, width_px, 4), np.float32)

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        pixel_nm: float = PIXEL_NM,
        z_range_nm: Range | None = None,
        include_flagged: bool = False,
    ) -> "Canvas":
        """The table drawn on the camera's field or, where that is unknown, on the least that holds it.

        Stage positions lie side by side, in their order.
        """
        points_nm = sample_points_nm(table[usable(table, include_flagged)])
        size_nm = np.array([table.attrs.get(key) or 0 for key in ("width_px", "height_px")], float)
        size_nm *= table.attrs.get("pixel_nm") or 0
        if not size_nm.all():
            size_nm = points_nm[:, :2].max(axis=0, initial=0) + 1
        z_range_nm = usual_z_range_nm(points_nm[:, 2]) if z_range_nm is None else z_range_nm
        if positions := rows_by_position(table):
            table, size_nm[0] = _side_by_side(table, list(positions.values()), size_nm[0])
        try:
            canvas = cls(size_nm[0], size_nm[1], z_range_nm, pixel_nm)
        except InputError as error:
            if positions:
                error.add_note(f"It holds {len(positions)} stage positions. Choose one with --position N.")
            raise
        canvas.add(table, include_flagged)
        return canvas

    def add(self, table: pd.DataFrame, include_flagged: bool = False) -> None:
        """Rows outside the field or the z range are left out."""
        wanted = usable(table, include_flagged)
        x_nm, y_nm, z_nm = sample_points_nm(table)[wanted].T
        (low_nm, high_nm), (height_px, width_px) = self.z_range_nm, self._top.shape[:2]
        x_px, y_px, share = x_nm / self.pixel_nm, y_nm / self.pixel_nm, (z_nm - low_nm) / (high_nm - low_nm)
        inside = (
            (x_px >= 0) & (x_px < width_px) & (y_px >= 0) & (y_px < height_px) & (share >= 0) & (share <= 1)
        )
        columns, rows = x_px[inside].astype(int), y_px[inside].astype(int)
        layers = np.minimum((z_nm[inside] - low_nm) / self.pixel_nm, len(self._side) - 1).astype(int)
        colours = np.column_stack([depth_colours(share[inside]), np.ones(len(rows))]).astype(np.float32)
        np.add.at(self._top, (rows, columns), colours)
        np.add.at(self._side, (layers, columns), colours)
        self.count += len(rows)

    def top(self) -> np.ndarray:
        """uint8 `[y, x, rgb]`."""
        return _to_rgb(self._top, self.full_percentile)

    def side(self) -> np.ndarray:
        """uint8 `[z, x, rgb]`, with the highest z in the first row."""
        return _to_rgb(self._side[::-1], self.full_percentile)


def render(
    table: pd.DataFrame,
    pixel_nm: float = PIXEL_NM,
    z_range_nm: Range | None = None,
    *,
    include_flagged: bool = False,
) -> np.ndarray:
    """Draw the field from above: hue is depth, and brightness the number of rows.

    Stage positions lie side by side. Where the focus was stepped, depth is z in the sample.

    Parameters
    ----------
    table
        Localizations, from `localize` or `read_table`.
    pixel_nm
        The width of the picture's pixels, in nm.
    z_range_nm
        The z drawn blue and the z drawn red, in nm; rows beyond them are left out. By default the range of
        the rows, strays aside.
    include_flagged
        Draw flagged rows too.

    Returns
    -------
    numpy.ndarray
        uint8 `[y, x, rgb]` from x = y = 0. It covers the camera's field, or the rows if that is unknown.

    Raises
    ------
    InputError
        If the pixel or the range is not usable, or the picture would have over 25 million pixels.

    Warns
    -----
    TetrascopeWarning
        If the picture is empty.

    Examples
    --------
    >>> import pandas as pd, tetrascope
    >>> rows = pd.DataFrame({"frame": 1, "x_nm": [110.0, 390.0], "y_nm": 190.0, "z_nm": [-400.0, 400.0]})
    >>> tetrascope.render(rows, pixel_nm=20).shape
    (10, 20, 3)
    """
    canvas = Canvas.of(table, pixel_nm, z_range_nm, include_flagged)
    if not canvas.count:
        warn("empty-picture", f"The picture is empty. {why_empty(canvas, table, include_flagged)}")
    return canvas.top()


def why_empty(canvas: Canvas, table: pd.DataFrame, include_flagged: bool) -> str:
    """The cause and the fix, for a canvas on which none of the table's rows was drawn."""
    if reason := why_unusable(table, include_flagged):
        return reason
    z_nm = sample_points_nm(table)[usable(table, include_flagged), 2]
    low_nm, high_nm = canvas.z_range_nm
    if ((z_nm >= low_nm) & (z_nm <= high_nm)).any():
        return (
            "The usable rows in the z range all lie outside the camera's field. Check that x and y are in nm "
            "from the image's corner."
        )
    return (
        f"None of the {len(z_nm)} usable rows has a z from {low_nm:g} to {high_nm:g} nm; they lie from "
        f"{z_nm.min():z.0f} to {z_nm.max():z.0f} nm. Give another z range, or none."
    )


def _side_by_side(
    table: pd.DataFrame, fields: list[np.ndarray], width_nm: float
) -> tuple[pd.DataFrame, float]:
    """The table with each field's rows moved beside the last, and the width of them all."""
    x_nm, pitch_nm = np.array(table["x_nm"], float), (1 + _FIELD_GAP) * width_nm
    x_nm[(x_nm < 0) | (x_nm >= width_nm)] = np.nan  # or they would land in a neighbour
    for number, rows in enumerate(fields):
        x_nm[rows] += number * pitch_nm
    return table.assign(x_nm=x_nm), (len(fields) - 1) * pitch_nm + width_nm


def usual_z_range_nm(z_nm: np.ndarray) -> Range:
    """That of the rows, strays aside, with a margin."""
    z_nm = z_nm if len(z_nm) else np.zeros(1)
    low_nm = np.percentile(z_nm, _STRAY_PERCENT, method="lower")
    high_nm = np.percentile(z_nm, 100 - _STRAY_PERCENT, method="higher")
    margin_nm = max(_Z_MARGIN * (high_nm - low_nm), _LEAST_Z_SPAN_NM / 2)
    return float(low_nm - margin_nm), float(high_nm + margin_nm)


def _to_rgb(sums: np.ndarray, full_percentile: float) -> np.ndarray:
    image = np.zeros((*sums.shape[:2], 3), np.uint8)
    if not (occupied := sums[..., 3] > 0).any():
        return image
    density = gaussian_filter(sums[..., 3], _BLUR_PX, radius=2, mode="constant")
    lit = density > 0
    full, density = np.percentile(density[occupied], full_percentile), density[lit]
    gain = 255 * np.minimum(density / full, 1) ** _GAMMA / density
    for primary in range(3):  # one at a time, to spare memory
        blurred = gaussian_filter(sums[..., primary], _BLUR_PX, radius=2, mode="constant")
        image[..., primary][lit] = np.rint(blurred[lit] * gain)
    return image
