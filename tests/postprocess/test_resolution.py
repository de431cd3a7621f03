import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from tetrascope.postprocess.precision import precision
from tetrascope.postprocess.resolution import resolution

FRAMES, SIGMA_NM = 4000, np.array([10.0, 10.0, 25.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def seen(frames, points_nm, rng, sigma_nm=SIGMA_NM):
    table = pd.DataFrame(rng.normal(points_nm, sigma_nm), columns=["x_nm", "y_nm", "z_nm"])
    table[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]] = np.broadcast_to(sigma_nm, (len(table), 3))
    return table.assign(frame=frames, flags=0)


def scattered(rng, count):
    return rng.uniform([0, 0, -1000], [20_000, 20_000, 1000], (count, 3))


def sites(rng, sigma_nm=SIGMA_NM, count=8000):
    """Scattered sites, each seen four times on average."""
    return seen(rng.integers(1, FRAMES, count), rng.choice(scattered(rng, count // 4), count), rng, sigma_nm)


def closed_form_nm(sigma_nm):
    """With m rows a site the correlation is g / (g + 2 / m), where g = exp(-(2 pi sigma / period)²)."""
    return 2 * np.pi * sigma_nm[::2] / np.sqrt(np.log(3 * 4))


def blinking(rng, offsets, count=3000, sigma_nm=SIGMA_NM):
    """Molecules with no structure, each seen at these frames after its first."""
    frames = (rng.integers(1, FRAMES, count)[:, None] + offsets).ravel()
    return seen(frames, scattered(rng, count).repeat(len(offsets), axis=0), rng, sigma_nm)


def fiducial(rng, last=FRAMES):
    frames = 1 + np.flatnonzero(rng.random(last) < 0.7)
    return seen(frames, np.tile([3000.0, 3150, 0], (len(frames), 1)), rng, SIGMA_NM / 5)


def figures(table):
    found = resolution(table)
    return [found.lateral_nm, found.axial_nm]


@pytest.mark.parametrize("scale", [0.5, 2])
def test_the_closed_form_for_scattered_sites(rng, scale):
    assert figures(sites(rng, scale * SIGMA_NM)) == approx(closed_form_nm(scale * SIGMA_NM), rel=0.07)


def test_a_fiducial_that_bleaches_and_flagged_rows_change_nothing(rng):
    table = sites(rng)
    cluttered = pd.concat([table, fiducial(rng, FRAMES // 3), table.assign(flags=2)])
    assert figures(cluttered) == approx(figures(table), rel=0.02)


@pytest.mark.parametrize("offsets", [range(6), [0, 1, 15, 16, 40, 41]])
def test_blinks_and_their_repeats_are_no_structure(rng, offsets):
    found = resolution(pd.concat([blinking(rng, np.array(offsets)), fiducial(rng)]))
    assert np.isnan([found.lateral_nm, found.axial_nm]).all()
    assert "Record more" in found.lateral_reason


def test_an_even_layer_has_no_resolution_in_z(rng):
    assert np.isnan(figures(seen(np.arange(8000), scattered(rng, 8000) / [1, 1, 10], rng))).all()


def test_positions_and_focus_steps_are_each_split_in_time(rng):
    first, second = sites(rng), sites(rng).eval(f"frame = frame + {FRAMES}")
    toured = pd.concat([first.assign(position=1), second.assign(position=2)])
    stepped = pd.concat([first.eval("z_sample_nm = z_nm"), second.eval("z_sample_nm = z_nm + 2000")])
    for table in (toured, stepped):
        assert figures(table) == approx(closed_form_nm(SIGMA_NM), rel=0.07)


def test_what_cannot_be_measured_has_a_reason(rng):
    table = sites(rng)
    flat = resolution(table.assign(z_nm=0.0)[["frame", "x_nm", "y_nm", "z_nm"]])
    assert flat.lateral_nm == approx(closed_form_nm(SIGMA_NM)[0], rel=0.07)
    assert (np.isnan(flat.axial_nm), flat.axial_reason) == (True, "All rows have the same z.")
    copied = pd.concat([table, table.assign(frame=(table["frame"] + FRAMES // 2) % FRAMES + 1)])
    for poor, reason in (
        (table[:0], "are 0"),
        (table[:99], "500"),
        (fiducial(rng), "are 0"),
        (copied, "repeated"),
    ):
        found = resolution(poor)
        assert (np.isnan(found.lateral_nm), reason in found.lateral_reason) == (True, True)


def test_precision_is_measured_and_not_copied(rng):
    sigma_nm = np.array([8.0, 14, 30]) * rng.lognormal(0, 0.3, (9000, 1))
    table = blinking(rng, np.arange(3), sigma_nm=sigma_nm)
    table[["crlb_x_nm", "crlb_y_nm", "crlb_z_nm"]] /= [1, 2, 0.5]
    found = precision(pd.concat([table, fiducial(rng)]))
    assert found.measured_nm == approx([8, 14, 30], rel=0.04)
    assert found.reported_nm == approx([8, 7, 60], rel=0.02)
    bare = precision(table[["frame", "x_nm", "y_nm"]].assign(z_nm=0.0))
    assert bare.measured_nm == approx([8, 14, np.nan], rel=0.12, nan_ok=True)
    assert np.isnan(bare.reported_nm).all()


def test_chance_neighbours_give_no_precision(rng):
    on_a_line_nm = rng.uniform([0, 0, 0], [5000, 60, 60], (6000, 3))
    found = precision(seen(rng.integers(1, 1000, 6000), on_a_line_nm, rng))
    assert (np.isnan(found.measured_nm).all(), "chance" in found.reason) == (True, True)
    assert "merged" in precision(blinking(rng, np.arange(3)).assign(detections=2)).reason
