"""Compiling the kernels ahead of need.

It takes some seconds once, and numba then keeps the result on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.kernels import trials
from tetrascope.localization.sequence import rehearse
from tetrascope.optics.masks import astigmatic
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline


def compile_kernels() -> None:
    """Fit one small frame, which takes every kernel that frames need."""
    microscope = Microscope(na=1.2, immersion_index=1.33, sample_index=1.33, wavelength_nm=600, pixel_nm=120)
    spline = PsfSpline.from_pupil(Pupil(microscope, astigmatic(microscope, 1)), (-0.5, 0.5), 16)
    rehearse(FrameFitter(spline, CameraModel(0.0, 1.0)))


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """On first use, compile in another process while this one acquires: a thread
    would hold up the camera's.
    """
    cached = any(Path(trials.review.stats.cache_path).glob("trials.review-*.nbi"))
    if cached or not Path(sys.executable or "").name.lower().startswith("python"):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
    ) as child:
        try:
            yield
        finally:
            child.kill()


if __name__ == "__main__":
    compile_kernels()
