"""Accuracy on the independently simulated data in ../shared/data/synthetic."""

import json
import warnings

import numpy as np
import pandas as pd
from common import DATA

import tetrascope
from tetrascope.simulation.matching import match

FOLDER = DATA / "synthetic"


def main():
    truth = json.loads((FOLDER / "truth.json").read_text())
    steps_nm = np.array(
        [[*truth["steps_bead_xy_nm"], z] for z in np.repeat(np.linspace(-3000, 3000, 61), 10)]
    )
    np.set_printoptions(precision=2, floatmode="fixed")
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    for model in ("theory", "paper", "auto"):
        calibration = tetrascope.calibrate(
            FOLDER / "scan.tif", FOLDER / "rig.toml", z_um=(3.5, -3.5), frames_per_step=20, model=model
        )
        channel = calibration.channels["red"]
        wavefront_rad = np.linalg.norm(
            [c - truth["zernike_rad"].get(str(j), 0) for j, c in channel.zernike_rad.items()]
        )
        shift_um = np.linalg.norm(np.subtract(channel.mask_shift_um, truth["mask_shift_um"]))
        table = tetrascope.localize(FOLDER / "steps.tif", calibration)
        table = table.loc[table.groupby("frame")["photons"].idxmax()]
        errors_nm = (table[["x_nm", "y_nm", "z_nm"]].to_numpy() - steps_nm).reshape(61, 10, 3)
        bound_nm = np.array(truth["steps_mean_crlb_xyz_nm"])
        print(
            f"{model}: {calibration.verdict}, wavefront error {wavefront_rad:.4f} rad, shift error "
            f"{shift_um:.2f} µm"
        )
        print("  precision / CRLB", errors_nm.std(axis=1, ddof=1).mean(axis=0) / bound_nm)
        print("  RMS error / CRLB", np.sqrt(np.mean(errors_nm**2, axis=(0, 1))) / bound_nm)
    for name in ("sparse", "dense"):
        true_nm = [rows.to_numpy()[:, 1:] for _, rows in pd.read_csv(FOLDER / f"{name}.csv").groupby("frame")]
        matches = match(tetrascope.localize(FOLDER / f"{name}.tif", calibration), true_nm)
        print(
            f"{name}.tif: Jaccard {matches.jaccard:.3f}, scatter / reported",
            np.std(matches.errors_nm / matches.crlbs_nm, axis=0),
        )


if __name__ == "__main__":
    main()
