import struct
import tracemalloc
import warnings

import numpy as np
import pytest
import sif_parser
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.io.movies.opening import open_movie

pytestmark = pytest.mark.filterwarnings("error::tetrascope.errors.TetrascopeWarning")

TIME = {"metadata": {"axes": "TYX"}}
TIFFS = {
    "shaped": {},
    "bare": {"metadata": None},
    "bigtiff": {"bigtiff": True},
    "big-endian": {"byteorder": ">"},
    "imagej": {"imagej": True, **TIME},
    "imagej-one-directory": {"imagej": True, "truncate": True, "byteorder": ">", **TIME},
    "ome": {"ome": True, **TIME},
    "lzw": {"compression": "lzw", "predictor": True, "rowsperstrip": 2},
    "packbits": {"compression": "packbits"},
    "tiled-zstd": {"compression": "zstd", "tile": (16, 16)},
}
KINDS = [*TIFFS, "mmstack", "sif", "npy"]


@pytest.fixture(scope="module")
def files(tmp_path_factory, images, write_mm, write_sif):
    folder = tmp_path_factory.mktemp("kinds")
    for kind, options in TIFFS.items():
        tifffile.imwrite(folder / kind, images, **options)
    write_mm(folder / "mmstack", images)
    write_sif(folder / "sif", images)
    with (folder / "npy").open("wb") as file:
        np.save(file, images)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_reads_whatever_its_name(files, images, kind):
    with open_movie(files / kind) as movie:
        assert np.array_equal(movie, images)
        assert movie.metadata == ({"exposure_ms": 50, "origin_px": [0, 0]} if kind == "sif" else {})


@pytest.mark.parametrize("kind", KINDS)
@given(share=st.floats(0, 1))
def test_a_cut_at_any_byte_leaves_only_true_frames_and_says_so(files, images, kind, share):
    whole = (files / kind).read_bytes()
    kept = whole[: round(share * len(whole))]
    (files / "cut").write_bytes(kept)
    try:
        with (
            warnings.catch_warnings(record=True, action="always") as said,
            open_movie(files / "cut") as movie,
        ):
            frames = movie[:]
    except InputError:
        assert share < 0.3  # only where the first frame is lost
        return
    assert np.array_equal(frames, images[: len(frames)])
    assert len(frames) == len(images) or "cut short" in str(said[0].message)
    if "compression" not in TIFFS.get(kind, {}):
        stored = "<f4" if kind == "sif" else TIFFS.get(kind, {}).get("byteorder", "<") + "u2"
        assert len(frames) == sum(image.astype(stored).tobytes() in kept for image in images)


@pytest.mark.parametrize("kind", ["imagej", "ome", "lzw", "mmstack", "npy"])
@given(seed=st.integers(0, 2**32))
def test_damage_at_any_byte_gives_frames_or_a_refusal(files, kind, seed):
    data, rng = np.fromfile(files / kind, np.uint8), np.random.default_rng(seed)
    data[rng.integers(0, rng.choice([200, len(data)]), 4)] = rng.choice([0, 1, 57, 255], 4)
    data.tofile(files / "damaged")
    try:
        with warnings.catch_warnings(action="ignore"), open_movie(files / "damaged") as movie:
            assert movie[:].shape == movie.shape
            movie.labels(-1)
    except InputError as error:
        assert "damaged" in str(error)  # noqa: PT017


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("byteorder", "<>")
def test_signed_and_float_pixels(tmp_path, images, dtype, byteorder):
    frames = (images % 200 - (0.0 if dtype == "u4" else 100.5)).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", frames, byteorder=byteorder)
    np.save(tmp_path / "a.npy", frames.astype(byteorder + dtype))
    for name in ("a.tif", "a.npy"):
        with open_movie(tmp_path / name) as movie:
            assert movie.dtype == movie[0].dtype == dtype
            assert np.array_equal(movie, frames)


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits"])
def test_compressed_by_libtiff(tmp_path, images, compression):
    first, *others = map(Image.fromarray, images)
    first.save(tmp_path / "a.tif", save_all=True, append_images=others, compression=compression)
    with open_movie(tmp_path / "a.tif") as movie:
        assert np.array_equal(movie, images)


def test_sif_agrees_with_its_library(files):
    with open_movie(files / "sif") as movie:
        assert np.array_equal(movie, sif_parser.np_open(files / "sif")[0])


