"""Drift with and without a fiducial, on tables of the simulated cell. With `--comet`, COMET beside it.

"miss" is the merged rows' RMS distance from their labels over their RMS uncertainty, on the worst axis.
With `--real`, known drifts are added to the tables of two short real movies instead, whose own is unknown.
"""

import runpy
import sys
import time
import warnings

import numpy as np
from common import DATA, ROOT, shared_calibration

import tetrascope
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess.drift.correlation import from_stretches
from tetrascope.postprocess.drift.estimate import AXES, Unsupported

TABLES = runpy.run_path(str(ROOT / "tests" / "cell_tables.py"))
COMET_WINDOWS = (10, 25, 60, 150)  # in frames. It gets the best of them, judged by the truth
REAL_MOVIES = {"autods3d-tetrapod": 2.25, "autods3d-dh": None}  # and their focus depths, in µm


def cases():
    """Name, drift in each frame, and blinks a frame."""
    time = np.linspace(0, 1, 2000)[:, None]
    settling = -np.expm1(-time) * [250, -150, 200]
    walk = np.random.default_rng(1).normal(0, 2, (2000, 3)).cumsum(axis=0)
    yield "settling", settling, 2.5
    yield "settling, 600 frames", settling[:600], 2.5
    yield "ten times as fast", 10 * settling, 2.5
    yield "swinging, 40 nm", settling + 40 * np.sin(2 * np.pi * 8 * time + [0, 1, 2]), 2.5
    yield "a jump of 150 nm", settling + (time > 0.4) * [150, -60, 100], 2.5
    yield "random walk, 2 nm a frame", settling + walk, 2.5
    yield "the same, 10 blinks a frame", settling + walk, 10


def ours(table, **options):
    _, drift = tetrascope.correct_drift(table, **options)
    return positions_nm(drift), drift.attrs["error_nm"]


def stretches(table):
    found = from_stretches(table, table.attrs["frames"], None)
    return found.drift_nm, found.error_nm


def comet(table, window_frames):
    from comet.core.drift_optimizer import comet_run_kd

    frames = table.attrs["frames"]
    merged = tetrascope.merge(table)  # or each blink would hold its own windows together
    rows = np.column_stack([positions_nm(merged), merged["frame"] - 1])
    options = {"initial_sigma_nm": 100, "target_sigma_nm": 10, "max_drift_nm": 300, "mode": "cpu"}
    drift = comet_run_kd(rows, 2, window_frames, min_max_frames=(0, frames - 1), **options)
    return drift[:frames, :3], [np.nan] * 3


def trial(table, true_nm, method, **options):
    """The worst miss, and a line about it."""
    start_s = time.process_time()
    try:
        drift_nm, stated_nm = method(table, **options)
    except (tetrascope.InputError, Unsupported):
        return np.inf, "refused"
    cpu_s, corrected = time.process_time() - start_s, table.copy()
    corrected[AXES] -= drift_nm[table["frame"] - 1]
    miss = TABLES["misses"](tetrascope.merge(corrected)).max()
    error_nm = (drift_nm - true_nm).std(axis=0)
    return miss, f"miss {miss:.2f}  error {error_nm} nm  stated {np.array(stated_nm)} nm  {cpu_s:.1f} s"


def added_drifts(frame_count):
    time = np.linspace(0, 1, frame_count)[:, None]
    for span_nm in (0, 30, 100, 300, 1500):
        yield f"steady, {span_nm} nm", span_nm * time
    yield "settling, 300 nm", -300 * np.expm1(-3 * time)
    yield "swinging, 60 nm", 60 * np.sin(4 * np.pi * time)


def real_movie(rig, depth_um):
    table = tetrascope.localize(DATA / rig / "movie.tif", shared_calibration(rig), focus_depth_um=depth_um)
    print(rig)
    for name, along_nm in added_drifts(table.attrs["frames"]):
        true_nm, moved = along_nm * [1, -0.7, 0.6], table.copy()
        moved[AXES] += true_nm[table["frame"] - 1]
        try:
            drift_nm, stated_nm = ours(moved)
        except tetrascope.InputError:
            print(f"  {name}: refused", flush=True)
            continue
        print(f"  {name}: error {(drift_nm - true_nm).std(axis=0)} nm  stated {np.array(stated_nm)} nm")


def simulated_cell():
    for name, true_nm, rate in cases():
        table, beaded = (TABLES["cell_table"](true_nm, rate, fiducial) for fiducial in (False, True))
        print(name)
        print("  fiducial   ", trial(beaded, true_nm, ours, beads_nm=[(3000, 3000)])[1])
        print("  no fiducial", trial(table, true_nm, ours)[1])
        print("  stretches  ", trial(table, true_nm, stretches)[1], flush=True)
        if "--comet" in sys.argv:
            (_, line), window = min((trial(table, true_nm, comet, window_frames=w), w) for w in COMET_WINDOWS)
            print("  COMET      ", line, f"in windows of {window} frames", flush=True)


def main():
    np.set_printoptions(precision=1, floatmode="fixed", suppress=True)
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    if "--real" in sys.argv:
        for rig, depth_um in REAL_MOVIES.items():
            real_movie(rig, depth_um)
    else:
        simulated_cell()


if __name__ == "__main__":
    main()
