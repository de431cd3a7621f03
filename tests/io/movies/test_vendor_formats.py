import sys
import warnings

import h5py
import numpy as np
import pytest
import tifffile
import vendor_files
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from tetrascope.errors import InputError
from tetrascope.io.movies.opening import open_movie

pytestmark = pytest.mark.filterwarnings("error::tetrascope.errors.TetrascopeWarning")

BARE = ["stk.stk", "winview.spe", "lightfield.spe", "lif.lif", "czi.czi"]  # of which a cut leaves frames
KINDS = [*BARE, "hdf5.h5", "mat5.mat", "mat7.mat", "mat73.mat"]


@pytest.fixture(scope="module")
def files(tmp_path_factory, images, write_sif):
    folder = tmp_path_factory.mktemp("vendors")
    for name in KINDS:
        getattr(vendor_files, name.partition(".")[0])(folder / name, images)
    write_sif(folder / "sif.sif", images)
    return folder


@pytest.fixture
def real(shared_data):
    return shared_data.parent / "cases" / "vendor-formats"


def frames_and_warnings(path):
    with warnings.catch_warnings(record=True, action="always") as said, open_movie(path) as movie:
        movie.labels(-1)
        return movie[:], " ".join(str(one.message) for one in said)


@pytest.mark.parametrize("name", KINDS)
def test_every_frame(files, images, name):
    with open_movie(files / name) as movie:
        assert np.array_equal(movie, images)
        assert movie.dtype == movie[0].dtype == np.uint16


@pytest.mark.parametrize(
    ("name", "metadata", "time_s", "stage_um"),
    [
        ("stk.stk", {}, 0.1, None),
        ("winview.spe", {"origin_px": [40, 16], "exposure_ms": 20}, None, None),
        ("lightfield.spe", {"origin_px": [40, 16], "em_gain": 30}, 0.1, None),
        ("lif.lif", {"pixel_nm": 100}, None, -0.5),
    ],
)
def test_what_the_file_states(files, name, metadata, time_s, stage_um):
    with open_movie(files / name) as movie:
        assert movie.metadata == metadata
        assert (movie.info(2).time_s, movie.info(2).stage_um) == approx((time_s, stage_um))


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=20)
@given(share=st.floats(0, 1))
def test_a_cut_leaves_true_frames_and_says_so(files, images, name, share):
    whole = (files / name).read_bytes()
    (path := files / f"cut-{name}").write_bytes(kept := whole[: round(share * len(whole))])
    held = sum(image.tobytes() in kept for image in images)
    try:
        frames, said = frames_and_warnings(path)
    except InputError:
        assert name not in BARE or not held
        return
    assert np.array_equal(frames, images[: len(frames)])
    assert len(frames) == len(images) or "cut short" in said
    assert name not in BARE or len(frames) == held


@pytest.mark.parametrize("name", [*BARE, "sif.sif", "mat5.mat"])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_damage_gives_frames_or_a_refusal(files, name, seed):
    data, rng = bytearray((files / name).read_bytes()), np.random.default_rng(seed)
    for at in rng.integers(0, min(len(data), rng.choice([200, 2000])), 6):
        data[at] = rng.choice([0, 1, 57, 127, 255])
    (path := files / f"damaged-{name}").write_bytes(data)
    try:
        frames, _ = frames_and_warnings(path)
    except InputError as error:
        assert path.name in str(error)  # noqa: PT017
    else:
        assert 0 < frames.nbytes <= 2 * len(data)


def test_damaged_type_that_would_crash_scipy(files, tmp_path):
    (tmp_path / "a.mat").write_bytes(
        (files / "mat5.mat").read_bytes().replace(b"stack\0\0\0\4", b"stack\0\0\0\0")
    )
    with pytest.raises(InputError, match="do not fit"):
        open_movie(tmp_path / "a.mat")


@pytest.mark.parametrize("per_file", [1, 5])
def test_spool(tmp_path, images, write_sif, per_file):
    vendor_files.spool(tmp_path, images, per_file)
    for path in (
        write_sif(tmp_path / "Spooled files.sifx", images),
        tmp_path / "0000000000spool.dat",
        tmp_path,
    ):
        with open_movie(path) as movie:
            assert np.array_equal(movie, images)
    (tmp_path / "2000000000spool.dat").unlink()
    frames, said = frames_and_warnings(tmp_path)
    assert np.array_equal(frames, images[: 2 * per_file])
    assert "cut short" in said


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, images, zarr_format):
    vendor_files.ome_zarr(tmp_path / "a.zarr", images, zarr_format)
    with open_movie(tmp_path / "a.zarr") as movie:
        assert np.array_equal(movie, images)
        assert (movie.metadata["pixel_nm"], movie.metadata["channel_names"]) == (110, ["red", "green"])
        assert (movie.labels(5).channel, movie.info(5).time_s) == (1, approx(0.1))
    vendor_files.ome_zarr(tmp_path / "b.zarr", images, zarr_format, written=4)
    frames, said = frames_and_warnings(tmp_path / "b.zarr")
    assert np.array_equal(frames, images[:8])
    assert "cut short" in said


