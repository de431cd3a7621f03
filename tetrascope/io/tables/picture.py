"""A rendered table as a PNG: the picture pixel for pixel, above a strip with a scale bar and a colour key."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from tetrascope.errors import InputError
from tetrascope.outputs import claim, replacing
from tetrascope.postprocess.pictures import Picture, depth_colours, scale_bar

_LEAST_WIDTH_PX, _MOST_STRIP_WIDTH_PX = 480, 4000
_STRIP_IN = (8, 0.8)  # drawn at whatever resolution fills the width, so its lettering scales with the picture


def claim_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"Pictures are written as PNG. End the name of {path} in .png.")
    claim([path], overwrite)


def write_picture(picture: Picture, path: Path) -> None:
    image = picture.image()
    strip = _strip(picture, int(np.clip(image.shape[1], _LEAST_WIDTH_PX, _MOST_STRIP_WIDTH_PX)))
    width_px = max(image.shape[1], strip.shape[1])
    parts = [np.pad(part, ((0, 0), (0, width_px - part.shape[1]), (0, 0))) for part in (image, strip)]
    with replacing(path) as temporary:
        imsave(temporary, np.vstack(parts), format="png", origin="upper")


def _strip(picture: Picture, width_px: int) -> np.ndarray:
    figure = Figure(figsize=_STRIP_IN, dpi=width_px / _STRIP_IN[0], facecolor="black")
    length_nm, label = scale_bar(0.3 * width_px * picture.pixel_nm)
    scale = figure.add_axes((0.04, 0.6, length_nm / picture.pixel_nm / width_px, 0.12), facecolor="white")
    scale.set(xticks=[], yticks=[])
    scale.spines[:].set_visible(False)
    scale.set_xlabel(label, color="white")
    if (colours := picture.look.colours) is None:
        _depth_key(figure, picture.z_range_nm)
    else:
        for at, (name, colour) in enumerate(colours.items()):
            figure.text(0.42 + 0.56 * at / len(colours), 0.5, name, color=colour, size=14, parse_math=False)
    drawing = FigureCanvasAgg(figure)
    drawing.draw()
    return np.asarray(drawing.buffer_rgba())[..., :3]


def _depth_key(figure: Figure, z_range_nm: tuple[float, float]) -> None:
    key = figure.add_axes((0.52, 0.55, 0.42, 0.22), yticks=[])
    key.imshow(depth_colours(np.linspace(0, 1, 256))[None], aspect="auto", extent=(*z_range_nm, 0, 1))
    key.set_ylabel("z (nm)", color="white", rotation=0, ha="right", va="center")
    key.tick_params(colors="white")
    key.locator_params(axis="x", nbins=5)
