"""How often the retrieval is right on random rigs, and whether a wrong one can pass.

Usage: random_rigs.py [COUNT [FIRST_SEED]]. Aberrations go up to 1.5 rad RMS, the mask is turned any way
and shifted up to 50 µm. Right means within 0.05 rad RMS and 5 µm.
"""

import sys

import numpy as np
from common import calibration_of, true_pupil

from tetrascope.calibration.retrieval.wavefront import zernikes_rad


def main(count=100, first_seed=0):
    outcomes = []
    for seed in range(first_seed, first_seed + count):
        rng = np.random.default_rng(seed)
        rms_rad, shift_um = rng.uniform(0, 1.5), rng.uniform(0, 50)
        truth = true_pupil(rng, rms_rad, shift_um, mask_rotation_rad=rng.uniform(-np.pi, np.pi))
        calibration = calibration_of(truth, rng, repeats=2)
        found = calibration.channels["red"].pupil
        error_rad = np.linalg.norm(
            zernikes_rad(found) - np.pad(truth.zernike_rad, (0, len(found.zernike_rad) - 12))
        )
        error_um = np.linalg.norm(found.mask_shift - truth.mask_shift) * truth.microscope.pupil_radius_um
        outcomes.append((error_rad < 0.05 and error_um < 5, calibration.verdict == "pass"))
        if not all(outcomes[-1]):
            print(
                f"seed {seed} ({rms_rad:.2f} rad): off by {error_rad:.3f} rad, {error_um:.1f} µm;",
                calibration.verdict,
                *calibration.reasons,
                flush=True,
            )
    right, passed = np.array(outcomes).T
    print(
        f"{right.sum()} of {count} right, {np.sum(right & passed)} of them passed; "
        f"{np.sum(~right & passed)} wrong ones passed"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
