import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.io.movies.natural_order import natural_key
from tetrascope.io.movies.opening import open_movie
from tetrascope.io.movies.patterns import expand_patterns

pytestmark = pytest.mark.filterwarnings("error::tetrascope.errors.TetrascopeWarning")


@pytest.fixture
def folder(tmp_path, images):
    for number, image in enumerate(images, 1):
        tifffile.imwrite(tmp_path / f"{number}{['.tif', '.TIF', '.Tiff'][number % 3]}", image)
    for name in ("metadata.txt", "._1.tif", ".hidden.tif", "Thumbs.db"):
        (tmp_path / name).write_text("no image")
    return tmp_path


@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 10**12)), unique=True), st.integers(0, 5))
def test_natural_order_is_numeric_order(numbers, digits):
    names = {f"{'tT'[z % 2]}{t:0{digits}}_z{z}.tif": (t, z) for t, z in numbers}
    assert [names[name] for name in sorted(names, key=natural_key)] == sorted(numbers)


def test_one_file_per_frame(folder, images):
    with open_movie(folder) as movie:
        assert np.array_equal(movie, images)
    assert np.array_equal(movie[::-1], images[::-1])
    movie.close()


@pytest.mark.parametrize(
    ("stray", "cause"),
    [
        (np.zeros((20, 20), np.uint16), r"mixed sizes.*5a\.tif is 20 x 20"),
        (np.zeros((7, 9), np.float32), "mixed sizes or types"),
        (np.zeros((5, 7, 9), np.uint16), r"5a\.tif is a stack of 5"),
    ],
)
def test_stray_file_is_named(folder, stray, cause):
    tifffile.imwrite(folder / "5a.tif", stray)
    with pytest.raises(InputError, match=cause):
        open_movie(folder)


def test_stray_of_the_same_bytes_is_named_when_read(folder):
    tifffile.imwrite(folder / "5a.tif", np.zeros((9, 7), np.uint16))
    with pytest.raises(InputError, match="mixed sizes"), open_movie(folder) as movie:
        movie[:]


@pytest.mark.parametrize("kept_bytes", [0, 300])
def test_torn_last_file_is_left_out_and_a_middle_one_named(folder, images, kept_bytes):
    torn = (folder / "3.tif").read_bytes()[:kept_bytes]
    (folder / "12.tif").write_bytes(torn)
    with pytest.warns(TetrascopeWarning, match="11 whole frames"), open_movie(folder) as movie:
        assert np.array_equal(movie, images[:11])
    (folder / "6.tif").write_bytes(torn)
    with pytest.raises(InputError, match=r"6\.tif"):
        open_movie(folder)


@pytest.mark.parametrize("name", ["movie.tif", "scan.tif"])
def test_our_own_movie_goes_before_other_files(folder, images, name):
    tifffile.imwrite(folder / name, images[:5])
    with open_movie(folder) as movie:
        assert np.array_equal(movie, images[:5])


def test_empty_folder(tmp_path):
    with pytest.raises(InputError, match="holds no TIFF"):
        open_movie(tmp_path)


def split(folder, images, write_mm, stem="a_1_MMStack_Pos0", ending=".ome.tif"):
    paths = [folder / f"{stem}{f'_{n}' if n else ''}{ending}" for n in range(11)]
    for path, frames in zip(paths, np.array_split(np.arange(12), 11), strict=True):
        write_mm(path, images[frames], [{"ZPositionUm": int(i)} for i in frames])
    return paths


@pytest.mark.parametrize(
    ("stem", "ending"),
    [("a_1_MMStack_Pos0", ".ome.tif"), ("a_MMStack_Pos_1", ".ome.tif"), ("a_NDTiffStack", ".tif")],
)
def test_split_movie_opens_by_its_first_file_or_its_folder(tmp_path, images, write_mm, stem, ending):
    (tmp_path / "Full resolution").mkdir()
    first, *_ = split(tmp_path / "Full resolution", images, write_mm, stem, ending)
    for path in (first, first.parent, tmp_path):
        with open_movie(path) as movie:
            assert np.array_equal(movie, images)
            assert [movie.info(i).stage_um for i in range(12)] == list(range(12))


