"""Follow a diffusing particle while it is being recorded, and measure its diffusion coefficient."""

import pandas as pd

import tetrascope

with tetrascope.Controller.simulated() as scope:
    scope.calibration = tetrascope.Calibration.load("calibration")
    scope.simulation.show("diffusing")  # at 0.05 µm²/s
    tables = [live.localizations for live in scope.stream(300, "particle.tif")]
    frame_s = scope.exposure_ms / 1000

tracks = tetrascope.link(pd.concat(tables), max_step_nm=600)
steps_um = tracks.groupby("particle")[["x_nm", "y_nm", "z_nm"]].diff().dropna() / 1000
print(
    f"{tracks['particle'].nunique()} track, D = {(steps_um**2).to_numpy().mean() / (2 * frame_s):.3f} µm²/s"
)
