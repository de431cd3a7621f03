from dataclasses import replace

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

from tetrascope import InputError
from tetrascope.optics.crlb import crlb_nm
from tetrascope.optics.imaging import Imager, Sensor, View, on_axis
from tetrascope.optics.masks import astigmatic, build_mask
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.settings import Mask

WATER = Microscope(na=1.45, immersion_index=1.515, sample_index=1.33, wavelength_nm=600, pixel_nm=50)


def plain(microscope, **changes):
    return Pupil(microscope, astigmatic(microscope, 0), **changes)


def image(pupil, position_um=(0, 0, 0), sensor=None, samples=96):
    sensor = sensor or Sensor(41, 1e-3 * pupil.microscope.pixel_nm)
    return View(Imager(pupil, sensor, samples), np.array(position_um, float)).image


def test_low_aperture_gives_the_airy_pattern_integrated_over_pixels():
    microscope = Microscope(na=0.1, immersion_index=1.5, sample_index=1.5, wavelength_nm=500, pixel_nm=900)
    fine_um = (np.arange(21 * 16) - (21 * 16 - 1) / 2) * 0.9 / 16
    v = 2 * np.pi * 0.1 / 0.5 * np.hypot(fine_um - 0.3, fine_um[:, None] + 0.2)
    airy = (2 * special.j1(v) / v) ** 2 * np.pi * (0.1 / 0.5) ** 2 * 0.9**2
    expected = airy.reshape(21, 16, 21, 16).mean(axis=(1, 3))
    np.testing.assert_allclose(
        image(plain(microscope), (0.3, -0.2, 0), Sensor(21, 0.9), 128), expected, atol=1e-3 * expected.max()
    )


def test_blur_is_a_gaussian_of_that_variance():
    sharp, blurred = image(plain(WATER)), image(plain(WATER, blur_um2=0.1**2))
    np.testing.assert_allclose(
        blurred[8:-8, 8:-8], ndimage.gaussian_filter(sharp, 2)[8:-8, 8:-8], atol=2e-3 * blurred.max()
    )


def test_a_band_is_the_mean_of_its_wavelengths():
    pupil = rigs.true_pupil(rms_rad=0)
    band = replace(pupil, microscope=replace(pupil.microscope, bandwidth_nm=60))
    lines = [
        replace(pupil, microscope=replace(pupil.microscope, wavelength_nm=nm))
        for nm in np.arange(582, 640, 4)
    ]
    expected = np.mean([image(line, (0, 0, 1)) for line in lines], axis=0)
    assert abs(image(band, (0, 0, 1)) - expected).max() < 0.1 * abs(image(pupil, (0, 0, 1)) - expected).max()


@pytest.mark.parametrize(("height_um", "focus_um"), [(0, 0), (0, 0.5), (0.15, -0.3), (2, 2.2), (2, 3.0)])
def test_vectorial_light_in_water_matches_psfmodels(height_um, focus_um):
    psfmodels = pytest.importorskip("psfmodels", reason="it has no wheel for this Python")
    z_um = -focus_um - height_um * (1.515 / 1.33 - 1)  # psfmodels takes the paraxial focal shift out of its z
    optics = {"dxy": 0.05, "pz": height_um, "NA": 1.45, "wvl": 0.6, "ns": 1.33, "ni": 1.515, "ni0": 1.515}
    expected = psfmodels.make_psf([focus_um], 41, oversample_factor=5, **optics)[0]
    ours = image(plain(WATER, vectorial=True, height_um=height_um), (0, 0, z_um), samples=256)
    scalar = image(plain(WATER, height_um=height_um), (0, 0, z_um), samples=256)
    errors = [
        np.linalg.norm(one / one.sum() - expected / expected.sum()) / np.linalg.norm(one / one.sum())
        for one in (ours, scalar)
    ]
    assert errors[0] < 0.02 < errors[1], errors


