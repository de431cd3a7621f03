"""Renew the tutorial's pictures from the results of its simulated half.

Usage: python docs/tutorial_pictures.py [FOLDER]. Name the folder in which you followed the tutorial. Without
one, its commands are run first, which takes a few minutes, and show the output for the page to quote.
"""

import base64
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import tetrascope

DOCS = Path(__file__).resolve().parent
CALIBRATION_REPORT, TABLE_REPORT = "sim/report.html", "storm/result/report.html"
FROM_REPORTS = {
    "psf": (CALIBRATION_REPORT, "Measured, theoretical and retrieved PSF"),
    "staircase": (CALIBRATION_REPORT, "z staircase"),
    "drift": (TABLE_REPORT, "Rate, laser, focus and drift"),
    "side": (TABLE_REPORT, "From the side"),
}
WIDEST_PX = 800  # the column of the page


def follow_tutorial(folder):
    simulated_half = (DOCS / "tutorial.md").read_text(encoding="utf-8").partition("\n## Your own")[0]
    for line in re.findall(r"^tetrascope .*", simulated_half, re.MULTILINE):
        print(line, flush=True)
        subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=folder, check=True)


def report_figure(report, title):
    found = re.search(rf'alt="{title}" src="data:image/png;base64,([^"]+)', report.read_text("utf-8"))
    if found is None:
        raise SystemExit(f"{report} has no figure called {title!r}. Correct FROM_REPORTS.")
    return Image.open(io.BytesIO(base64.b64decode(found[1])))


def camera_frame(path, number=100):
    with tetrascope.open_movie(path) as movie:
        counts = np.asarray(movie[number], float)
    black, white = np.percentile(counts, [1, 99.8])  # the fiducial would outshine the molecules
    return Image.fromarray(np.uint8(255 * np.clip((counts - black) / (white - black), 0, 1)))


def save(picture, name):
    picture = picture.convert("RGB")
    picture.thumbnail((WIDEST_PX, WIDEST_PX), Image.Resampling.LANCZOS)
    paletted = picture.quantize(method=Image.Quantize.MAXCOVERAGE)  # a third of the size
    paletted.save(DOCS / f"tutorial-{name}.png", optimize=True)


def renew(folder):
    for name, (report, title) in FROM_REPORTS.items():
        save(report_figure(folder / report, title), name)
    frame = camera_frame(folder / "storm" / "movie.tif")
    save(frame.resize((2 * frame.width, 2 * frame.height), Image.Resampling.NEAREST), "frame")
    save(Image.open(folder / "storm" / "result" / "picture.png"), "picture")


if __name__ == "__main__":
    if sys.argv[1:]:
        renew(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            follow_tutorial(scratch)
            renew(Path(scratch))