def test_like_images_of_a_zarr_are_positions(tmp_path, images):
    (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    for position in range(2):
        vendor_files.ome_zarr(tmp_path / str(position), images + position, 2)
    with open_movie(tmp_path) as movie:
        assert np.array_equal(movie, [*images, *images + 1])
        assert [movie.labels(index).position for index in (11, 12)] == [0, 1]


def test_hdf5_frames_that_were_never_written_are_not_black(tmp_path, images):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("frames", (100, 7, 9), np.uint16, chunks=(1, 7, 9))[:12] = images
    frames, said = frames_and_warnings(tmp_path / "a.h5")
    assert np.array_equal(frames, images)
    assert "cut short" in said


def test_hdf5_axes_must_be_named_beyond_three(tmp_path, images):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["frames"] = images.reshape(6, 2, 7, 9).transpose(0, 2, 3, 1)[..., [0, 1, 0, 1, 0]]
    with pytest.raises(InputError, match="what its axes are"):
        open_movie(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["frames"].attrs["axes"] = "tyxc"
    with open_movie(tmp_path / "a.h5") as movie:
        assert np.array_equal(movie[6], images[3])
        assert movie.labels(6).channel == 1


@pytest.mark.parametrize("name", ["a.h5", "a.ome.tif"])
def test_unrelated_series_are_listed(tmp_path, images, name):
    held = {"beads": images[:5], "cell": images[:, :6, :8]}
    with h5py.File(tmp_path / "a.h5", "w") as file, tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for key, frames in held.items():
            file[key] = frames
            tiff.write(frames, metadata={"axes": "TYX", "Name": key})
    for series in (None, 0, 3):
        with pytest.raises(InputError, match=r"(?s)--series N.*2: cell, 12 frame\(s\) of 8 x 6"):
            open_movie(tmp_path / name, series)
    for series, key in [(1, "beads"), ("2", "cell"), ("cell", "cell")]:
        with open_movie(tmp_path / name, series) as movie:
            assert np.array_equal(movie, held[key])


@pytest.mark.parametrize(("name", "module"), [("lif.lif", "liffile"), ("winview.spe", "imageio.v3")])
def test_missing_reader_says_how_to_install_it(files, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install {module[:7]}`.*\[all\]"):
        open_movie(files / name)


def test_dcimg_says_how_to_convert(tmp_path):
    (tmp_path / "a.dcimg").write_bytes(b"DCIMG\0\0\0" + bytes(100))
    with pytest.raises(InputError, match=r"Hamamatsu.*TIFF"):
        open_movie(tmp_path / "a.dcimg")


def test_real_nd2(real):
    import nd2

    with open_movie(real / "cluster.nd2") as movie:
        assert np.array_equal(movie, nd2.imread(real / "cluster.nd2").reshape(60, 31, 38))
        assert (movie.labels(7).channel, movie.labels(7).z_index, movie.info(7).stage_um) == (1, 3, -0.5)
        assert movie.metadata["pixel_nm"] == approx(167.809)


def test_nd2_frame_that_its_index_lacks_is_not_black(real, tmp_path):
    whole = (real / "cluster.nd2").read_bytes()
    (tmp_path / "a.nd2").write_bytes(whole.replace(b"ImageDataSeq|20!", b"ImageDataXXX|20!"))
    frames, said = frames_and_warnings(tmp_path / "a.nd2")
    assert (len(frames), "cut short" in said) == (40, True)
    (tmp_path / "b.nd2").write_bytes(whole[:300_000])
    with pytest.raises(InputError, match="cut short"):
        open_movie(tmp_path / "b.nd2")


def test_real_czi(real):
    import czifile

    with open_movie(real / "t3_c2_z5.czi") as movie:
        by_channel = np.squeeze(czifile.imread(real / "t3_c2_z5.czi"))
        assert np.array_equal(movie, by_channel.swapaxes(1, 2).reshape(30, 170, 240))
        assert movie.metadata["channel_names"] == ["LED555", "LED470"]
        assert movie.info(10).time_s == approx(60, abs=0.1)
        assert movie.info(2).stage_um - movie.info(0).stage_um == approx(0.32)


def test_real_lif(real):
    import liffile

    with open_movie(real / "wavelength-sweep.lif", series=3) as movie:
        assert np.array_equal(movie, liffile.imread(real / "wavelength-sweep.lif", 2).reshape(220, 64, 64))
        assert (movie.labels(12).channel, movie.labels(12).z_index) == (1, 1)


def test_real_spe_and_spool(real):
    import imageio.v3
    import sif_parser

    with open_movie(real / "test_000_.SPE") as spe, open_movie(real / "spool") as spool:
        assert np.array_equal(spe, imageio.v3.imread(real / "test_000_.SPE"))
        assert np.array_equal(spool, sif_parser.np_spool_open(str(real / "spool"))[0])
        assert (spe.metadata["origin_px"], spool.metadata.get("origin_px")) == ([237, 186], None)


@pytest.mark.parametrize(
    "name",
    ["vendor-formats/movie.h5", "vendor-formats/stack.mat", "movie-in-parts/solis", "movie-in-parts/omeset"],
)
def test_one_movie_in_many_formats(real, name):
    with open_movie(real.parent / name) as movie, open_movie(real.parent / "metamorph-stk/movie.stk") as stk:
        assert len(movie) == 6
        assert np.array_equal(movie, stk)
