"""The kernels that fit whole frames, against plain NumPy, which also says what they compute."""

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tetrascope.localization import background, detection
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.kernels import pyramid, search
from tetrascope.localization.kernels.render import spare_columns
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.room import Room

sides = st.integers(1, 70)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def tent(size):
    """(1, 3, 3, 1) / 8 at every second sample, as a matrix."""
    return np.maximum(2 - abs(np.arange(size) - 2 * np.arange((size + 1) // 2)[:, None] - 0.5), 0) / 4


@given(sides, sides)
def test_halving_is_a_tent_filter(height, width):
    image, (rows, columns) = noise((height, width)), (tent(n) for n in (height, width))
    half, shape = background.halved(spare_columns(image), image.shape)
    expected = rows @ image @ columns.T / np.outer(rows.sum(axis=1), columns.sum(axis=1))
    np.testing.assert_allclose(half[:, : shape[1]], expected, atol=1e-5)


@given(sides, sides)
def test_doubling_is_linear_interpolation(height, width):
    half, out = noise(((height + 1) // 2, (width + 1) // 2)), np.zeros((height, width + RUN_PX), np.float32)
    padded = spare_columns(half)
    padded[:, half.shape[1] :] = np.nan
    pyramid.double(padded, height, width, out, np.zeros(width + 4 * RUN_PX, np.float32))
    expected = ndimage.map_coordinates(half, np.indices((height, width)) / 2 - 0.25, order=1, mode="nearest")
    np.testing.assert_allclose(out[:, :width], expected, atol=1e-5)
    assert np.isfinite(out).all()


def test_the_field_leaves_noise_alone_and_takes_up_structure():
    shape, lumps = (200, 240), 300 * ndimage.gaussian_filter(noise((200, 240), 1), 5)
    variance = spare_columns(np.full(shape, 4))
    flat, lumpy = (spare_columns(image + 2 * noise(shape)) for image in (50, 50 + lumps))
    assert [background.has_structure(image, variance, shape) for image in (flat, lumpy)] == [False, True]
    known = [
        background.KnownBackground.of(image, variance, shape).photons[:, :240] for image in (flat, lumpy)
    ]
    assert np.std(known[0]) < 0.1 * 2
    assert np.std(known[1] - lumps) < 0.6 * 2 < 0.1 * np.std(lumps)


def test_the_search_is_a_correlation_with_unit_variance(small):
    bank, shape = detection._bank(small[1].channels["red"].spline, (4, 9, 14, 19, 24, 29), 1), (24, 32)
    image = np.pad(noise(shape), bank.half)
    filters, best = bank.laid_out(shape, image.shape[1]), np.empty(shape, np.float32)
    tile = np.empty((len(filters.z_knots), search.TILE_ROWS, RUN_PX), np.float32)
    search.best_scores(image, filters, (0, 3, 0, 2), -1.0, np.zeros((3, 2)), tile, best)
    scores = []
    for k in range(len(filters.z_knots)):
        bundle, member = divmod(k, search.BUNDLE)
        taps, kernel = slice(*filters.ends[bundle : bundle + 2]), np.zeros((2 * bank.half, 2 * bank.half))
        kernel[np.divmod(filters.offsets[taps], image.shape[1])] = filters.weights[taps, member]
        assert np.sum(kernel**2) == pytest.approx(1, abs=1e-5)
        gain = np.outer(filters.row_gain[k, RUN_PX:][:24], filters.column_gain[k, RUN_PX:][:32])
        scores.append(gain * ndimage.correlate(noise(shape), kernel, mode="constant"))
    np.testing.assert_allclose(best, np.maximum(np.max(scores, axis=0), 0), atol=1e-4)


@pytest.fixture(scope="module")
def overlapping(small):
    """Three emitters that share light, fitted; and the model's derivatives by SciPy's own spline."""
    channel = small[1].channels["red"]
    emitters = np.array(
        [rigs.bead(60, 62, 6000, 0.6), rigs.bead(61.5, 62.5, 5000, 0.7), rigs.bead(70, 58, 4000, -0.9)]
    )
    frame, spline = rigs.movie(small[0], [emitters], 128)[0], channel.spline
    scene = FrameFitter(spline, channel.camera).solved(frame, Room(spline, frame.shape))
    found = scene.measure()

    def light(x, y, z, photons):
        return photons * rigs.spline_image(spline, x, y, z, frame.shape).ravel()

    steps = 1e-3 * np.eye(4)
    slopes = [(light(*at + step) - light(*at - step)) / 2e-3 for at in found["parameters"] for step in steps]
    mean = scene.background[:, :128].ravel() + sum(light(*at) for at in found["parameters"])
    weighted = np.array(slopes) / (channel.camera.excess_noise * mean)
    return found, weighted @ np.transpose(slopes), weighted @ (scene.exposure.data[:, :128].ravel() - mean)


def test_overlapping_emitters_end_at_the_joint_poisson_maximum(overlapping):
    found, fisher, score = overlapping
    assert len(found) == 3
    assert score @ np.linalg.solve(fisher, score) < 1.5  # χ² left to gain, of twelve parameters


def test_their_variances_are_those_of_the_joint_fisher_matrix(overlapping):
    found, fisher, _ = overlapping
    assert found["crowding"].max() > 1.2
    ratios = found["variance"] / np.diag(np.linalg.inv(fisher)).reshape(3, 4)
    np.testing.assert_allclose(ratios, 1, atol=0.12)
