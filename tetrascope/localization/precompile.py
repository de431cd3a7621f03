"""Compiling the kernels ahead of need.

It takes some seconds once, and numba then keeps the result on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tetrascope.localization.exposure import Exposure
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.kernels import trials
from tetrascope.localization.kernels.state import EMITTER
from tetrascope.localization.room import Room
from tetrascope.localization.scene import Scene
from tetrascope.localization.sequence import rehearse
from tetrascope.optics.masks import astigmatic
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline


def compile_kernels() -> None:
    """Use every kernel that frames need."""
    microscope = Microscope(na=1.2, immersion_index=1.33, sample_index=1.33, wavelength_nm=600, pixel_nm=120)
    spline = PsfSpline.from_pupil(Pupil(microscope, astigmatic(microscope, 1)), (-0.5, 0.5), 16)
    camera, room = CameraModel(0.0, 1.0), Room(spline, (16, 16))
    # The emitters' kernels first: a fit needs them last, and compiles the others itself if it has to wait.
    scene = Scene(room, Exposure.of(np.ones(room.shape), camera, room.exposure), 0.0, 5.0)
    candidate = np.zeros(1, EMITTER)
    candidate["parameters"], candidate["clutter"], candidate["least_strength"] = (8, 8, 8, 1), 1, 1
    scene.adopt(candidate)
    scene.finish()
    scene.measure()
    rehearse(FrameFitter(spline, camera))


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
