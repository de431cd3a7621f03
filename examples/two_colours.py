"""Calibrate two channels from one scan, and see how closely they then agree on where the beads are."""

import numpy as np
import useq
from scipy.spatial import KDTree

import tetrascope

with tetrascope.Controller.simulated(two_colour=True) as scope:
    calibration = scope.calibrate()
    movie = scope.record(useq.MDASequence(z_plan={"range": 4, "step": 0.5}))

table = tetrascope.localize(movie, calibration)
distances_nm = []
for _, rows in table.groupby("frame"):
    red, green = (rows.loc[rows["channel"] == name, ["x_nm", "y_nm", "z_nm"]] for name in ("red", "green"))
    distances_nm.extend(KDTree(red).query(green)[0])
print(
    calibration.verdict,
    f"red and green are {np.sqrt(np.mean(np.square(distances_nm))):.1f} nm RMS apart, noise included",
)
