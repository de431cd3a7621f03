"""Drift with and without a fiducial, on tables of the simulated cell. With `--comet`, COMET beside it.

"miss" is the merged rows' RMS distance from their labels over their RMS uncertainty, on the worst axis.
"""

import runpy
import sys
import time
import warnings

import numpy as np
from common import ROOT

import tetrascope
from tetrascope.localization.results import positions_nm
from tetrascope.postprocess.drift.correlation import from_stretches
from tetrascope.postprocess.drift.estimate import AXES, Unsupported

TABLES = runpy.run_path(str(ROOT / "tests" / "cell_tables.py"))
COMET_WINDOWS = (10, 25, 60, 150)  # in frames. It gets the best of them, judged by the truth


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


def main():
    np.set_printoptions(precision=1, floatmode="fixed", suppress=True)
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    for name, true_nm, rate in cases():
        table, beaded = (TABLES["cell_table"](true_nm, rate, fiducial) for fiducial in (False, True))
        print(name)
        print("  fiducial   ", trial(beaded, true_nm, ours, beads_nm=[(3000, 3000)])[1])
        print("  no fiducial", trial(table, true_nm, ours)[1])
        print("  stretches  ", trial(table, true_nm, stretches)[1], flush=True)
        if "--comet" in sys.argv:
            (_, line), window = min((trial(table, true_nm, comet, window_frames=w), w) for w in COMET_WINDOWS)
            print("  COMET      ", line, f"in windows of {window} frames", flush=True)


if __name__ == "__main__":
    main()
