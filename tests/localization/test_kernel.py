"""Each kernel against plain NumPy or SciPy, which also says what it computes."""

from dataclasses import replace

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import ndimage, optimize

import tetrascope
from tetrascope.localization.kernels import algebra, render, simd
from tetrascope.localization.kernels.spikes import mask_spikes
from tetrascope.optics.imaging import Imager, Sensor
from tetrascope.psf.grid import Nodes, uniform_grid
from tetrascope.psf.spline import PsfSpline


@pytest.fixture(scope="module")
def spline(small):
    return small[1].channels["red"].spline


@njit
def draw(table, blend, parameters, window, patch, rows):
    render.render(table, blend, parameters, window, patch, rows)


def rendered(spline, x, y, z_knots, side=32):
    patch, rows = render.new_patches(1, 4, spline.width_px)[0], render.new_rows(spline.width_px)
    draw(
        uniform_grid(spline).nodes.table,
        np.array([[0, 1.0], [0, 0], [0, 0]]),
        np.array([x, y, z_knots, 1], float),
        (0, 0, side, side),
        patch,
        rows,
    )
    return patch[: 4 * side**2].reshape(4, side, side)


def test_a_blend_renders_as_the_spline_of_the_blended_knots(spline):
    knots, shares = [spline.knots, spline.knots[::-1], spline.knots.swapaxes(1, 2)], [0.5, 0.2, 0.3]
    table = Nodes(tuple(replace(spline, knots=one) for one in knots)).table
    patch, rows = render.new_patches(1, 4, spline.width_px)[0], render.new_rows(spline.width_px)
    draw(
        table,
        np.array([[2, 0.3], [0, 0.5], [1, 0.2]]),
        np.array([15.3, 16.6, 9.4, 1]),
        (0, 0, 32, 32),
        patch,
        rows,
    )
    expected = rendered(replace(spline, knots=np.tensordot(shares, knots, 1).astype("f4")), 15.3, 16.6, 9.4)
    np.testing.assert_allclose(patch[: expected.size], expected.ravel(), atol=1e-7)


@given(st.floats(12, 19), st.floats(12, 19), st.floats(1, 30))
def test_render_is_scipys_b_spline_and_its_gradient(spline, x, y, z):
    def scipys(x, y, z):
        return rigs.spline_image(spline, x, y, z, (32, 32))

    patch = rendered(spline, x, y, z)
    np.testing.assert_allclose(patch[3], scipys(x, y, z), atol=1e-7)
    for axis, step in enumerate(1e-3 * np.eye(3)):
        np.testing.assert_allclose(
            patch[axis],
            (scipys(*np.add([x, y, z], step)) - scipys(*np.subtract([x, y, z], step))) / 2e-3,
            atol=1e-6,
        )


def test_the_spline_follows_the_optics_between_its_knots(small, spline):
    exact = Imager(small[1].channels["red"].pupil, Sensor(32, 0.14), 128).images(
        np.array([[0.14 * 0.26, -0.14 * 0.23, 0.652]])
    )[0]
    assert (
        abs(rendered(spline, 15.76, 15.27, float(spline.z_knots(652)))[3] - exact).max() < 0.01 * exact.max()
    )


def test_the_fit_is_the_maximum_that_scipy_finds(small, spline):
    channel = small[1].channels["red"]
    box = rigs.scan(small[0], [rigs.bead(16.3, 15.8, 4000)], z_um=[0.8], side_px=32)
    data = channel.camera.photons(box[0]) + channel.camera.floor_photons

    def loss(p):
        mean = 1e3 * p[3] * rendered(spline, *p[:3])[3].astype(float) + p[4]
        return np.sum(mean - data * np.log(mean))

    best = optimize.minimize(
        loss, [15.8, 15.3, spline.z_knots(800), 4, 5], method="Nelder-Mead", options={"xatol": 1e-4}
    ).x
    row = tetrascope.fit_spots(box, small[1]).iloc[0]
    assert [row["x_nm"], row["y_nm"], row["z_nm"]] == pytest.approx(
        [*(140 * (best[:2] + 0.5)), spline.z_nm(best[2])], abs=2.5
    )


def test_the_vector_logarithm():
    @njit
    def logarithms(values, out):
        for at in range(0, len(values), simd.LANES):
            simd.store(out, at, simd.log(simd.load(values, at)))

    values, out = np.geomspace(1e-6, 1e6, 8000, dtype=np.float32), np.empty(8000, np.float32)
    logarithms(values, out)
    np.testing.assert_allclose(out, np.log(values.astype(float)), rtol=3e-7, atol=1e-7)


def test_the_look_alike_z_has_all_its_knots():
    """An unmasked PSF mirrors in z, so that each end of the range looks like the other."""
    pupil = rigs.true_pupil(rigs.settings(red={"mask": {"kind": "none"}}), rms_rad=0)
    spline = PsfSpline.from_pupil(pupil, (-1, 1), 24)
    knots, correlations = spline.look_alikes
    rivals = knots[correlations > 0]
    assert (rivals.min(), rivals.max()) == (1, len(spline.knots) - 3)


@njit
def inverted(matrix, damping):
    inverse = np.empty_like(matrix)
    algebra.invert(matrix, len(matrix), damping, inverse)
    return inverse


@given(st.integers(1, 16), st.floats(0, 3), st.integers(0, 99))
def test_the_inverse_is_numpys(size, damping, seed):
    columns = np.random.default_rng(seed).normal(size=(40, size)) * np.geomspace(1e-3, 1e2, size)
    matrix = columns.T @ columns
    expected = np.linalg.inv(matrix + damping * np.diag(np.diag(matrix)))
    np.testing.assert_allclose(inverted(matrix, damping), expected, rtol=1e-6)


@given(st.integers(8, 50), st.integers(8, 50), st.integers(0, 99))
def test_spikes_are_pixels_far_above_their_four_neighbours(height, width, seed):
    rng = np.random.default_rng(seed)
    image = rng.poisson(20, (height, width)).astype(np.float32)
    image[1::3, 1::3] += rng.choice([0, 60, 500], image[1::3, 1::3].shape)
    beside = ndimage.maximum_filter(image, footprint=[[0, 1, 0], [1, 0, 1], [0, 1, 0]], mode="mirror")
    spikes = image - 2 * beside > 8 * np.sqrt(beside + 2)
    data, usable = render.spare_columns(np.array([image, np.ones_like(image)]))
    assert mask_spikes(data, usable, width, 1.0, 2.0) == spikes.sum()
    np.testing.assert_array_equal(usable[:, :width] == 0, spikes)
    np.testing.assert_array_equal(data[:, :width], np.where(spikes, beside, image))
