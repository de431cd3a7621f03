"""The kernels of each step of a frame's fit, against plain NumPy, which also says what they compute."""

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tetrascope.localization.background import Field
from tetrascope.localization.exposure import Exposure
from tetrascope.localization.kernels import patches, pyramid, search, trials
from tetrascope.localization.kernels.render import spare_columns
from tetrascope.localization.kernels.state import EMITTER
from tetrascope.localization.room import Room
from tetrascope.localization.scene import Scene
from tetrascope.localization.templates import SIZE_LIMITS

SHAPE, BACKGROUND = (64, 64), 10.0
INSIDE = np.s_[:, : SHAPE[1]]  # images have spare columns
seeds = st.integers(0, 99)


def down(image, is_mean=True):
    """(1, 3, 3, 1) / 8 each way, at every second sample."""
    rows, columns = (
        np.maximum(2 - abs(np.arange(n) - 2 * np.arange((n + 1) // 2)[:, None] - 0.5), 0) / 4
        for n in image.shape
    )
    return rows @ image @ columns.T / (np.outer(rows.sum(axis=1), columns.sum(axis=1)) if is_mean else 1)


def up(image, like):
    return ndimage.map_coordinates(image, np.indices(like.shape) / 2 - 0.25, order=1, mode="nearest")


def beyond(power, margin):
    return np.maximum(np.minimum(2 * (power - margin) + 1, power), 1)


def plain_field(image, excused, precision, peak_precision, gains, whiten):
    """Split an image into bands, and of each keep the share of its power that noise or clutter lacks."""
    last = len(gains) - 2

    def bands_of(image):
        sums, weights = [image * precision], [precision]
        for _ in range(last):
            sums.append(down(sums[-1], False))
            weights.append(down(weights[-1], False))
        means = [total / weight for total, weight in zip(sums, weights, strict=True)]
        return [means[k] - up(means[k + 1], means[k]) for k in range(last)] + means[-1:], weights

    def smooth(image, times):
        return up(smooth(down(image), times - 1), image) if times else image

    def power(squares, level):
        """In units of the noise's: close by, or over a wide area, whichever stands out more."""
        near = down(squares * (weights[level] if level else peak_precision))
        wide = smooth(np.minimum(near, 4), min(2, last - level - 1))
        return np.maximum(beyond(near, 2.8), beyond(wide, 1 + 2 * np.sqrt(2 / min(2 * near.size, 150))))

    (bands, weights), excuses = bands_of(image), bands_of(excused)[0]
    clutter = [power((bands[0] - smooth(bands[0], 1)) ** 2 / gains[-1], 0)]
    while len(clutter) < last:
        clutter.append(down(clutter[-1]))
    field = bands[-1]
    for level in reversed(range(last)):
        band = bands[level]
        passed = 1 / power(np.maximum(band**2 - excuses[level] ** 2, 0) / gains[level], level)
        passed = np.minimum(clutter[level] * passed, 1) ** 0.75 if whiten else passed
        field = up(field, band) + (1 - up(passed, band)) * band
    return field


@given(st.integers(4, 70), st.integers(4, 70), st.booleans(), st.sampled_from([0.0, 0.3]), seeds)
def test_the_field_is_what_stands_out_of_the_noise_in_each_band(height, width, whiten, excuse, seed):
    rng, shape = np.random.default_rng(seed), (height, width)
    lumps, light = 60 * ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, 2, 2))
    variance = rng.uniform(1, 9, shape)
    image = 50 + lumps + rng.normal(0, np.sqrt(variance))
    field = Field(shape, 0)
    field.set_variance(spare_columns(variance))
    field.level(pyramid.BAND, 0)[:, :width], field.level(pyramid.EXCUSED, 0)[:, :width] = image, light
    precisions = [field.level(k, 0)[:, :width].copy() for k in (pyramid.PRECISION, pyramid.PEAK_PRECISION)]
    gains = [*field.pyramid.gains[: field.last + 1], field.pyramid.gains[-1]]
    pyramid.fit_field(field.pyramid, whiten, excuse)
    expected = plain_field(image, excuse * light, *precisions, gains, whiten)
    np.testing.assert_allclose(field.level(pyramid.FIELD, 0)[:, :width], expected, atol=0.01)


@given(seeds)
def test_a_footprint_is_the_mean_of_a_map_at_points_around_an_emitter(seed):
    rng, field = np.random.default_rng(seed), Field((20, 30), 1)
    field.pyramid.maps[:] = rng.normal(size=field.pyramid.maps.shape)
    footprints, wanted = rng.integers(-12, 12, (5, 24, 2)), np.array([(3, 0), (7, 2)])
    places, means = rng.uniform(0, [60, 40, 4, 1], (6, 4)), np.empty((6, 2))
    pyramid.footprint_means(field.pyramid, wanted, footprints, places, means)
    at = np.rint(places).astype(int)
    for (index, level), found in zip(wanted, means.T, strict=True):
        _, height, width = field.pyramid.levels[level]
        x, y = np.moveaxis((at[:, None, :2] + footprints[at[:, 2]]) // 2 ** (level + 1), -1, 0)
        expected = field.level(index, level)[y.clip(0, height - 1), x.clip(0, width - 1)].mean(axis=1)
        np.testing.assert_allclose(found, expected, atol=1e-6)


@given(st.integers(2, 50), st.integers(2, 50), st.sampled_from([1, 2]), seeds)
def test_whitening_divides_by_the_noise_and_bins(height, width, binning, seed):
    residual, weight = np.random.default_rng(seed).uniform([[[-9]], [[0]]], 9, (2, height, width))
    rows, columns, rim = height // binning, width // binning, 3
    found, expected = np.zeros((2, rows + 2 * rim, 80), np.float32)
    search.whiten(spare_columns(residual), spare_columns(weight), binning, rim, found)
    white = (residual * np.sqrt(weight))[: rows * binning, : columns * binning]
    binned = white.reshape(rows, binning, columns, binning).sum(axis=(1, 3)) / binning
    expected[rim : rim + rows, rim : rim + columns] = binned
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_peaks_are_the_local_maxima_of_the_best_score_above_a_level(small):
    finder = Room(small[1].channels["red"].spline, SHAPE).search
    noise = spare_columns(np.random.default_rng(0).normal(size=SHAPE))
    peaks, best = finder.peaks(noise, np.ones_like(noise), 1.5), finder._best
    rows, columns = np.nonzero((best > 1.5) & (best == ndimage.maximum_filter(best, 3)))
    binning = finder._binning
    assert len(rows) > 10
    np.testing.assert_array_equal(peaks[:, :2], binning * (np.column_stack([columns, rows]) + 1) - 1.5)
    np.testing.assert_allclose(peaks[:, 3], best[rows, columns], atol=1e-4)  # so its z is the best filter's


class Frame:
    """Emitters on an even background: a Scene that has found none yet, and the same problem in NumPy.

    Places are (x and y in pixels, z in knots, photons).
    """

    def __init__(self, small, *emitters):
        channel = small[1].channels["red"]
        self.spline, camera, room = channel.spline, channel.camera, Room(channel.spline, SHAPE)
        self.places = np.array([(x, y, self.spline.z_knots(z_nm), n) for x, y, z_nm, n in emitters], float)
        frame = rigs.noisy(BACKGROUND + self.light(self.places).clip(0)[None])[0]
        self.scene = Scene(room, Exposure.of(frame, camera, room.exposure), 0.0, 5.0)
        self.data, self.excess_noise = self.scene.exposure.data[INSIDE].astype(float), camera.excess_noise
        self.background = BACKGROUND + camera.floor_photons
        self.scene.background[:], room.residual[:] = self.background, self.scene.exposure.data
        patches.follow_background(self.scene._state, self.scene.background)

    def light(self, places, order=3):
        return sum(n * rigs.spline_image(self.spline, x, y, z, SHAPE, order) for x, y, z, n in places)

    def evidence(self, places):
        """Twice the Poisson log-likelihood ratio against the background alone (Eq. 10)."""
        light = self.light(places)
        return 2 * np.sum(self.data * np.log1p(light / self.background) - light) / self.excess_noise

    def fitted(self, places):
        """The places of greatest evidence, by Fisher scoring."""
        steps = 1e-3 * np.eye(4)
        for _ in range(4):
            mean = (self.background + self.light(places)).ravel()
            slopes = [(self.light([at + d]) - self.light([at - d])) / 2e-3 for at in places for d in steps]
            slopes = np.reshape(slopes, (places.size, -1))
            change = np.linalg.solve(slopes / mean @ slopes.T, slopes @ (self.data.ravel() / mean - 1))
            places = places + change.reshape(-1, 4)
        return places

    @staticmethod
    def candidates(places):
        new = np.zeros(len(places), EMITTER)
        new["parameters"], new["size_class"], new["least_strength"] = places, len(SIZE_LIMITS), 25
        new["clutter"], new["survival"], new["change"] = 1, 1, np.inf
        return new

    @property
    def found(self):
        emitters = self.scene.emitters[self.scene.alive]
        return emitters[np.argsort(emitters["parameters"][:, 0])]

    def assert_holds(self, places):
        """The scene has just these emitters, and its residual is what they leave."""
        found = self.found["parameters"]
        np.testing.assert_allclose(found[:, :3], np.reshape(places, (-1, 4))[:, :3], atol=0.1)
        left = self.data - self.background - self.light(found)
        np.testing.assert_allclose(self.scene.room.residual[INSIDE], left, atol=1)


ONE, EMPTY_PLACE = (30.3, 31.6, 400, 3000), (8, 54, 20, 1)


def test_a_new_background_leaves_the_residual_and_sets_poisson_weights(small):
    frame = Frame(small, ONE)
    mean = np.maximum(frame.background, (frame.data - 15) / 4)  # unless a pixel is far above it
    frame.assert_holds([])
    np.testing.assert_allclose(frame.scene.room.weight[INSIDE], 1 / (frame.excess_noise * mean), rtol=1e-5)


def test_added_light_is_the_spline_in_a_window_and_wings_beyond(small):
    frame, image = Frame(small, ONE), spare_columns(np.zeros(SHAPE))
    frame.scene.add_other_light(frame.places, image)
    near = np.s_[20:44, 20:44]
    np.testing.assert_allclose(image[near], frame.light(frame.places)[near], atol=1e-3)
    x_px, y_px, z_nm, photons = ONE
    optics = rigs.photons_of(small[0], [rigs.bead(x_px + 0.5, y_px + 0.5, photons)], [z_nm / 1e3], 64, 0)[0]
    assert image[INSIDE].sum() - image[near].sum() == pytest.approx(
        optics.sum() - optics[near].sum(), rel=0.1
    )


def test_a_rough_score_is_the_matched_filter_of_the_nearest_knots(small):
    frame, scores = Frame(small, ONE), np.empty(3)
    places = frame.places + np.array([[0, 0, 0, 0], [1.1, -0.7, 0, 0], [0, 0, 3, 0]])
    trials.rough_scores(frame.scene._state, places, scores)
    weight, filters = frame.scene.room.weight[INSIDE], [frame.light([at], order=0) for at in places]
    expected = [
        np.sum(weight * f * (frame.data - frame.background)) / np.sum(weight * f**2) ** 0.5 for f in filters
    ]
    np.testing.assert_allclose(scores, expected, rtol=0.03)  # its window leaves out the faintest pixels


def test_a_candidate_is_adopted_at_the_likelihoods_maximum_if_that_is_high_enough(small):
    frame = Frame(small, ONE)
    candidates = frame.candidates([frame.places[0] + [0.4, -0.3, 0.5, 0], EMPTY_PLACE])
    outcomes, best = frame.scene.adopt(candidates), frame.fitted(frame.places)
    assert [outcome == trials.ADOPTED for outcome in outcomes] == [True, False]
    assert frame.found["evidence"] == pytest.approx([frame.evidence(best)], rel=0.01)
    frame.assert_holds(best)


@pytest.mark.parametrize("share_needed", [0.97, 1.03])
def test_pruning_removes_an_emitter_with_less_evidence_than_it_needs(small, share_needed):
    frame = Frame(small, ONE)
    frame.scene.adopt(frame.candidates(frame.places))
    best = frame.fitted(frame.places)
    frame.scene.emitters["least_strength"] = share_needed * frame.evidence(best)
    assert trials.prune(frame.scene._state) == (share_needed > 1)
    frame.assert_holds([] if share_needed > 1 else best)


@pytest.mark.parametrize("holder", [0, 1])
def test_a_challenge_leaves_the_place_with_more_evidence(small, holder):
    frame = Frame(small, (20.2, 20.4, 300, 1500), (43.5, 43.1, -200, 1900))
    frame.scene.adopt(frame.candidates(frame.places[[holder]]))
    frame.scene.challenge(frame.candidates(frame.places[[1 - holder]]), frame.scene.alive)
    frame.assert_holds(max((frame.fitted(at[None]) for at in frame.places), key=frame.evidence))


@pytest.mark.parametrize("apart_px", [0, 1.6])
def test_a_review_splits_an_emitter_if_two_have_more_evidence(small, apart_px):
    frame = Frame(small, (30, 31, 400, 8000), (30 + apart_px, 31, 400, 8000))
    scene, merged = frame.scene, frame.places.mean(axis=0, keepdims=True) * [1, 1, 1, 2]
    scene.adopt(frame.candidates(merged))
    slots = scene._free_slots(2)
    assert trials.review(scene._state, scene.room.near[0], scene.alive, True, slots) == (apart_px > 0)
    best = frame.fitted(frame.places if apart_px else merged)
    assert frame.evidence(frame.found["parameters"]) == pytest.approx(frame.evidence(best), abs=3)
