"""Depth in water, two-colour registration and mask design, each against the simulation's truth."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import SETTINGS, calibration_of, timed

import tetrascope
from tetrascope.optics.crlb import crlb_nm
from tetrascope.optics.imaging import Imager, Sensor
from tetrascope.optics.masks import build_mask, tetrapod
from tetrascope.optics.pupil import Pupil
from tetrascope.settings import Mask
from tetrascope.simulation.aberrations import aberrated
from tetrascope.simulation.stacks import expected_scan, expose
from tetrascope.workflows.calibrating import channel_pupil


def depth(rng):
    """A vectorial bead on the coverslip calibrates; molecules of 5,000 photons
    follow, with the focus 2.4 µm in.
    """
    settings = SETTINGS.model_copy(
        update={"optics": SETTINGS.optics.model_copy(update={"sample_index": 1.33})}
    )
    truth = replace(aberrated(channel_pupil(settings, "red"), rng, 0.45, 25), vectorial=True)
    calibration, heights_um = calibration_of(truth, rng, settings, repeats=4), np.linspace(0, 4, 9)
    photons = [
        expected_scan(replace(truth, height_um=h, blur_um2=0), [-2.4], [4.8, 4.8, 0, 5000], background=10)[0]
        for h in heights_um
    ]
    table = tetrascope.localize(expose(np.repeat(photons, 60, axis=0), rng), calibration, focus_depth_um=2.4)
    bias_nm = table["z_nm"].groupby((table["frame"] - 1) // 60).mean() - 1e3 * heights_um
    print(
        f"0 to 4 µm deep in water: largest z bias {abs(bias_nm).max():.1f} nm, {len(table)} rows in 540 "
        "frames"
    )


def registration(rng):
    """Fresh emitters all over the field, bright enough that their noise adds little."""
    with tetrascope.Controller.simulated(two_colour=True) as scope:
        calibration, places = (
            scope.calibrate(),
            rng.uniform([4, 4, -2.5, 4e6], [19, 19, 2.5, 4e6], (60, 1, 4)),
        )
        scope.simulation.show(lambda time_s: places[int(20 * time_s) % 60])
        table = tetrascope.localize(scope.record(60), calibration)
    brightest = table.loc[table.groupby(["frame", "channel"])["photons"].idxmax()]
    red, green = (
        brightest.loc[brightest["channel"] == name, ["x_nm", "y_nm", "z_nm"]].to_numpy()
        for name in ("red", "green")
    )
    print(f"two colours: {np.sqrt(np.mean(np.sum((red - green) ** 2, axis=1))):.1f} nm RMS apart in 3D")


def design():
    microscope = channel_pupil(SETTINGS, "red").microscope
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mask.npy")
        seconds = timed(tetrascope.design, SETTINGS, 6, 3500, 20, path)[1]
        designed = build_mask(Mask(kind="phase", file=path), microscope, np.load(path))
    ours_nm, reference_nm = (
        crlb_nm(
            Imager(Pupil(microscope, mask), Sensor(80, 0.12), 128), np.linspace(-3, 3, 121), 3500, 20, 2
        ).mean()
        for mask in (designed, tetrapod(microscope, 6))
    )
    print(
        f"design: {seconds:.1f} s, mean CRLB {ours_nm:.2f} nm against the reference tetrapod's "
        f"{reference_nm:.2f}"
    )


if __name__ == "__main__":
    design()
    depth(np.random.default_rng(0))
    registration(np.random.default_rng(0))
