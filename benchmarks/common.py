"""What the benchmarks share: the paper's rig without hardware, the measured stacks, and a stopwatch."""

import io
import os
import subprocess
import time
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import tetrascope
from tetrascope.simulation.aberrations import aberrated
from tetrascope.simulation.stacks import expected_scan, expose
from tetrascope.workflows.calibrating import channel_pupil

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
SETTINGS = tetrascope.Settings.load(ROOT / "mm_configs" / "simulated.toml")
Z_UM = np.linspace(-3.5, 3.5, 29)

# The shared rigs' scans: the file, and the stage at its first and last plane.
SCANS = {
    "autods3d-tetrapod": ("zstack1_-35_20.tif", (-3.5, 2)),
    "autods3d-dh": ("zscan_DH1_580nm_1um_-1um_50nm.tif", (1, -1)),
    "cells/blinking": ("scan.tif", (3.5, -3.5)),
    "cells/field": ("scan.tif", (3.5, -3.5)),
    "field-tetrapod": ("beads/origin_417_513.tif", (-2, 2)),
    "storm-analysis": ("beads.tif", (-0.8, 0.8)),
}


@cache
def shared_calibration(rig):
    file, z_um = SCANS[rig]
    return tetrascope.calibrate(DATA / rig / file, DATA / rig / "rig.toml", z_um=z_um)


def true_pupil(rng, rms_rad=0.45, shift_um=25, **changes):
    return replace(aberrated(channel_pupil(SETTINGS, "red"), rng, rms_rad, shift_um), **changes)


def calibration_of(pupil, rng, settings=SETTINGS, repeats=20, z_um=Z_UM, **options):
    """Calibrate from a scan of one bead of 50,000 photons."""
    frames = expose(np.repeat(expected_scan(pupil, z_um), repeats, axis=0), rng)
    return tetrascope.calibrate(
        frames, settings, z_um=(-z_um[0], -z_um[-1]), frames_per_step=repeats, **options
    )


def timed(function, *arguments, repeats=1, **options):
    """The result, and the least time in seconds that it took."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        times_s.append(time.perf_counter() - start)
    return result, min(times_s)


def unpack_commit(commit, folder):
    """An earlier version's files, to be measured beside this one's."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def use_one_core():
    """Where the system allows it; elsewhere, start the benchmark pinned to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def peak_memory_mb():
    import psutil

    if peak := getattr(psutil.Process().memory_info(), "peak_wset", None):  # Windows
        return peak / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if psutil.MACOS else 1e3)
