"""Files and rigs get their localizers by one way."""

from dataclasses import replace

import pytest
import rigs

from tetrascope import InputError, TetrascopeWarning
from tetrascope.calibration.excess_noise import configured_excess_noise, excess_noise_at
from tetrascope.roi import Roi
from tetrascope.settings import Camera
from tetrascope.workflows.preparation import FrameSource, prepare_localizers


@pytest.fixture
def sources(small):
    """The same frames as a movie, and as a rig would announce them."""
    [movie] = FrameSource.of_movies([rigs.scan(small[0])])
    return movie, replace(movie, movie=None)


def test_frames_that_are_too_small_are_refused_from_any_source(small, sources):
    for source in sources:
        with pytest.raises(InputError, match="too small"):
            prepare_localizers(small[1], [replace(source, roi=Roi((4, 4)))], check=False)


def test_another_em_gain_changes_the_camera_alike_for_any_source(small, sources):
    settings = small[1].settings
    camera = settings.camera.model_copy(update={"em_gain": 100})
    calibration = replace(small[1], settings=settings.model_copy(update={"camera": camera}))
    unmultiplied = [replace(source, em_gain=1) for source in sources]
    for localizer in prepare_localizers(calibration, unmultiplied, check=False):
        now, then = localizer.channels["red"].fitter.camera, calibration.channels["red"].camera
        assert now.adu_per_photon == pytest.approx(then.adu_per_photon / 100)
        assert (then.excess_noise, now.excess_noise) == (2, 1)


def test_another_pixel_warns_for_a_file_and_is_refused_for_a_rig(small, sources):
    movie, rig = (replace(source, pixel_nm=160) for source in sources)
    with pytest.warns(TetrascopeWarning, match="pixel size of 160"):
        prepare_localizers(small[1], [movie])
    with pytest.raises(InputError, match="Calibrate this rig"):
        prepare_localizers(small[1], [rig])


@pytest.mark.parametrize(("kind", "factor"), [("emccd", 2), ("scmos", 1), (None, None)])
def test_the_excess_noise_follows_the_gain_and_else_the_sensor(kind, factor):
    camera = Camera(pixel_size_um=16, kind=kind)
    assert configured_excess_noise(camera) == factor
    assert excess_noise_at(camera, 1) == 1
    assert excess_noise_at(camera, 50) == (factor or 2)
