"""A small rig that calibrates in a second or two, and scans and movies from it."""

import tomllib
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from types import SimpleNamespace
from unittest.mock import patch
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

import tetrascope
from tetrascope.calibration.retrieval.wavefront import zernikes_rad
from tetrascope.calibration.validation.checks import useful_range_um
from tetrascope.parallel import _pool
from tetrascope.settings import validate_settings
from tetrascope.simulation import scene
from tetrascope.simulation.aberrations import aberrated
from tetrascope.simulation.stacks import expected_frames, expected_scan, expose
from tetrascope.workflows.calibrating import channel_pupil

SMALL_TOML = """
[optics]
na = 1.4
immersion_index = 1.518
magnification = 100
relay_focal_length_mm = 100

[camera]
kind = "emccd"
pixel_size_um = 14

[stage]
focus_direction = "toward_sample"

[scan]
first_um = 1.75
last_um = -1.75
frames_per_step = 3
dark_frames = 4
validation_step_um = 0.4
validation_frames_per_step = 3

[channels.red]
wavelength_nm = 610
mask = { kind = "tetrapod", range_um = 3, levels = 16, design_wavelength_nm = 660 }
"""
Z_UM = np.linspace(-1.75, 1.75, 15)
PIXEL_UM = 0.14


def settings(**tables):
    """The small rig, with keys of its tables changed; `red` is the channel's."""
    values = tomllib.loads(SMALL_TOML)
    for name, changes in tables.items():
        (values["channels"] if name == "red" else values).setdefault(name, {}).update(changes)
    return validate_settings(values, "the test")


SMALL = settings()


def true_pupil(rig=SMALL, seed=0, rms_rad=0.4, shift_um=20, **changes):
    nominal = channel_pupil(rig, "red")
    return replace(aberrated(nominal, np.random.default_rng(seed), rms_rad, shift_um), **changes)


@cache
def usual_pupil():
    """Always the same object, so that `photons_of` draws its scan only once."""
    return true_pupil()


def bead(x_px, y_px, photons=40_000, z_um=0.0):
    return [x_px * PIXEL_UM, y_px * PIXEL_UM, z_um, photons]


def photons_of(pupil, beads=None, z_um=Z_UM, side_px=48, background=5.0):
    if beads is None:
        return _usual_bead(pupil, tuple(z_um), side_px, background, scene._PATCH_PX).copy()
    return expected_scan(pupil, z_um, beads, side_px, background)


@lru_cache(16)
def _usual_bead(pupil, z_um, side_px, background, patch_px):
    """The patch is in the key because the `quick_fits` fixture draws more coarsely."""
    return expected_scan(pupil, z_um, None, side_px, background)


def noisy(photons, repeats=1, seed=0):
    return expose(np.repeat(photons, repeats, axis=0), np.random.default_rng(seed))


def scan(pupil, beads=None, repeats=1, seed=0, **options):
    return noisy(photons_of(pupil, beads, **options), repeats, seed)


def movie(pupil, emitters, side_px, background=10.0, seed=0):
    return noisy(expected_frames(pupil, emitters, (side_px, side_px), background), seed=seed)


def spline_image(spline, x_px, y_px, z_knots, shape, order=3):
    """One photon's image, by SciPy's own B-spline."""
    rows, columns = np.indices(shape)
    at = [
        np.full(shape, z_knots),
        2 * (rows - y_px) + spline.width_px,
        2 * (columns - x_px) + spline.width_px,
    ]
    return ndimage.map_coordinates(spline.knots, at, output=float, order=order, prefilter=False)


def calibrate(frames, rig=SMALL, z_um=Z_UM, repeats=1, **options):
    return tetrascope.calibrate(frames, rig, z_um=(-z_um[0], -z_um[-1]), frames_per_step=repeats, **options)


def shared_useful_ranges():
    """A nominal pupil's useful range, a tenth of a quick calibration, is worked out once for each mask."""
    ranges_um = WeakKeyDictionary()

    def range_um(nominal):
        known = ranges_um.setdefault(nominal.mask, {})
        key = nominal.microscope, nominal.blur_um2, nominal.height_um  # all else that `nominal_pupil` sets
        if key not in known:
            known[key] = useful_range_um(nominal)
        return known[key]

    return patch("tetrascope.calibration.validation.checks.useful_range_um", range_um)


def one_thread():
    """`thread_map` works in turn. The other core is another worker's, and sharing it costs a third more."""
    return patch("tetrascope.parallel._pool", lambda process_id: SimpleNamespace(map=map))


def real_threads():
    """As users run, whatever `one_thread` has done."""
    return patch("tetrascope.parallel._pool", _pool)


def no_report():
    """A saved calibration gets an empty page. Drawing one takes longer than a quick calibration."""
    return patch("tetrascope.workflows.saving.report_page", lambda calibration: "")


@contextmanager
def quick_fits():
    """For tests that are not about the search over starts or the report's pictures.

    Retrieval follows only its likeliest start, on one thread, as the other core is another worker's.
    Its pupil grid is coarser, which the small rig does not notice. A report's figures are not drawn.
    """
    with (
        patch("tetrascope.calibration.retrieval.starts._ROUNDS", ((1, 8),)),
        patch("tetrascope.optics.imaging.STEPPED_MASK_SAMPLES", 64),
        patch("tetrascope.parallel.cpu_count", lambda: 1),
        patch("tetrascope.report.markup.png", lambda figure: b""),
    ):
        yield


@quick_fits()
def calibrate_quickly(*arguments, model="paper", **options):
    return calibrate(*arguments, model=model, **options)


def wavefront_error_rad(calibration, truth):
    found, true = zernikes_rad(calibration.channels["red"].pupil), zernikes_rad(truth)
    size = max(len(found), len(true))
    return np.linalg.norm(np.pad(found, (0, size - len(found))) - np.pad(true, (0, size - len(true))))


def codes(calibration, level=None):
    return {finding.code for _, finding in calibration.findings if level in (None, finding.level)}


def xyz_nm(table):
    return table[["x_nm", "y_nm", "z_nm"]].to_numpy()
