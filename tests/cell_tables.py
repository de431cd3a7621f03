"""Tables of the simulated cell with realistic noise and any drift, made without images."""

import numpy as np
import pandas as pd

from tetrascope.simulation.cell import Cell

FIELD_UM = np.array([20.0, 20.0])
SIGMA_NM = np.array([12.0, 12.0, 20.0])  # of a tetrapod at 6000 photons on a cell's background


def cell_table(drift_nm, blinks_a_frame=2.5, fiducial=False, seed=0):
    """One frame for each row of `drift_nm`. The columns `true_x` and so on say where each label is."""
    rng, frame_count = np.random.default_rng(seed), len(drift_nm)
    cell, count = Cell(rng, FIELD_UM), round(blinks_a_frame * frame_count)
    blinks = np.repeat(np.arange(count), rng.geometric(1 / 3, count))
    frames = (
        rng.integers(0, frame_count, count)[blinks] + np.arange(len(blinks)) - blinks.searchsorted(blinks)
    )
    true_nm = 1e3 * rng.choice(cell.labels_um, count)[blinks]
    photons = 6000 * rng.lognormal(0, 0.3, count)[blinks] * rng.uniform(0.6, 1.2, len(blinks))
    if fiducial:
        frames = np.append(frames, np.arange(frame_count))
        true_nm = np.vstack([true_nm, np.tile(1e3 * cell.fiducial_um, (frame_count, 1))])
        photons = np.append(photons, np.full(frame_count, 80_000))
    kept = np.flatnonzero((frames < frame_count) & (rng.random(len(frames)) < 0.9))
    kept = kept[frames[kept].argsort(kind="stable")]
    frames, true_nm, photons = frames[kept], true_nm[kept], photons[kept]
    sigmas_nm = SIGMA_NM * (6000 / photons[:, None]) ** 0.7
    seen_nm = rng.normal(true_nm + drift_nm[frames], sigmas_nm)
    table = pd.DataFrame({"frame": frames + 1, "photons": photons, "flags": 0})
    table["background_photons"] = rng.normal(20, 3, len(table))
    for name, values in (("{}_nm", seen_nm), ("crlb_{}_nm", sigmas_nm), ("true_{}", true_nm)):
        table[[name.format(axis) for axis in "xyz"]] = values
    table.attrs = {"pixel_nm": 100.0, "width_px": 200, "height_px": 200, "frames": frame_count}
    return table


def misses(merged):
    """For each axis, the RMS distance of molecules from their labels over the RMS uncertainty.

    A shift of the whole picture is no blur, and is left out.
    """
    rows = merged[merged["photons"] != 80_000]
    return np.array(
        [
            (rows[f"{a}_nm"] - rows[f"true_{a}"]).std() / np.sqrt(np.mean(rows[f"crlb_{a}_nm"] ** 2))
            for a in "xyz"
        ]
    )
