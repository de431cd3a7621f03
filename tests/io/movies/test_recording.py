import errno
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile

from tetrascope.errors import InputError, RigError, TetrascopeWarning
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies import tiff_writer
from tetrascope.io.movies.opening import open_movie
from tetrascope.io.movies.recording import RecordingWriter

IMAGES = np.random.default_rng(0).integers(0, 65536, (10, 7, 9), dtype=np.uint16)
METADATA = {"shape": [7, 9], "note": "µm", "rig": {"em_gain": None}}


def info(index):
    return FrameInfo("scan", index / 20, 50.001 + index, 50.0 + index)


def record(path, images=IMAGES):
    with RecordingWriter(path, METADATA) as writer:
        for index, image in enumerate(images):
            writer.write(Frame(image, info(index)))
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.tif"


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2", "f4"])
def test_recording_reads_back_here_and_in_tifffile(path, dtype):
    images = IMAGES.astype(dtype)
    with open_movie(record(path, images)) as movie:
        assert np.array_equal(movie, images)
        assert movie.metadata == METADATA
        assert [movie.info(index) for index in range(10)] == [info(index) for index in range(10)]
    assert np.array_equal(tifffile.imread(path), images)
    assert path.read_bytes().startswith(b"II*\0")


@pytest.mark.parametrize("limit_bytes", [100, 2000])
def test_recording_turns_into_a_bigtiff_when_it_must(path, monkeypatch, limit_bytes):
    monkeypatch.setattr(tiff_writer, "CLASSIC_LIMIT_BYTES", limit_bytes)
    with tifffile.TiffFile(record(path)) as tiff:
        assert tiff.is_bigtiff
        assert np.array_equal(tiff.asarray(), IMAGES)
    with open_movie(path) as movie:
        assert (movie.info(0), movie.info(-1), movie.metadata) == (info(0), info(9), METADATA)


def test_file_is_valid_at_every_moment_of_writing(path, monkeypatch):
    monkeypatch.setattr(tiff_writer, "CLASSIC_LIMIT_BYTES", 2000)
    write, counts = tiff_writer.TiffWriter._write, []

    def write_and_look(writer, offset, data):
        for part in [data[: len(data) // 2], data] if len(data) > 16 else [data]:
            write(writer, offset, part)
            if len(writer) > 1:
                with warnings.catch_warnings(action="ignore"), open_movie(path) as movie:
                    assert len(movie) >= len(writer)
                    assert np.array_equal(tifffile.imread(path), IMAGES[: len(movie)])
                    counts.append(len(movie))

    monkeypatch.setattr(tiff_writer.TiffWriter, "_write", write_and_look)
    record(path)
    assert set(counts) == set(range(2, 11))


def test_killed_process_leaves_its_frames(path):
    script = """
import sys, numpy as np
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies.recording import RecordingWriter
writer = RecordingWriter(sys.argv[1], {})
for index in range(5):
    writer.write(Frame(np.full((8, 8), index, np.uint16), FrameInfo()))
print(sorted(name for name in sys.modules if "pymmcore" in name), flush=True)
input()
"""
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        imported = process.stdout.readline()
        process.kill()
    assert imported.strip() == b"[]"
    assert tifffile.imread(path)[:, 0, 0].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("lost_bytes", [1, 100, 200, 300, 390])
def test_torn_last_page_leaves_the_whole_frames(path, lost_bytes):
    path.write_bytes(record(path).read_bytes()[:-lost_bytes])
    with pytest.warns(TetrascopeWarning, match="9 whole frames"), open_movie(path) as movie:
        assert np.array_equal(movie, IMAGES[:9])


def test_full_disk_is_a_rig_error_and_keeps_the_frames(path, monkeypatch):
    write = tiff_writer.TiffWriter._write

    def fill_up(writer, offset, data):
        write(writer, offset, data[:50] if len(writer) == 4 else data)
        if len(writer) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tiff_writer.TiffWriter, "_write", fill_up)
    with pytest.raises(RigError, match="No space left"):
        record(path)
    with warnings.catch_warnings(action="error"), open_movie(path) as movie:
        assert np.array_equal(movie, IMAGES[:4])


def test_existing_file_is_never_overwritten(path):
    path.write_text("precious")
    with pytest.raises(InputError, match="exists already"):
        record(path)
    assert path.read_text() == "precious"


def test_recording_without_frames_leaves_no_file(path):
    assert not record(path, []).exists()


def test_frame_of_another_shape_is_refused(path):
    with pytest.raises(InputError, match=r"\(3, 9\)"):
        record(path, [IMAGES[0], IMAGES[1, :3]])


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (10, {}),
        (1, {}),
        (3, {"photometric": "rgb", "planarconfig": "separate"}),
        (10, {"bigtiff": True}),
        (10, {"compression": "zlib"}),
        (10, {"truncate": True}),
        (10, {"imagej": True, "byteorder": ">", "metadata": {"axes": "ZYX"}}),
        (10, {"imagej": True, "byteorder": ">", "metadata": {"axes": "TYX"}, "truncate": True}),
    ],
)
def test_stacks_of_other_programs(path, count, options):
    tifffile.imwrite(path, IMAGES[:count], **options)
    with warnings.catch_warnings(action="error"), open_movie(path) as movie:
        assert (movie.shape, movie.dtype, movie[0].dtype) == ((count, 7, 9), np.uint16, np.uint16)
        assert np.array_equal(movie, IMAGES[:count])
        assert (movie.metadata, movie.info(0)) == ({}, FrameInfo())


@pytest.mark.parametrize("key", [3, -1, np.s_[2:8:3], np.s_[5:5], [4, 1], np.s_[1:3, 2:4, 5], np.s_[2, 1:]])
def test_movie_indexes_like_an_array(path, key):
    with open_movie(record(path)) as movie:
        assert np.array_equal(movie[key], IMAGES[key])


def test_movie_reads_from_threads_and_after_closing(path):
    with open_movie(record(path)) as movie:
        assert np.array_equal(list(movie), IMAGES)
    order = np.arange(200) * 7 % 10
    with movie, ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(movie.__getitem__, order)), IMAGES[order])
    with pytest.raises(IndexError):
        movie[10]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "Check the path"), (b"", "empty"), (b"x,y\n", "not a TIFF"), (b"II*\0\xff\0\0\0", "damaged")],
)
def test_unreadable_file_names_its_cause(path, content, cause):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_movie(path)


def test_colour_images_are_refused(path):
    tifffile.imwrite(path, np.zeros((8, 8, 3), np.uint8))
    with pytest.raises(InputError, match="grey"):
        open_movie(path)


@pytest.mark.parametrize("folder", ["synthetic", "*-tetrapod", "autods3d-dh", "pyotf-standard"])
def test_measured_stacks_match_tifffile(shared_data, folder):
    paths = list(shared_data.glob(f"{folder}/*.tif*"))
    assert paths
    for path in paths:
        with warnings.catch_warnings(action="error"), open_movie(path) as movie:
            assert np.array_equal(np.squeeze(movie), tifffile.imread(path))
