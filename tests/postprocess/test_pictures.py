"""Drawing a viewport, against plain NumPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

from tetrascope import InputError, render, write_table
from tetrascope.postprocess.pictures import (
    Band,
    Look,
    Picture,
    Viewport,
    affordable,
    depth_colours,
    row_near,
)
from tetrascope.postprocess.points import Points

Z_RANGE_NM = (-400, 400)


def cloud(count, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.uniform([-100, -100, -500, 0, 0, 0], [700, 500, 500, 30, 30, 60], (count, 6))
    names = [f"{kind}{axis}_nm" for kind in ("", "crlb_") for axis in "xyz"]
    return pd.DataFrame(values, columns=names).assign(frame=1)


def plain_sums(across_px, down_px, sigmas_px, z_nm, shape):
    """Each row's share of each pixel, before the blur of 0.7 pixels that completes its width."""
    spreads = np.sqrt(np.maximum(sigmas_px**2 - 0.49, 1e-12))
    spreads[spreads.max(axis=1) < 0.3] = 1e-6
    down, across = (
        np.diff(norm.cdf(np.arange(size + 1), centres[:, None], spread[:, None]))
        for size, centres, spread in zip(shape, (down_px, across_px), spreads.T[::-1], strict=True)
    )
    colours = np.column_stack([depth_colours((z_nm + 400) / 800), np.ones(len(z_nm))])
    return np.einsum("ny,nx,nc->yxc", down, across, colours, optimize=True)


def plain_image(sums, brightness):
    blurred = gaussian_filter(sums, 0.7, radius=2, mode="constant", axes=(0, 1))
    density = blurred[..., 3:]
    full = np.percentile(density[sums[..., 3] > 1e-4], 99) / brightness
    return 255 * np.minimum(density / full, 1) ** 0.6 * blurred[..., :3] / np.maximum(density, 1e-30)


@pytest.mark.parametrize(("pixel_nm", "at_uncertainty"), [(8, False), (8, True), (25, True)])
def test_a_region_is_what_numpy_draws(pixel_nm, at_uncertainty):
    table = cloud(1500)
    options = {"region_nm": ((100, 600), (-50, 350)), "brightness": 1.5, "at_uncertainty": at_uncertainty}
    image = render(table, pixel_nm, Z_RANGE_NM, **options)
    x, y, z, *sigmas = table[table["z_nm"].abs() <= 400].to_numpy().T
    sigmas_px = at_uncertainty * np.column_stack(sigmas[:2]) / pixel_nm
    sums = plain_sums((x - 100) / pixel_nm, (y + 50) / pixel_nm, sigmas_px, z, image.shape[:2])
    assert abs(image - plain_image(sums, 1.5)).max() < 3


def test_a_slice_is_what_numpy_draws():
    table = cloud(3000)
    image = render(
        table, 10, Z_RANGE_NM, slice_nm=((100, 0), (400, 400)), slice_width_nm=150, at_uncertainty=True
    )
    x, y, z, x_sigma, y_sigma, z_sigma, _ = table.to_numpy().T
    along, aside = 0.6 * (x - 100) + 0.8 * y, 0.6 * y - 0.8 * (x - 100)
    seen = (abs(aside) <= 75) & (abs(along - 250) <= 250) & (abs(z) <= 400)
    sigmas_px = np.column_stack([np.hypot(0.6 * x_sigma, 0.8 * y_sigma), z_sigma])[seen] / 10
    sums = plain_sums(along[seen] / 10, (z[seen] + 400) / 10, sigmas_px, z[seen], (80, 50))
    assert abs(image - plain_image(sums, 1)[::-1]).max() < 3


@pytest.mark.parametrize("pixel_nm", [0.5, 4])
def test_one_row_is_as_wide_as_its_uncertainty(pixel_nm):
    row = pd.DataFrame(
        {"frame": [1], "x_nm": 103.0, "y_nm": 97.0, "z_nm": 0.0, "crlb_x_nm": 20.0, "crlb_y_nm": 10.0}
    )
    options = {"region_nm": ((0, 200), (0, 200)), "brightness": 0.9, "colours": {"1": "white"}}
    density = (render(row, pixel_nm, at_uncertainty=True, **options)[..., 0] / 255) ** (1 / 0.6)
    places_nm = (np.arange(len(density)) + 0.5) * pixel_nm
    for axis, centre_nm, sigma_nm in ((0, 103, 20), (1, 97, 10)):
        weights = density.sum(axis=axis)
        assert np.average(places_nm, weights=weights) == pytest.approx(centre_nm, abs=0.1)
        assert np.cov(places_nm, aweights=weights, ddof=0) ** 0.5 == pytest.approx(sigma_nm, rel=0.02)


