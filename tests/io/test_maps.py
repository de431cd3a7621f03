import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from tetrascope.errors import InputError
from tetrascope.io.maps import read_map

HEIGHTS_M = np.arange(35.0).reshape(5, 7) * 1e-8


def save_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def save_v73(path, variables):
    """As MATLAB does: HDF5 behind a text header, with the columns first."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_mat_variables(tmp_path, save):
    path = tmp_path / "mask.MAT"
    save(path, {"anything": HEIGHTS_M, "pitch": 10.0, "axis": np.arange(50.0)})
    assert np.array_equal(read_map(path), HEIGHTS_M)
    save(path, {"other": -HEIGHTS_M, "physMask": HEIGHTS_M})
    assert np.array_equal(read_map(path), HEIGHTS_M)
    assert np.array_equal(read_map(path, "other"), -HEIGHTS_M)
    with pytest.raises(InputError, match=r"no array typo.*other, physMask"):
        read_map(path, "typo")
    save(path, {"one": HEIGHTS_M, "two": HEIGHTS_M})
    with pytest.raises(InputError, match=r"several arrays.*one, two.*variable ="):
        read_map(path)


def test_mask_inside_a_struct(tmp_path):
    save_v7(tmp_path / "a.mat", {"all": {"mask": HEIGHTS_M}, "notes": np.array(["some text"] * 5)})
    with pytest.raises(InputError, match="struct"):
        read_map(tmp_path / "a.mat")


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.TIF", tifffile.imwrite)])
def test_npy_and_tiff(tmp_path, name, save):
    save(tmp_path / name, np.where(HEIGHTS_M > 0, HEIGHTS_M, np.nan)[None])
    assert np.array_equal(read_map(tmp_path / name), HEIGHTS_M)
    save(tmp_path / name, np.ones((5, 8, 8)))
    with pytest.raises(InputError, match="one image"):
        read_map(tmp_path / name)


@pytest.mark.parametrize(
    ("values", "cause"),
    [(HEIGHTS_M * 1j, "its angle"), (HEIGHTS_M * np.nan, "no finite"), (HEIGHTS_M.astype(object), "plain")],
)
def test_unusable_values(tmp_path, values, cause):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=cause):
        read_map(tmp_path / "a.npy")


def test_absurd_headers(tmp_path):
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_dataset("mask", (10**6, 10**6), float, chunks=(8, 8))
    scipy.io.savemat(tmp_path / "v7.mat", {"mask": HEIGHTS_M})
    raw = (tmp_path / "v7.mat").read_bytes()
    (tmp_path / "v7.mat").write_bytes(
        raw.replace(np.int32([5, 7]).tobytes(), np.int32([10**6] * 2).tobytes())
    )
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    for name in ("v73.mat", "v7.mat", "a.npy"):
        with pytest.raises(InputError, match="at most 8192"):
            read_map(tmp_path / name)


@pytest.mark.parametrize("name", ["a.mat", "a.npy", "a.tif", "a.png"])
def test_missing_or_damaged_file_is_named(tmp_path, name):
    with pytest.raises(InputError, match="There is no file"):
        read_map(tmp_path / name)
    (tmp_path / name).write_text("not an array")
    with pytest.raises(InputError, match=name):
        read_map(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "variable", "stored"),
    [
        ("synthetic/mask.mat", None, "physMask"),
        ("deepstorm3d/mask_tetrapod.mat", None, "mask_tetra_model"),
        ("deepstorm3d/mask_tetrapod_printed.mat", None, "mask_tetra_reut"),
        ("nebulae-tetrapod/masks_oracle_vipr.mat", "mask2", "mask2"),
    ],
)
def test_real_masks(shared_data, name, variable, stored):
    assert np.array_equal(
        read_map(shared_data / name, variable), scipy.io.loadmat(shared_data / name)[stored]
    )