def test_later_or_missing_part_is_pointed_out(tmp_path, images, write_mm):
    paths = split(tmp_path, images, write_mm)
    with pytest.warns(TetrascopeWarning, match="later part"), open_movie(paths[1]) as movie:
        assert np.array_equal(movie, images[2:3])
    paths[3].unlink()
    with pytest.warns(TetrascopeWarning, match=r"Pos0_3\.ome\.tif is missing"), open_movie(tmp_path) as movie:
        assert np.array_equal(movie, images[:4])


def test_positions_in_separate_files_stay_apart(tmp_path, images, write_mm):
    first, *_ = split(tmp_path, images, write_mm)
    write_mm(tmp_path / "a_1_MMStack_Pos1.ome.tif", images)
    with open_movie(first) as movie:
        assert len(movie) == 12
    with open_movie(tmp_path) as movie:
        assert np.array_equal(movie, [*images, *images])
    write_mm(tmp_path / "b_1_MMStack_Pos0.ome.tif", images)
    with pytest.raises(InputError, match="separate movies"):
        open_movie(tmp_path)


@pytest.mark.parametrize("ending", [".tif", ".sif"])
def test_solis_parts(tmp_path, images, write_sif, ending):
    write = write_sif if ending == ".sif" else tifffile.imwrite
    paths = [tmp_path / f"run{f'_X{number}' if number > 1 else ''}{ending}" for number in range(1, 13)]
    for path, image in zip(paths, images, strict=True):
        write(path, np.array([image, image]))
    for path in (paths[0], tmp_path):
        with open_movie(path) as movie:
            assert np.array_equal(movie, images.repeat(2, axis=0))
    paths[1].unlink()
    with pytest.warns(TetrascopeWarning, match="run_X2.* is missing"), open_movie(paths[0]) as movie:
        assert len(movie) == 2


def ome_set(folder, images, is_companion=False):
    """Two channels in three files, whose names say nothing of their order."""
    names, start = (
        ["c.ome.tif", "a.ome.tif", "b.ome.tif"],
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"',
    )
    runs = "".join(
        f'<TiffData FirstT="{2 * at}" PlaneCount="4"><UUID FileName="{name}">urn:uuid:{at}</UUID></TiffData>'
        for at, name in enumerate(names)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint16" SizeX="9" SizeY="7" SizeC="2" SizeZ="1" SizeT="6"'
    body = f"<Image><Pixels {sizes}>{runs}</Pixels></Image>"
    if is_companion:
        (folder / "all.companion.ome").write_text(f"{start}>{body}</OME>")
        body = '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:9"/>'
    for at, name in enumerate(names):
        xml = f'{start} UUID="urn:uuid:{at}">{body}</OME>'
        tifffile.imwrite(
            folder / name, images[4 * at :][:4], photometric="minisblack", description=xml, metadata=None
        )
    return [folder / name for name in names]


@pytest.mark.parametrize("is_companion", [False, True])
def test_ome_set(tmp_path, images, is_companion):
    paths = ome_set(tmp_path, images, is_companion)
    for path in (paths[0], tmp_path, *tmp_path.glob("*.ome")):
        with open_movie(path) as movie:
            assert np.array_equal(movie, images)
            assert [movie.labels(index).channel for index in range(12)] == [0, 1] * 6
    assert expand_patterns([tmp_path / "*.tif"]) == paths[:1]
    paths[2].unlink()
    with pytest.warns(TetrascopeWarning, match=r"b\.ome\.tif is missing"), open_movie(paths[0]) as movie:
        assert len(movie) == 8


def test_ome_file_with_fewer_planes_than_it_claims(tmp_path, images):
    tifffile.imwrite(tmp_path / "a.ome.tif", images, metadata={"axes": "TYX"})
    xml = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    tifffile.tiffcomment(tmp_path / "a.ome.tif", xml.replace('SizeT="12"', 'SizeT="20"'))
    with pytest.warns(TetrascopeWarning, match="12 whole frames"):
        open_movie(tmp_path / "a.ome.tif").close()


def test_real_frames_in_natural_order(shared_data):
    folder = shared_data / "deepstorm3d" / "frames"
    with open_movie(folder) as movie:
        assert np.array_equal(movie, [tifffile.imread(folder / f"{n}.tif") for n in range(1, 13)])