def test_channels_take_their_colours():
    rows = pd.DataFrame(
        {"frame": 1, "x_nm": [50.0, 250.0], "y_nm": 50.0, "z_nm": 0.0, "channel": ["red", "green"]}
    )
    image = render(rows, 20, colours={"red": "red", "green": "lime"})
    assert image[2, [2, 12]].tolist() == [[255, 0, 0], [0, 255, 0]]
    with pytest.raises(InputError, match="for each of green, red"):
        render(rows, colours={"red": "red"})


def test_wild_rows_neither_crash_nor_count():
    table = cloud(6).assign(z_nm=0.0, y_nm=10.0, x_nm=[np.nan, np.inf, -1e300, 1e300, 10, 10])
    table["crlb_x_nm"] = [1, 1, 1e300, np.inf, np.nan, 1e30]
    picture = Picture(Viewport((0, 20), (0, 20), 0.1), Look(Z_RANGE_NM, at_uncertainty=True))
    picture.draw(Points.of(table))
    assert (picture.count, picture.image().any()) == (2, True)


def test_crowds_are_drawn_on_pixels_no_coarser_than_their_uncertainty_needs():
    points = Points.of(cloud(2000).assign(crlb_x_nm=10.0, crlb_y_nm=10.0))
    viewport, look = Viewport((0, 600), (0, 400), 1), Look(Z_RANGE_NM, at_uncertainty=True)
    assert affordable(viewport, look, points, 1e9) == viewport
    assert 10 < affordable(viewport, look, points, 0).pixel_nm < 16


def test_the_row_that_is_clicked_is_the_nearest_one_drawn():
    table = cloud(300)
    viewport, shown = Viewport((100, 600), (0, 400), 3), np.arange(300) % 2 == 0
    drawn = table[shown & (table["z_nm"].abs() <= 400)]
    nearest = np.hypot(drawn["x_nm"] - 300, drawn["y_nm"] - 200).idxmin()
    assert row_near(viewport, Look(Z_RANGE_NM), Points.of(table).only(shown), (300, 200), 200) == nearest
    assert row_near(viewport, Look(Z_RANGE_NM), Points.of(table).only(shown), (3000, 200), 200) is None


@pytest.mark.parametrize(
    "part",
    [
        {"region_nm": ((2000, 2600), (900, 1300))},
        {"slice_nm": ((0, 300), (5000, 3000)), "slice_width_nm": 80},
    ],
)
def test_the_index_of_a_large_table_loses_no_row(part, monkeypatch):
    table = cloud(60_000)
    table[["x_nm", "y_nm"]] *= 10
    table.loc[:3, "x_nm"] = [np.nan, np.inf, -1e300, 1e9]
    monkeypatch.setattr("tetrascope.postprocess.pictures._FEWEST_SHARED", 0)
    indexed = render(table, 10, Z_RANGE_NM, at_uncertainty=True, **part)
    monkeypatch.undo()
    monkeypatch.setattr("tetrascope.postprocess.points._FEWEST_SORTED", 10**9)
    assert abs(render(table, 10, Z_RANGE_NM, at_uncertainty=True, **part) - indexed.astype(int)).max() <= 1


def test_a_bands_outline():
    assert Band((0, 0), (30, 40), 10).outline_nm()[:4].tolist() == [[-4, 3], [26, 43], [34, 37], [4, -3]]


def test_the_command_draws_regions_and_slices(cli, tmp_path):
    write_table(table := cloud(200).round(3), tmp_path / "a.csv")
    command = "render", tmp_path / "a.csv", "--out", tmp_path / "a.png", "--overwrite", "--at-uncertainty"
    for flag, options in (
        ("--region-nm=400,0:100,300", {"region_nm": ((100, 400), (0, 300))}),
        ("--slice-nm=400,0:100,300", {"slice_nm": ((400, 0), (100, 300))}),
    ):
        assert cli(*command, flag, "--brightness", 2).exit_code == 0
        image = render(table, brightness=2, at_uncertainty=True, **options)
        assert (np.rint(255 * imread(tmp_path / "a.png"))[: len(image), : image.shape[1], :3] == image).all()
    for bad in ("--slice-nm=1,1:1,1", "--region-nm=1,2", "--region-nm=1,2:1,5", "--brightness=0"):
        assert cli(*command, bad).exit_code == 2
