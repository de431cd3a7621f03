"""The paper's retrieval from 29 planes on one core, beside BFGS with finite
differences on the same likelihood.
"""

from dataclasses import replace

import numpy as np
from common import SETTINGS, Z_UM, timed, true_pupil, use_one_core
from scipy import optimize

from tetrascope.calibration.retrieval.growth import retrieve_paper
from tetrascope.calibration.retrieval.likelihood import Likelihood, Planes
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Layout, Model
from tetrascope.calibration.retrieval.wavefront import zernikes_rad
from tetrascope.optics.imaging import Sensor, samples_for
from tetrascope.parallel import serial_blas
from tetrascope.simulation.stacks import expected_scan
from tetrascope.workflows.calibrating import channel_pupil


def finite_differences(likelihood, nominal, free):
    """It starts from no aberration with the mask the right way round, so it is
    spared the search over starts.
    """
    start = Model(nominal).with_modes("zernike_rad", PAPER_MODES)
    layout = Layout(start, free)
    unit, scale = layout.prior_width, likelihood.loss(start)

    def loss(vector):
        return likelihood.loss(layout.unpack(vector * unit, start)) / scale

    result = optimize.minimize(
        loss, layout.pack(start) / unit, method="L-BFGS-B", options={"eps": 1e-4, "ftol": 1e-6}
    )
    return layout.unpack(result.x * unit, start)


def main():
    use_one_core()
    rng = np.random.default_rng(0)
    truth, nominal = true_pupil(rng), channel_pupil(SETTINGS, "red")
    photons = (
        rng.poisson(10 * expected_scan(truth, Z_UM, side_px=72)).astype(np.float32) / 10
    )  # 20 EMCCD frames
    planes = Planes(photons, np.full_like(photons, 10), np.zeros_like(photons), Z_UM)
    likelihood = Likelihood(planes, Sensor(72, 0.12), samples_for(nominal, 4, 72))
    with serial_blas():
        ours, ours_s = timed(
            lambda: retrieve_paper(likelihood, replace(nominal, mask=replace(nominal.mask)), "tetrapod", 40),
            repeats=3,
        )
        baseline, baseline_s = timed(finite_differences, likelihood, nominal, ours.free)
    for name, model, seconds in (
        ("Tetrascope, search included", ours.model, ours_s),
        ("L-BFGS, finite differences", baseline, baseline_s),
    ):
        error_rad = np.linalg.norm(zernikes_rad(model.pupil) - truth.zernike_rad)
        print(f"{name:30s}{seconds:7.2f} s   wavefront error {error_rad:.4f} rad")
    print(f"ratio {baseline_s / ours_s:.1f}")


if __name__ == "__main__":
    main()
