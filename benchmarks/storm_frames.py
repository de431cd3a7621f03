"""Real dense STORM frames, localized with their own rig's bead scan.

Draws data, model and residual to storm.png.
"""

import numpy as np
from common import DATA, timed
from matplotlib.figure import Figure

import tetrascope
from tetrascope.workflows.localizing import MovieJob

FOCUS_DEPTH_UM = 2.25  # the authors give 1.5 µm from the coverslip, and their scan's middle is at -0.75


def main():
    folder, movie = DATA / "autods3d-tetrapod", tetrascope.open_movie(DATA / "deepstorm3d" / "frames")
    calibration = tetrascope.calibrate(folder / "zstack1_-35_20.tif", folder / "rig.toml", z_um=(-3.5, 2))
    table, seconds = timed(tetrascope.localize, movie, calibration, focus_depth_um=FOCUS_DEPTH_UM)
    sound = table[table["flags"] == 0]
    print(
        f"{len(table) / len(movie):.0f} rows a frame, {1 - len(sound) / len(table):.0%} flagged, "
        f"{seconds / len(movie):.1f} s a frame"
    )
    print(sound[["z_nm", "photons", "crlb_x_nm", "crlb_z_nm", "chi2"]].quantile([0.05, 0.5, 0.95]).round(2))

    fitter = MovieJob.of(movie, calibration, FOCUS_DEPTH_UM).localizers[0].channels["main"].fitter
    measured, model = fitter.camera.photons(movie[3]), fitter.explain(movie[3])[1]
    low, high = np.percentile(measured, [1, 99.9])
    figure = Figure(figsize=(18, 4.5), layout="constrained")
    panels = {
        "data": measured,
        "model": model,
        "residual, about mid-grey": measured - model + (low + high) / 2,
    }
    for axes, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=low, vmax=high)
        axes.set_title(title)
    figure.savefig("storm.png")


if __name__ == "__main__":
    main()