def test_two_polarizers_add_up_to_none():
    def through(angle_deg):
        return image(plain(replace(WATER, polarizer_deg=angle_deg), vectorial=True), (0, 0, 0.2))

    np.testing.assert_allclose(
        (through(20) + through(110)) / 2, through(None), atol=1e-3 * through(None).max()
    )
    spread = through(0)[20, 24] / through(0)[24, 20]
    assert spread > 1.1  # a high aperture stretches the spot along the polarization


@given(st.floats(-1.5, 1.5), st.integers(0, 5))
def test_photons_count_over_the_whole_plane(z_um, seed):
    pupil = rigs.true_pupil(
        rigs.settings(
            red={"mask": {"kind": "tetrapod", "range_um": 3, "levels": None, "design_wavelength_nm": None}}
        ),
        seed,
    )
    assert image(pupil, (0, 0, z_um), Sensor(64, 0.3), 128).sum() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "name", ["zernike_rad", "log_amplitude", "mask_shift", "mask_rotation_rad", "mask_scale"]
)
def test_derivatives_match_finite_differences(name):
    pupil = rigs.true_pupil(
        log_amplitude=np.array([0.1, 0, -0.1]), mask_rotation_rad=0.4, mask_scale=1.02, vectorial=True
    )
    imager, position_um = Imager(pupil, Sensor(32, 0.14), 96), np.array([0.1, -0.05, 0.6])
    view, value = View(imager, position_um), np.array(getattr(pupil, name), float)
    tangents, step = imager.tangents([name]), 1e-3 * np.eye(value.size)[-1].reshape(value.shape)
    above, below = (
        image(replace(pupil, **{name: value + s}), position_um, Sensor(32, 0.14)) for s in (step, -step)
    )
    analytic = view.derivatives(tangents)[-1]
    difference = (above - below) / 2e-3 - analytic
    difference -= (
        view.image * np.vdot(view.image, difference) / np.vdot(view.image, view.image)
    )  # photons take that up
    assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(analytic)
    probe = np.random.default_rng(0).normal(size=(32, 32))
    assert np.sum(view.adjoint(probe) * tangents[:, -1]).real == pytest.approx(
        np.vdot(probe, analytic), rel=1e-3
    )


def test_crlb_of_an_airy_spot_is_the_closed_form():
    """Ober, Ram and Ward (2004): λ / (2π NA √N), with no background and fine pixels."""
    microscope = Microscope(na=0.2, immersion_index=1.5, sample_index=1.5, wavelength_nm=500, pixel_nm=150)
    imager = Imager(plain(microscope), Sensor(301, 0.15), 160)
    bound_nm = crlb_nm(imager, np.zeros(1), 1e4, 0.001, 1)[0, 0]
    assert bound_nm == pytest.approx(500 / (2 * np.pi * 0.2 * 100), rel=0.07)
    assert crlb_nm(imager, np.zeros(1), 1e4, 0.001, 2)[0, 0] == pytest.approx(np.sqrt(2) * bound_nm, rel=1e-4)


def test_a_wrapped_map_images_like_the_smooth_one():
    microscope = Microscope.from_settings(rigs.SMALL, "red")
    smooth = build_mask(Mask(kind="tetrapod", range_um=3), microscope)
    spec = Mask(kind="phase", file="mask.npy", pixel_size_um=smooth.pitch * microscope.pupil_radius_um)
    wrapped = build_mask(spec, microscope, np.pad(smooth.phase_rad % (2 * np.pi), 40))
    expected, found = (
        Imager(Pupil(microscope, m), Sensor(40, 0.14), 96).images(on_axis([1.0])) for m in (smooth, wrapped)
    )
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())


def test_a_height_map_in_the_wrong_unit_is_named():
    with pytest.raises(InputError, match="unit"):
        build_mask(Mask(kind="height", file="m.mat", unit="m"), WATER, np.eye(64) * 1400)
