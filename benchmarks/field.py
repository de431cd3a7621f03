"""A pupil that changes over the field: accuracy, time and memory.

Usage: field.py [simulated] [measured] [each-left-out] [memory]. By default the first two.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import tifffile
from common import DATA, peak_memory_mb, shared_calibration, timed
from scipy import ndimage

import tetrascope
from tetrascope.simulation.matching import XYZ, score
from tetrascope.workflows.localizing import MovieJob

MEASURED, SIMULATED = DATA / "field-tetrapod", DATA / "cells" / "field"
COPIES = 20  # of the movie, to tell the time a frame from the set-up
STACKS = sorted((MEASURED / "beads").glob("*.tif"))


def origin_px(path):
    return tuple(map(int, path.stem.split("_")[-2:]))


def simulated():
    rig, movie = tetrascope.Settings.load(SIMULATED / "rig.toml"), tifffile.imread(SIMULATED / "movie.tif")
    alone = rig.model_copy(update={"analysis": rig.analysis.model_copy(update={"max_beads": 1})})
    calibrate = partial(tetrascope.calibrate, SIMULATED / "scan.tif", z_um=(3.5, -3.5))
    (one, one_s), (field, field_s) = timed(calibrate, alone, repeats=2), timed(calibrate, rig)
    print(f"25 beads take {field_s:.1f} s and one {one_s:.1f} s: {field_s / one_s:.1f} times")
    times_s = []
    for name, calibration in (("one bead", one), ("25 beads", field)):
        table, short_s = timed(tetrascope.localize, movie, calibration, repeats=2)
        times_s.append((short_s, timed(tetrascope.localize, np.tile(movie, (COPIES, 1, 1)), calibration)[1]))
        result = score(table, pd.read_csv(SIMULATED / "movie.csv"), plane=True)
        print(
            f"{name}: {calibration.verdict}, Jaccard {result.jaccard:.3f}, "
            f"error {result.rms_nm.round(1)} nm, {result.over_reported.round(2)} times reported"
        )
    (short_s, long_s), added = np.transpose(times_s), (COPIES - 1) * len(movie)
    print(
        f"Localizing with one bead's and with 25 beads' calibration: {short_s.round(1)} s for the movie, "
        f"set-up included, and {(1e3 * (long_s - short_s) / added).round(1)} ms for each further frame"
    )


def calibrated_on(stacks):
    origins_px = list(map(origin_px, stacks))
    return tetrascope.calibrate(stacks, MEASURED / "rig.toml", z_um=(-2, 2), origin_px=origins_px)


def scatter_nm(stack, calibration):
    """Of the brightest row of each inner plane."""
    rows = tetrascope.localize(stack, calibration, origin_px=origin_px(stack), check=False)
    rows = rows.loc[rows.groupby("frame")["photons"].idxmax()].query("1 < frame < 21")
    return (rows[XYZ].to_numpy() + np.outer(rows["frame"], [0, 0, 200])).std(axis=0).round(1)


def unexplained(calibration, path):
    """The variance of the residual's smooth part, over that of the noise, in some frames."""
    frames = tifffile.imread(path)
    job = MovieJob.of(frames, calibration, 1.6, origin_px=origin_px(path))
    fitter, variances = job.localizers[0].channels["main"].fitter, []
    for frame in frames[::10]:
        _, model, _ = fitter.explain(frame)
        noise = np.sqrt(fitter.camera.excess_noise * (model + fitter.camera.floor_photons))
        variances.append(
            np.var(3 * ndimage.uniform_filter((fitter.camera.photons(frame) - model) / noise, 3))
        )
    return np.mean(variances)


def measured():
    start_s, field = time.perf_counter(), calibrated_on(STACKS)
    print(f"8 beads in {time.perf_counter() - start_s:.0f} s: {field.verdict}")
    movie = MEASURED / "movie_origin_520_440.tif"
    for name, calibration in (("central bead", calibrated_on([STACKS[2]])), ("8 beads", field)):
        rows = tetrascope.localize(movie, calibration, focus_depth_um=1.6, origin_px=origin_px(movie))
        held_out_nm = scatter_nm(next(MEASURED.glob("held-out/*.tif")), calibration)
        print(
            f"{name}: the held-out bead scatters by {held_out_nm} nm. Movie: {np.sum(rows['flags'] == 0)} "
            f"sound rows of {len(rows)}, residual {unexplained(calibration, movie):.3f}"
        )


def each_left_out():
    for stack in STACKS:
        print(
            stack.name,
            scatter_nm(stack, calibrated_on([one for one in STACKS if one != stack])),
            "nm",
            flush=True,
        )


def memory():
    """cells/field tiled to 2048 x 2048; and the measured rig, whose PSF needs the most nodes."""
    scan, movie = (
        np.tile(tifffile.imread(SIMULATED / name), (1, 4, 4)) for name in ("scan.tif", "movie.tif")
    )
    tetrascope.calibrate(scan, SIMULATED / "rig.toml", z_um=(3.5, -3.5))
    print(f"calibrating {scan.shape}: {peak_memory_mb():.0f} MB at the peak")
    del scan
    tetrascope.localize(
        np.tile(movie, (2, 1, 1)), shared_calibration("cells/field"), origin_px=(-768, -768), check=False
    )
    print(f"localizing {movie.shape[1:]}: {peak_memory_mb():.0f} MB")
    rows = tetrascope.localize(
        MEASURED / "whole_frames.tif", calibrated_on(STACKS), focus_depth_um=1.6, origin_px=(0, 0)
    )
    print(f"whole_frames.tif, {len(rows) / 4:.0f} rows a frame: {peak_memory_mb():.0f} MB")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("simulated", "measured"):
        {"simulated": simulated, "measured": measured, "each-left-out": each_left_out, "memory": memory}[
            part
        ]()
