import numpy as np
import pytest
from scipy import stats

from tetrascope_devices.noise import read_out


def draw(photons, em_gain=100.0, adu_per_electron=0.1, read_noise_adu=5.0):
    rng = np.random.default_rng(0)
    image = read_out(
        np.full((400, 500), float(photons)), em_gain, adu_per_electron, 100.0, read_noise_adu, rng
    )
    return image.ravel() - 100.0


def mean_adu(rig, **options):
    return np.mean([frame.image for frame in rig.frames(10, **options)]) - 100


def snap_adu(core):
    core.setShutterOpen("Shutter", True)
    core.snapImage()
    return core.getImage().mean() - 100


@pytest.mark.parametrize("photons", [0, 0.2, 3.7, 59, 61, 1000])
def test_mean_and_variance_have_the_excess_noise_factor(photons):
    adu = draw(photons)
    variance = 2 * photons * 10**2 + 5**2 + 1 / 12
    assert adu.mean() == pytest.approx(10 * photons, abs=4 * np.sqrt(variance / adu.size))
    assert adu.var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("photons", [0.3, 4])
def test_dim_light_follows_the_poisson_gamma_law(photons):
    adu = draw(photons, adu_per_electron=1.0, read_noise_adu=0.0)
    levels, counts = np.arange(0, 2000, 20), np.arange(1, 60)[:, None]
    multiplied = stats.poisson.pmf(counts, photons) * stats.gamma.cdf(levels + 0.5, counts, scale=100)
    found = np.searchsorted(np.sort(adu), levels, side="right") / adu.size
    assert found == pytest.approx(np.exp(-photons) + multiplied.sum(axis=0), abs=0.004)


@pytest.mark.parametrize("photons", [2, 55, 70])
def test_without_multiplication_counts_are_poisson(photons):
    adu = draw(photons, em_gain=1.0, adu_per_electron=1.0, read_noise_adu=0.0)
    found = np.bincount(adu.astype(int), minlength=150) / adu.size
    assert found.cumsum() == pytest.approx(stats.poisson.cdf(np.arange(150), photons), abs=0.004)


@pytest.mark.parametrize("photons", [1e4, np.inf])
def test_bright_light_saturates(photons):
    assert set(draw(photons) + 100) == {65535}


def test_camera_gives_ten_adu_a_photon_and_nothing_in_the_dark(rig):
    assert mean_adu(rig) == pytest.approx(1000, rel=0.01)
    assert mean_adu(rig, dark=True) == pytest.approx(0, abs=0.3)


def test_gain_reads_back_while_switched_off_and_the_rig_switches_it_on(rig):
    rig.core.setExposure(50.0)
    rig.core.setProperty("Camera", "EMSwitch", "Off")
    assert rig.core.getProperty("Camera", "Gain") == 100
    assert snap_adu(rig.core) == pytest.approx(10, abs=1)
    assert mean_adu(rig) == pytest.approx(1000, rel=0.01)


def test_a_new_gain_takes_time_and_the_rig_waits_for_it(rig):
    rig.core.setExposure(50.0)
    rig.core.setProperty("Camera", "Gain", 200)
    assert snap_adu(rig.core) < 1200
    rig.em_gain = 20
    assert mean_adu(rig) == pytest.approx(200, rel=0.01)


def test_only_frame_transfer_gives_twenty_frames_a_second(rig):
    rig.core.setExposure(50.0)
    assert float(rig.core.getProperty("Camera", "ActualInterval-ms")) > 52
    assert np.diff([frame.info.time_s for frame in rig.frames(4)]) == pytest.approx(0.05)


def test_camera_region_crops_the_scene(make_rig):
    scene = np.zeros((24, 32))
    scene[10, 20] = 1e5
    rig = make_rig(lambda stage_um, time_s: scene)
    rig.core.setROI(16, 8, 12, 6)
    (frame,) = rig.frames(1)
    assert frame.image.shape == rig.frame_shape == (6, 12)
    assert frame.image[2, 4] == frame.image.max()


def test_piezo_clamps_below_its_travel_and_refuses_above(rig):
    assert rig.z_um == pytest.approx(50, abs=0.002)
    rig.core.setPosition("Z", -3.5)
    assert rig.z_um == pytest.approx(0, abs=0.01)
    with pytest.raises(RuntimeError, match="beyond the travel"):
        rig.core.setPosition("Z", 101)


def test_writing_a_piezo_limit_shifts_the_origin(rig):
    rig.core.setProperty("Z", "Lower Limit (um)", -50)
    assert rig.core.getProperty("Z", "Upper Limit (um)") == 50
    assert rig.z_um == pytest.approx(0, abs=0.002)
    assert rig.move_to(-10) == pytest.approx(-10, abs=0.01)


def test_piezo_is_never_busy_even_while_it_settles(rig):
    rig.core.setProperty("Z", "Settling time (ms)", 5)
    rig.core.setPosition("Z", 60)
    assert not rig.core.deviceBusy("Z")
    assert rig.z_um == pytest.approx(60 - 10 / np.e, abs=0.01)
    assert rig.move_to(40) == pytest.approx(40, abs=0.01)


def test_piezo_jitters_and_its_sensor_sees_that(rig):
    piezo = rig.core.python_devices["Z"]
    measured_um, true_um = np.transpose(
        [(rig.move_to(50), piezo.extension_um(rig.time_s)) for _ in range(400)]
    )
    assert true_um.std() == pytest.approx(0.0015, rel=0.15)
    assert (measured_um - true_um).std() == pytest.approx(0.0003, rel=0.15)
    assert rig.time_s == pytest.approx(400 * 0.1)
