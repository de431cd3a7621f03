"""Writers of the small files that the tests read."""

import json

import numpy as np
import pytest
import tifffile


@pytest.fixture(scope="session")
def images():
    return np.random.default_rng(0).integers(1, 60000, (12, 7, 9), dtype=np.uint16)


@pytest.fixture(scope="session")
def write_mm():
    """Pages that each carry Micro-Manager's JSON tag."""

    def write(path, frames, tags=None):
        with tifffile.TiffWriter(path) as tiff:
            for frame, own in zip(frames, tags or [{}] * len(frames), strict=True):
                text = json.dumps({"PixelSizeUm": 0, **own})
                tiff.write(frame, metadata=None, software="", extratags=[(51123, "s", 0, text, False)])
        return path

    return write


@pytest.fixture(scope="session")
def write_sif():
    """A kinetic series with the shortest header that Andor's layout allows."""

    def write(path, frames, claimed=None, origin_px=(0, 0)):
        count, height, width = claimed or frames.shape
        left, bottom = origin_px[0] + 1, origin_px[1] + 1
        lines = [
            "Andor Technology Multi-Channel File",
            "65538 1",
            "65558 0 0 1 1 -70 0 0 0 0 0 0 0.05 0.05 0.05 1 0 0.05 1e-07 " + "0 " * 23 + "0",
            "DU897",
            f"{width} {height} 1",
            "a ",
            "65538 1",
            "a",
            "65538 0 0 0 0 0 0",
            *["0"] * 5,
            "65539 0",
            *["0 1 0 0"] * 2,
            *["16"] * 4,
            *["1", "x1", "y1"],
            f"z65541 1 {height} {width} 1 {count} 1 {frames.size} {height * width}",
            f"65538 {left} {bottom + height - 1} {left + width - 1} {bottom} 1 1 0",
            *["0"] * (len(frames) + 1),
        ]
        path.write_bytes("\n".join(lines).encode() + b"\n" + frames.astype("<f4").tobytes())
        return path

    return write
