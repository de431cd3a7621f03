"""Frames that were cropped otherwise than the calibration's scan."""

import numpy as np
import pytest
import rigs
from hypothesis import given
from hypothesis import strategies as st

import tetrascope
from tetrascope import InputError
from tetrascope.localization.channels import channel_image, recropped
from tetrascope.roi import checked_origins
from tetrascope.settings import Channel

SENSOR = np.arange(90 * 100).reshape(90, 100)


@given(
    st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
    st.tuples(st.integers(-10, 12), st.integers(-10, 12)),
    st.tuples(st.integers(40, 55), st.integers(40, 55)),
)
def test_a_pixel_of_the_sensor_keeps_its_place_in_the_channel(options, shift_px, shape):
    has_region, transpose, flip_x, flip_y = options
    region = {"x_px": 5, "y_px": 8, "width_px": 30, "height_px": 22} if has_region else None
    channel = Channel(
        wavelength_nm=600,
        mask={"kind": "none"},
        region=region,
        transpose=transpose,
        flip_x=flip_x,
        flip_y=flip_y,
    )
    scan, (left, top) = SENSOR[20:60, 20:70], np.add(shift_px, 20)
    view, corner_px = recropped(channel, scan.shape, shape, shift_px)
    calibrated = channel_image(scan, channel)
    image = channel_image(SENSOR[top : top + shape[0], left : left + shape[1]], view)
    shared = np.intersect1d(calibrated, image)
    assert len(shared) > 100
    for pixel in shared[:: len(shared) // 5]:
        assert (np.argwhere(calibrated == pixel) - np.argwhere(image == pixel))[0, ::-1].tolist() == list(
            corner_px
        )


@pytest.mark.parametrize("origin_px", [(1.5, 2), (1, 2, 3), "a,b", [(0, 0)] * 3, (1e9, 0), (np.nan, 0), []])
def test_what_is_no_origin_is_refused(origin_px):
    with pytest.raises(InputError, match="origin"):
        checked_origins(origin_px, 2, "stacks")


@pytest.mark.usefixtures("no_report")
def test_maps_of_the_whole_chip_serve_any_crop(small, tmp_path):
    rng = np.random.default_rng(0)
    offset_adu, gain = rng.uniform(80, 400, (120, 130)), rng.uniform(1.5, 2.5, (120, 130))
    maps = {"offset_map": offset_adu, "gain_map": gain, "variance_map": np.ones_like(gain)}
    for name, values in maps.items():
        np.save(tmp_path / name, values)
        maps[name] = str(tmp_path / f"{name}.npy")
    rig = rigs.settings(camera={"kind": "scmos", **maps})

    def counts(photons, x_px, y_px):
        crop = np.s_[y_px : y_px + 48, x_px : x_px + 48]
        return rng.poisson(photons) * gain[crop] + offset_adu[crop]

    scan = counts(rigs.photons_of(small[0]), 10, 60)
    with pytest.raises(InputError, match="--origin-px"):
        rigs.calibrate(scan, rig, model="paper")
    rigs.calibrate_quickly(scan, rig, origin_px=(10, 60)).save(tmp_path / "c")
    frame = counts(rigs.photons_of(small[0], rigs.bead(20, 25, 6000), [0.5]), 75, 5)
    table = tetrascope.localize(frame, tmp_path / "c", origin_px=(75, 5))
    assert table.attrs["origin_px"] == [75, 5]
    assert table["flags"].tolist() == [0]
    assert rigs.xyz_nm(table)[0] == pytest.approx([2800, 3500, 500], abs=40)
    assert table["chi2"][0] == pytest.approx(1, abs=0.15)
    with pytest.raises(InputError, match="reach beyond"):
        tetrascope.localize(frame, tmp_path / "c", origin_px=(100, 5))


@pytest.mark.usefixtures("no_report")
def test_a_mirrored_channel_needs_the_origin_of_a_wider_movie(shared_data, cli, tmp_path):
    case = shared_data.parent / "cases" / "mirrored-split-view-roi"
    tetrascope.calibrate(
        case / "mirror_scan.tif", case / "mirror.toml", z_um=(3, -3), model="paper", out=tmp_path / "c"
    )
    command = "localize", case / "mirror_movie_wider.tif", "--calibration", tmp_path / "c"
    asked = cli(*command, "--out", tmp_path / "asked.csv")
    assert asked.exit_code == 2
    assert "--origin-px" in asked.output
    assert cli(*command, "--origin-px", "-4,0", "--out", tmp_path / "wider.csv").exit_code == 0
    wider, same = (
        tetrascope.read_table(tmp_path / "wider.csv"),
        tetrascope.localize(case / "mirror_movie.tif", tmp_path / "c"),
    )
    assert rigs.xyz_nm(wider) - rigs.xyz_nm(same) == pytest.approx(
        np.tile([4 * 120, 0, 0], (len(same), 1)), abs=0.1
    )
    red, far = (rigs.xyz_nm(wider[wider["channel"] == name]) for name in ("red", "far"))
    assert abs(red.mean(axis=0) - far.mean(axis=0)).max() < 30