@pytest.mark.parametrize("view", [np.asfortranarray, lambda a: a[0], lambda a: a[None, :, None]])
def test_npy_layouts(tmp_path, images, view):
    np.save(tmp_path / "a.npy", view(images))
    with open_movie(tmp_path / "a.npy") as movie:
        assert np.array_equal(np.squeeze(movie), np.squeeze(view(images)))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((8, 8, 3)), "RGB"),
        (np.zeros((2, 5, 8, 8)), "one channel"),
        (np.zeros((2, 8, 8), complex), "not plain numbers"),
        (np.full((2, 8, 8), None), "not plain numbers"),
        (np.zeros((0, 8, 8)), "claims 0 frame"),
    ],
)
def test_unusable_arrays(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        open_movie(tmp_path / "a.npy")


def test_planar_rgb_is_refused(tmp_path):
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((3, 8, 8), np.uint8), **options)
    with pytest.raises(InputError, match=r"RGB.*grey stack"):
        open_movie(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("tag", "value"),
    [("ImageWidth", 2**31), ("ImageLength", 0), ("ImageDescription", "ImageJ=1.54\nimages=9000000000")],
)
def test_absurd_tiff_header(tmp_path, images, tag, value):
    tifffile.imwrite(tmp_path / "a.tif", images, imagej=True)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[tag].overwrite(value)
    with pytest.raises(InputError, match=r"claims.*limits"):
        open_movie(tmp_path / "a.tif")


def test_absurd_npy_and_sif_headers(tmp_path, images, write_sif):
    huge = (12, 10**6, 10**6)
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": huge})
    for path in (tmp_path / "a.npy", write_sif(tmp_path / "a.sif", images, huge)):
        with pytest.raises(InputError, match=r"claims.*limits"):
            open_movie(path)


def link_last_page(path, target):
    with tifffile.TiffFile(path) as tiff:
        at, offset = tiff.pages.next_page_offset, target(tiff)
    with path.open("r+b") as file:
        file.seek(at)
        file.write(struct.pack("<I", offset))


def test_pages_in_a_circle(tmp_path, images, write_mm):
    link_last_page(write_mm(tmp_path / "a.tif", images), lambda tiff: tiff.pages[3].offset)
    with pytest.raises(InputError, match="circle"):
        open_movie(tmp_path / "a.tif")


def test_crashed_acquisition_that_ends_in_preallocated_zeros(tmp_path, images, write_mm):
    path = write_mm(tmp_path / "a.tif", images)
    link_last_page(path, lambda tiff: tiff.filehandle.size)
    path.write_bytes(path.read_bytes() + bytes(5000))
    with pytest.warns(TetrascopeWarning, match="12 whole frames"), open_movie(path) as movie:
        assert np.array_equal(movie, images)


def test_long_movie_opens_in_little_memory(tmp_path):
    frames = np.arange(20_000, dtype=np.uint16)[:, None, None] * np.ones((8, 8), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", frames, metadata=None)
    tracemalloc.start()
    with open_movie(tmp_path / "a.tif") as movie:
        assert (len(movie), movie[-1][0, 0]) == (20_000, 19_999)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 500_000


@pytest.mark.parametrize(
    ("pattern", "pixel_nm"),
    [
        ("formats/HeLaS*.tif", 108),
        ("formats/Cos7*.tif", None),
        ("autods3d-astig/*.tif", None),
        ("autods3d-dh/*.tif", None),
        ("nebulae-tetrapod/*.tiff", None),
    ],
)
def test_real_files_and_their_pixel_size(shared_data, pattern, pixel_nm):
    paths = list(shared_data.glob(pattern))
    assert paths
    for path in paths:
        with open_movie(path) as movie:
            assert np.array_equal(np.squeeze(movie), tifffile.imread(path))
            assert movie.metadata.get("pixel_nm") == pixel_nm


@pytest.mark.parametrize(
    ("pattern", "file", "mixed"),
    [
        ("181003*", "181003*", "stage positions"),
        ("ndtiffv3*", "ndtiffv3*/*.tif", "channels"),
        ("ndtiffv3*/NDTiff.index", "ndtiffv3*/*.tif", "channels"),
    ],
)
def test_real_interleaved_files_are_one_sequence(shared_data, pattern, file, mixed):
    folder = shared_data / "formats"
    with open_movie(next(folder.glob(pattern))) as movie:
        assert np.array_equal(movie, tifffile.imread(next(folder.glob(file)), key=slice(None)))
    assert mixed in movie.metadata["z_doubt"]


def test_real_sif(shared_data):
    path = shared_data / "formats" / "solis_issue27.sif"
    with open_movie(path) as movie:
        assert np.array_equal(movie, sif_parser.np_open(path)[0])
