"""fit_spots beside Picasso (pip install picassosr) on 51 x 51 boxes: 5,000 photons
on 10, z anywhere in ±3 µm.
"""

import numpy as np
from common import calibration_of, timed, true_pupil

import tetrascope
from tetrascope.optics.imaging import Imager, Sensor, on_axis
from tetrascope.simulation.stacks import ADU_PER_PHOTON, OFFSET_ADU, expose

BOX_PX, BOXES, PEER_BOXES = 51, 20_000, 200


def boxes_of(truth, rng, count):
    """Emitters up to two pixels off centre: their (x, y, z) in µm, and their cut-outs."""
    imager, true_um = (
        Imager(truth, Sensor(BOX_PX, 0.12), 160),
        rng.uniform(-1, 1, (count, 3)) * [0.24, 0.24, 3],
    )
    boxes = [expose(5000 * imager.images(part).clip(0) + 10, rng) for part in np.split(true_um, 20)]
    return true_um, np.concatenate(boxes)


def picasso_fits_per_s(truth, rng):
    """On one core, at its default starts, with the true PSF at 50 nm steps. None if it is not installed."""
    try:
        from picasso import localize, spline
    except ImportError:
        print("Picasso is not installed, so there is no ratio.")
        return None
    imager, (true_um, boxes_adu) = Imager(truth, Sensor(BOX_PX, 0.12), 160), boxes_of(truth, rng, PEER_BOXES)
    planes_um = np.linspace(-3.25, 3.25, 131)
    volume = imager.images(on_axis(planes_um)).T
    middle = (len(planes_um) - 1) / 2
    model = {
        "model": "spline-3d",
        "coefficients": spline.spline_coefficients(volume / volume.max()),
        "n_data": list(volume.shape),
    }
    model |= {
        "z_center": middle,
        "z_init": middle,
        "n_intervals": [n - 1 for n in volume.shape],
        "z_step_nm": 50,
    }
    photons = np.maximum((boxes_adu - OFFSET_ADU) / ADU_PER_PHOTON, 0).astype(np.float32)
    localize.fit_spots_splinefit(photons[:2], model, mle=True, multiprocess=False)
    theta, seconds = timed(
        localize.fit_spots_splinefit, photons, model, mle=True, multiprocess=False, repeats=2
    )
    lost = np.mean(abs(0.05 * (-theta[:, 3] - middle) - true_um[:, 2]) > 0.15)
    print(f"Picasso, one core:    {len(photons) / seconds:8.0f} fits/s, {lost:.1%} more than 150 nm off in z")
    return len(photons) / seconds


def main():
    rng = np.random.default_rng(0)
    truth = true_pupil(rng)
    calibration = calibration_of(truth, rng)
    true_um, boxes = boxes_of(truth, rng, BOXES)
    tetrascope.fit_spots(boxes[:10], calibration)
    times_s = np.min(
        [[timed(tetrascope.fit_spots, boxes, calibration, n)[1] for n in (1, 2)] for _ in range(3)], axis=0
    )
    table = tetrascope.fit_spots(boxes, calibration)
    errors_nm = table[["x_nm", "y_nm", "z_nm"]].to_numpy() - 1e3 * (
        true_um + np.array([1, 1, 0]) * 0.12 * BOX_PX / 2
    )
    bounds_nm = table[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]].to_numpy()
    kept = np.all(abs(errors_nm) < 5 * bounds_nm, axis=1)
    ratios = np.sqrt(np.mean((errors_nm / bounds_nm)[kept] ** 2, axis=0)).round(3)
    print(
        f"Tetrascope, one core: {BOXES / times_s[0]:8.0f} fits/s, {1 - kept.mean():.2%} lost, RMS error / "
        f"CRLB {ratios}"
    )
    print(f"two threads / one:    {times_s[0] / times_s[1]:8.2f}")
    if peer := picasso_fits_per_s(truth, rng):
        print(f"Tetrascope / Picasso: {BOXES / times_s[0] / peer:8.0f}")


if __name__ == "__main__":
    main()
