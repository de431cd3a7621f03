"""The simulated experiment against its truth: the rate under feedback, a fixed power, and the final rows.

python benchmarks/experiment.py [FOLDER]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import tetrascope
from tetrascope.postprocess.finished import analysed
from tetrascope.simulation.presets import shipped_path

WINDOW_FRAMES = 50  # over which a rate is averaged
XYZ, ERRORS = (["x_nm", "y_nm", "z_nm"], ["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"])


def run(folder, plan=None, calibration=None):
    """The log with the labels left in each frame, the cell, and the calibration."""
    rig, left = shipped_path("experiment.toml"), []
    with tetrascope.Controller.simulated(rig, automated=True, sample="dstorm") as scope:
        cell, scope.calibration = scope.simulation.sample.in_view, calibration
        expose = cell.expose
        cell.expose = lambda *light: (expose(*light), left.append(cell.labels.left))
        scope.experiment(plan, out=folder, overwrite=True)
    log = pd.read_csv(folder / "log.csv")
    return log.assign(left=left[: len(log)]), cell, scope.calibration


def sound_rows(folder, log):
    table = tetrascope.read_table(folder / "locs.csv")
    first = int(log["frame"][log["phase"] == "imaging"].min())
    table = table[(table["frame"] >= first) & (table["flags"] == 0)]
    table.attrs |= {"first_frame": first}
    return table


def feedback(log):
    """Prints how well the rate was held, and returns the power that first gave the target."""
    imaging = log[log["phase"] == "imaging"]
    first = (imaging["sound_rows"] >= imaging["target_rows"]).idxmax()
    held = imaging.loc[first : imaging["activation_power"].idxmax()]
    rate = (held["sound_rows"] / held["target_rows"]).rolling(WINDOW_FRAMES).mean()
    print(
        f"From the target to the ceiling, {len(held)} frames: {rate.min():.2f} to {rate.max():.2f} of "
        f"{held['target_rows'].median():.0f} rows, as the pool falls from {held['left'].iloc[0]} to "
        f"{held['left'].iloc[-1]} labels"
    )
    return float(held["activation_power"].iloc[:WINDOW_FRAMES].mean())


def accuracy(name, finished, cell, fiducial_nm):
    """Each merged row against the nearest label. One shift is taken out, since the origin is a convention."""
    rows = finished.merged[finished.merged["flags"] == 0]
    rows = rows[np.hypot(*(rows[XYZ[:2]].to_numpy() - fiducial_nm).T) > 500]
    found_nm, errors_nm, true_nm = rows[XYZ].to_numpy(), rows[ERRORS].to_numpy(), 1e3 * cell.labels_um
    scale, shift_nm = np.median(errors_nm, axis=0), np.zeros(3)
    tree = KDTree(true_nm / scale)
    for _ in range(30):
        misses_nm = found_nm - shift_nm - true_nm[tree.query((found_nm - shift_nm) / scale)[1]]
        shift_nm += np.median(misses_nm, axis=0)
    scores = misses_nm / errors_nm
    is_stray = (abs(scores) > 5).any(axis=1)
    method = "none" if finished.drift is None else finished.drift.attrs["method"]
    print(
        f"{name} (drift by {method}): {len(rows)} rows, RMS error over uncertainty in x, y, z "
        f"{np.sqrt(np.mean(scores**2, axis=0)).round(2)}; {is_stray.mean():.2%} beyond 5, and "
        f"{np.sqrt(np.mean(scores[~is_stray] ** 2, axis=0)).round(2)} without those; "
        f"median uncertainty {scale.round(1)} nm; resolution {finished.resolution.lateral_nm:.0f} nm"
    )


def main(folder):
    start_s = time.process_time()
    log, cell, calibration = run(folder / "feedback")
    print(f"The default experiment: {len(log)} frames, {time.process_time() - start_s:.0f} s of CPU")
    power, table = feedback(log), sound_rows(folder / "feedback", log)
    fiducial_nm = 1e3 * cell.cell.fiducial_um[:2]
    accuracy("With the fiducial", analysed(table, fiducial_nm), cell, fiducial_nm)
    molecules = table[np.hypot(*(table[XYZ[:2]].to_numpy() - fiducial_nm).T) > 500]
    accuracy("Without its rows", analysed(molecules), cell, fiducial_nm)
    plan = {"activation": {"fixed_power": power}, "end": {"frames": len(log), "used_up_share": 0}}
    fixed = sound_rows(folder / "fixed", run(folder / "fixed", plan, calibration)[0])
    print(f"Sound rows: {len(table)} under feedback, {len(fixed)} at a fixed {power:.1f} mW")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
