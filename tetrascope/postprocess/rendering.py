"""Super-resolved pictures of a whole table, or of a part that is named in nm."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.postprocess import SLICE_WIDTH_NM
from tetrascope.postprocess.pictures import Band, Look, Picture, Place, Range, Viewport
from tetrascope.postprocess.points import Points
from tetrascope.postprocess.sample_frame import rows_by_position, sample_points_nm
from tetrascope.postprocess.usable_rows import usable, why_unusable

PIXEL_NM = 20.0
_LEAST_Z_SPAN_NM = 100.0  # or the noise of a flat sample would take every colour
_STRAY_PERCENT = 0.5  # of the rows at either end, which do not set the z range
_Z_MARGIN = 0.05  # of the range, added at either end
_FIELD_GAP = 0.05  # of a field's width, between two stage positions


class Canvas(Picture):
    """A field from x = y = 0 that rows are added to, seen from above and along y."""

    def __init__(
        self, width_nm: float, height_nm: float, z_range_nm: Range, pixel_nm: float = PIXEL_NM
    ) -> None:
        look = Look(z_range_nm)
        super().__init__(Viewport((0, width_nm), (0, height_nm), pixel_nm), look)
        field = Band((0, height_nm / 2), (width_nm, height_nm / 2), height_nm)
        self._side = Picture(Viewport((0, width_nm), z_range_nm, pixel_nm, field), look)

    @classmethod
    def of(cls, table: pd.DataFrame, pixel_nm: float, z_range_nm: Range) -> "Canvas":
        table, width_nm, height_nm = _laid_out(table, include_flagged=False)
        canvas = cls(width_nm, height_nm, z_range_nm, pixel_nm)
        canvas.add(table)
        return canvas

    def add(self, table: pd.DataFrame) -> None:
        """Flagged rows, and those outside the field or the z range, are left out."""
        shown = usable(table)
        points = Points.of(table).only(shown)
        self.draw(points)
        self._side.draw(points)

    def top(self) -> np.ndarray:
        """uint8 `[y, x, rgb]`."""
        return self.image()

    def side(self) -> np.ndarray:
        """uint8 `[z, x, rgb]`, with the highest z in the first row."""
        self._side.full_percentile = self.full_percentile
        return self._side.image()


def render(
    table: pd.DataFrame,
    pixel_nm: float = PIXEL_NM,
    z_range_nm: Range | None = None,
    *,
    include_flagged: bool = False,
    region_nm: tuple[Range, Range] | None = None,
    slice_nm: tuple[Place, Place] | None = None,
    slice_width_nm: float = SLICE_WIDTH_NM,
    brightness: float = 1.0,
    colours: Mapping[str, str] | None = None,
    at_uncertainty: bool = False,
) -> np.ndarray:
    """Draw the field from above, or a slice of it from the side: hue is depth, and brightness the count.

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
    region_nm
        Draw only this part: ((lowest x, highest x), (lowest y, highest y)), in nm.
    slice_nm
        Draw a side view along the line between these two (x, y), in nm.
    slice_width_nm
        How wide a band around that line is seen.
    brightness
        At 2, half as many rows fill a pixel. At 1, the fullest hundredth of the occupied pixels are full.
    colours
        A colour for each channel's name, like `{"red": "magenta", "green": "lime"}`, in place of depth's.
    at_uncertainty
        Draw each row as a Gaussian as wide as its uncertainty, where that is wider than a pixel.

    Returns
    -------
    numpy.ndarray
        uint8 `[y, x, rgb]` from x = y = 0. It covers the camera's field, or the rows if that is unknown.
        A region starts at its own corner. A slice is `[z, along the line, rgb]`, with the highest z first.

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
    >>> tetrascope.render(rows, 20, (-500, 500), slice_nm=((0, 190), (600, 190))).shape
    (50, 30, 3)
    """
    band = None if slice_nm is None else Band(*slice_nm, slice_width_nm)
    look = Look(z_range_of(table, z_range_nm, include_flagged), brightness, colours, at_uncertainty)
    picture = picture_of(table, pixel_nm, look, include_flagged, region_nm, band)
    if not picture.count:
        warn("empty-picture", f"The picture is empty. {why_empty(picture, table, include_flagged)}")
    return picture.image()


def picture_of(
    table: pd.DataFrame,
    pixel_nm: float,
    look: Look,
    include_flagged: bool,
    region_nm: tuple[Range, Range] | None,
    band: Band | None,
) -> Picture:
    """A region, a band from the side, or else the whole field."""
    if band and region_nm is not None:
        raise InputError("A picture is of a region or of a slice. Give only one of them.")
    laid_out, width_nm, height_nm = _laid_out(table, include_flagged)
    whole_nm = ((0, band.length_nm), look.z_range_nm) if band else ((0, width_nm), (0, height_nm))
    across_nm, down_nm = whole_nm if region_nm is None else region_nm
    try:
        picture = Picture(Viewport(across_nm, down_nm, pixel_nm, band), look)
    except InputError as error:
        if positions := rows_by_position(table):
            error.add_note(f"It holds {len(positions)} stage positions. Choose one with --position N.")
        raise
    picture.draw(Points.of(laid_out).only(usable(laid_out, include_flagged)))
    return picture


def camera_field_nm(attrs: Mapping) -> np.ndarray | None:
    """Its width and height, if a table's metadata states them."""
    size_px = np.array([attrs.get(key) or 0 for key in ("width_px", "height_px")], float)
    size_nm = size_px * (attrs.get("pixel_nm") or 0)
    return size_nm if size_nm.all() else None


