"""Follow a diffusing particle while it is being recorded, and measure its diffusion coefficient."""

import pandas as pd

import tetrascope

with tetrascope.Controller.simulated() as scope:
    scope.calibration = tetrascope.Calibration.load("calibration")
    scope.simulation.show("diffusing")  # at 0.05 µm²/s
    tables = [live.localizations for live in scope.stream(300, "particle.tif")]
    frame_ms = scope.exposure_ms  # the simulated camera has no pause between frames

tracks = tetrascope.link(pd.concat(tables), max_step_nm=600)
print(tetrascope.diffusion(tracks, frame_ms))
