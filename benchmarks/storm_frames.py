"""Real dense STORM movies, localized with their own rigs' bead scans.

They have no ground truth. So it compares one molecule in successive frames, and plants planes of the measured
bead that the calibration never saw. Draws data, model and residual to storm.png.
"""

import warnings

import numpy as np
import pandas as pd
import tifffile
from common import DATA, SCANS, shared_calibration
from matplotlib.figure import Figure

import tetrascope
from tetrascope.simulation.matching import UNCERTAINTIES, WIDE_NM, XYZ, paired, score
from tetrascope.workflows.localizing import MovieJob

FOCUS_DEPTH_UM = 2.25  # the authors give 1.5 µm from the coverslip, and their scan's middle is at -0.75
TETRAPOD, PLANTED_PHOTONS = "autods3d-tetrapod", 6000


def successive_frames(rig, depth_um):
    table = tetrascope.localize(DATA / rig / "movie.tif", shared_calibration(rig), focus_depth_um=depth_um)
    rows, frames = table[table["flags"] == 0], table.attrs["frames"]
    first, second = (rows.iloc[at] for at in paired(rows, rows.assign(frame=rows["frame"] - 1), *WIDE_NM))
    gaps_nm = first[XYZ].to_numpy() - second[XYZ].to_numpy()
    sigmas = gaps_nm / np.hypot(first[UNCERTAINTIES].to_numpy(), second[UNCERTAINTIES].to_numpy())
    typical_nm = rows[UNCERTAINTIES].median().round().to_numpy()
    rms, robust = np.sqrt(np.mean(sigmas**2, axis=0)), 1.4826 * np.median(abs(sigmas), axis=0)
    print(
        f"{rig}: {len(table) / frames:.0f} rows a frame, {1 - len(rows) / len(table):.0%} flagged; median "
        f"{rows['photons'].median():.0f} photons, uncertainty {typical_nm} nm.\n"
        f"  {len(sigmas)} pairs in successive frames differ by {rms.round(2)} times their uncertainties "
        f"(RMS), {robust.round(2)} by the median"
    )


def planted_beads(rng):
    """Six a frame. They are on the coverslip, so the frames are localized without a focus depth."""
    file, ends_um = SCANS[TETRAPOD]
    scan, movie = (tifffile.imread(DATA / TETRAPOD / name) for name in (file, "movie.tif"))
    stage_um = np.linspace(*ends_um, len(scan))
    calibration = tetrascope.calibrate(scan[::2], DATA / TETRAPOD / "rig.toml", z_um=stage_um[::2])
    held_out = slice(7, -7, 2)
    beads = tetrascope.localize(scan[held_out], calibration).sort_values("photons").groupby("frame").last()
    planes = scan[held_out] - np.median(scan[:, [0, -1]])
    planes *= PLANTED_PHOTONS / (
        beads["photons"].median() * calibration.channels["main"].camera.adu_per_photon
    )
    gain = MovieJob.of(movie, calibration).localizers[0].channels["main"].fitter.camera.adu_per_photon
    frames, side, pixel_nm, truth = movie.astype(np.float32), scan.shape[1], calibration.settings.pixel_nm, []
    for frame, row, column in np.ndindex(len(frames), 2, 3):
        plane, (top, left) = rng.integers(len(planes)), (rng.random(2) + np.array([row, column])) * [116, 84]
        light, top, left = np.maximum(planes[plane], 0), int(top), int(left)
        frames[frame, top : top + side, left : left + side] += gain * (
            rng.poisson(light) - light + planes[plane]
        )
        x_nm, y_nm = beads[["x_nm", "y_nm"]].median() + pixel_nm * np.array([left, top])
        truth.append((frame + 1, x_nm, y_nm, 1e3 * (calibration.middle_stage_um - stage_um[held_out][plane])))
    table, truth = tetrascope.localize(frames, calibration), pd.DataFrame(truth, columns=["frame", *XYZ])
    sound = table[table["flags"] == 0]
    result = score(sound.iloc[paired(sound, truth, *WIDE_NM)[0]], truth)
    print(
        f"{len(truth)} beads of {PLANTED_PHOTONS} photons planted: {result.jaccard:.1%} are unflagged rows, "
        f"error {result.rms_nm.round(0)} nm, {result.over_reported.round(2)} times reported"
    )


def draw(rigs):
    figure = Figure(figsize=(16, 5 * len(rigs)), layout="constrained")
    for panels, (rig, depth_um) in zip(figure.subplots(len(rigs), 3), rigs.items(), strict=True):
        movie = tifffile.imread(DATA / rig / "movie.tif")
        fitter = MovieJob.of(movie, shared_calibration(rig), depth_um).localizers[0].channels["main"].fitter
        measured, model = fitter.camera.photons(movie[3]), fitter.explain(movie[3])[1]
        low, high = np.percentile(measured, [1, 99.9])
        images = {
            "data": measured,
            "model": model,
            "residual, about mid-grey": measured - model + (low + high) / 2,
        }
        for axes, (title, image) in zip(panels, images.items(), strict=True):
            axes.imshow(image, cmap="gray", vmin=low, vmax=high)
            axes.set_title(f"{rig}: {title}")
    figure.savefig("storm.png", dpi=80)


def main():
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    rigs = {TETRAPOD: FOCUS_DEPTH_UM, "autods3d-dh": None}
    for rig, depth_um in rigs.items():
        successive_frames(rig, depth_um)
    planted_beads(np.random.default_rng(0))
    draw(rigs)


if __name__ == "__main__":
    main()
