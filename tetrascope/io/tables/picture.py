"""A rendered table as a PNG: the picture pixel for pixel, above a strip with a scale bar and a colour bar."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from tetrascope.errors import InputError
from tetrascope.io.outputs import claim, replacing
from tetrascope.postprocess.rendering import Canvas, depth_colours

_LEAST_WIDTH_PX, _MOST_STRIP_WIDTH_PX = 480, 4000
_STRIP_IN = (8, 0.8)  # drawn at whatever resolution fills the width, so its lettering scales with the picture


def claim_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"Pictures are written as PNG. End the name of {path} in .png.")
    claim([path], overwrite)


def write_picture(canvas: Canvas, path: Path) -> None:
    picture = canvas.top()
    strip = _strip(canvas, int(np.clip(picture.shape[1], _LEAST_WIDTH_PX, _MOST_STRIP_WIDTH_PX)))
    width_px = max(picture.shape[1], strip.shape[1])
    parts = [np.pad(part, ((0, 0), (0, width_px - part.shape[1]), (0, 0))) for part in (picture, strip)]
    with replacing(path) as temporary:
        imsave(temporary, np.vstack(parts), format="png", origin="upper")


def _strip(canvas: Canvas, width_px: int) -> np.ndarray:
    figure = Figure(figsize=_STRIP_IN, dpi=width_px / _STRIP_IN[0], facecolor="black")
    length_nm = _round_down(0.3 * width_px * canvas.pixel_nm)
    scale = figure.add_axes((0.04, 0.6, length_nm / canvas.pixel_nm / width_px, 0.12), facecolor="white")
    scale.set(xticks=[], yticks=[])
    scale.spines[:].set_visible(False)
    scale.set_xlabel(f"{length_nm / 1e3:g} µm" if length_nm >= 1e3 else f"{length_nm:g} nm", color="white")
    colours = figure.add_axes((0.52, 0.55, 0.42, 0.22), yticks=[])
    colours.imshow(
        depth_colours(np.linspace(0, 1, 256))[None], aspect="auto", extent=(*canvas.z_range_nm, 0, 1)
    )
    colours.set_ylabel("z (nm)", color="white", rotation=0, ha="right", va="center")
    colours.tick_params(colors="white")
    colours.locator_params(axis="x", nbins=5)
    drawing = FigureCanvasAgg(figure)
    drawing.draw()
    return np.asarray(drawing.buffer_rgba())[..., :3]


def _round_down(length_nm: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10 ** np.floor(np.log10(length_nm))
    return float(max(step * power for step in (0.5, 1, 2, 5) if step * power <= length_nm))
