"""One `calibrate` on a slide with one bead and a pupil that varies, with and without the XY stage.

Usage: field_tour.py [SEED ...]. Molecules all over the field, and 5.6 µm in depth, are then localized.
"""

import sys

import numpy as np
from common import timed

import tetrascope
from tetrascope.simulation import FRAME_S
from tetrascope.simulation.matching import as_truth, score

FIELD_ABERRATION_RAD = 0.3
FRAMES, MOLECULES, PHOTONS = 30, 16, 8000
MARGIN_UM, HALF_DEPTH_UM = 1.6, 2.8


def trial(seed, automated):
    rng = np.random.default_rng(seed)
    options = {"automated": automated, "sample": "sparse", "field_aberration_rad": FIELD_ABERRATION_RAD}
    with tetrascope.Controller.simulated(seed=seed, **options) as scope:
        calibration, time_s = timed(scope.calibrate)
        simulation, rig_s = scope.simulation, scope.core.clock.time_s
        low = [MARGIN_UM, MARGIN_UM, -HALF_DEPTH_UM, PHOTONS / FRAME_S]
        high = [*(simulation.field_um - MARGIN_UM), HALF_DEPTH_UM, PHOTONS / FRAME_S]
        molecules = rng.uniform(low, high, (FRAMES, MOLECULES, 4))
        simulation.show(lambda time_s: molecules[int((time_s - rig_s) / FRAME_S) % FRAMES])
        movie = scope.record(FRAMES)
        table = tetrascope.localize(movie, calibration, check=False)
    result = score(table, as_truth(list(1e3 * molecules)), plane=True)
    print(
        f"seed {seed}, {'with' if automated else 'without'} the stage: {len(calibration.rois)} scans in "
        f"{rig_s:.0f} s of the rig's time, {time_s:.0f} s of computing; {calibration.verdict}, Jaccard "
        f"{result.jaccard:.3f}, error {result.rms_nm.round(1)} nm, "
        f"{result.over_reported.round(2)} times reported",
        *calibration.reasons,
        sep="\n  ",
        flush=True,
    )


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or [0]):
        for automated in (True, False):
            trial(seed, automated)
