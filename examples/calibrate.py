"""Calibrate a rig and keep the result. The other examples start from the folder that this one writes."""

import tetrascope

with tetrascope.Controller.simulated() as scope:  # at a real rig: tetrascope.Controller("rig.toml")
    calibration = scope.calibrate("calibration")

print(calibration.verdict, *calibration.reasons)
for noll, value_rad in calibration.channels["red"].zernike_rad.items():
    print(f"Noll {noll:2d}: {value_rad:+.3f} rad")