def z_range_of(table: pd.DataFrame, given_nm: Range | None, include_flagged: bool) -> Range:
    if given_nm is not None:
        return given_nm
    return usual_z_range_nm(sample_points_nm(table[usable(table, include_flagged)])[:, 2])


def why_empty(picture: Picture, table: pd.DataFrame, include_flagged: bool) -> str:
    """The cause and the fix, for a picture on which none of the table's rows was drawn."""
    if reason := why_unusable(table, include_flagged):
        return reason
    z_nm = sample_points_nm(table)[usable(table, include_flagged), 2]
    low_nm, high_nm = picture.z_range_nm
    if ((z_nm >= low_nm) & (z_nm <= high_nm)).any():
        return (
            "The usable rows in the z range all lie outside the camera's field, or the part of it that is "
            "drawn. Check that x and y are in nm from the image's corner."
        )
    return (
        f"None of the {len(z_nm)} usable rows has a z from {low_nm:g} to {high_nm:g} nm; they lie from "
        f"{z_nm.min():z.0f} to {z_nm.max():z.0f} nm. Give another z range, or none."
    )


def _laid_out(table: pd.DataFrame, include_flagged: bool) -> tuple[pd.DataFrame, float, float]:
    """The table with its stage positions side by side, and the width and height of them all.

    A field is the camera's or, where that is unknown, the least that holds the rows.
    """
    wanted = usable(table, include_flagged)
    if (size_nm := camera_field_nm(table.attrs)) is None:
        size_nm = sample_points_nm(table)[wanted, :2].max(axis=0, initial=0) + 1
    width_nm, height_nm = size_nm
    if not (fields := rows_by_position(table)):
        return table, width_nm, height_nm
    x_nm, pitch_nm = np.array(table["x_nm"], float), (1 + _FIELD_GAP) * width_nm
    x_nm[(x_nm < 0) | (x_nm >= width_nm)] = np.nan  # or they would land in a neighbour
    for number, rows in enumerate(fields.values()):
        x_nm[rows] += number * pitch_nm
    return table.assign(x_nm=x_nm), (len(fields) - 1) * pitch_nm + width_nm, height_nm


def usual_z_range_nm(z_nm: np.ndarray) -> Range:
    """That of the rows, strays aside, with a margin."""
    z_nm = z_nm if len(z_nm) else np.zeros(1)
    low_nm = np.percentile(z_nm, _STRAY_PERCENT, method="lower")
    high_nm = np.percentile(z_nm, 100 - _STRAY_PERCENT, method="higher")
    margin_nm = max(_Z_MARGIN * (high_nm - low_nm), _LEAST_Z_SPAN_NM / 2)
    return float(low_nm - margin_nm), float(high_nm + margin_nm)
