import json
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx  # noqa: PT013

from tetrascope import InputError, TetrascopeWarning, read_table, write_table
from tetrascope.io.tables import thunderstorm
from tetrascope.workflows.table_file import GrowingTable


def test_a_table_comes_back_with_its_metadata_and_own_columns(table, out):
    table = table.assign(particle=[0, -1, 1], tiny=[1e-9, 2.5, 3], note=pd.Categorical(["=1+1", "007", "NA"]))
    write_table(table, out)
    back = read_table(out)
    assert_frame_equal(back, table, check_like=True, rtol=1e-6, atol=0)
    assert back.attrs == table.attrs
    assert b"=1+1" not in out.read_bytes() or out.suffix != ".csv"


def test_an_empty_table_comes_back(table, out):
    write_table(table[:0], out)
    assert_frame_equal(read_table(out), table[:0], check_index_type=False)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(20, 1000), st.lists(st.floats(0.5, 29), min_size=3, max_size=3), st.integers(1, 10**8))
def test_positions_survive_any_pixel_size(table, out, pixel_nm, places_px, frame):
    table = table.assign(x_nm=np.array(places_px) * pixel_nm, y_nm=pixel_nm, frame=frame)
    table.attrs["pixel_nm"] = pixel_nm
    write_table(table, out, overwrite=True)
    assert_frame_equal(read_table(out), table, atol=0.005, rtol=0)


def test_thunderstorm_units(table, tmp_path):
    write_table(table, tmp_path / "A.CSV")
    first = pd.read_csv(tmp_path / "A.CSV").iloc[0]
    assert first[["id", "frame", "x [nm]", "y [nm]", "z [nm]", "channel"]].tolist() == [
        1,
        1,
        350,
        750,
        500,
        1,
    ]


def test_picasso_units(table, tmp_path):
    write_table(table, tmp_path / "a.H5")
    with h5py.File(tmp_path / "a.H5") as file:
        locs = file["locs"][()]
    assert [locs[0][name] for name in ("frame", "x", "y", "z", "lpx", "lpz")] == approx(
        [0, 3, 7, 500, 0.1, 25]
    )
    assert (locs.dtype["frame"], locs.dtype["x"]) == (np.uint32, np.float32)
    info = yaml.safe_load((tmp_path / "a.yaml").read_text())
    assert [info[key] for key in ("Width", "Height", "Frames", "Pixelsize")] == [40, 30, 6, 100]


def test_smap_units_as_a_matlab_reader_sees_them(table, tmp_path):
    hdf5storage = pytest.importorskip("hdf5storage", reason="needs hdf5storage, from the test extra")
    write_table(table, path := tmp_path / "a_SML.mat")
    assert scipy.io.matlab.matfile_version(path) == (2, 0)  # that is 7.3
    variables = hdf5storage.loadmat(str(path), appendmat=False)
    loc = variables["saveloc"]["loc"].ravel()[0].ravel()[0]
    assert loc["xnm"].shape == (3, 1)
    assert [loc[name][0, 0] for name in ("frame", "xnm", "ynm", "znm", "channel")] == [1, 400, 800, 500, 1]
    assert variables["fileformat"]["name"].ravel()[0].item() == "sml"


@pytest.mark.parametrize("count", [1, 2])
def test_a_version_7_smap_file_is_read(tmp_path, count):
    loc = {"frame": [[1], [2]], "xnm": [[400.0], [500]], "ynm": [[800.0], [900]], "channel": [[0], [0]]}
    saveloc = {
        "loc": {k: v[:count] for k, v in loc.items()},
        "file": {"info": {"cam_pixelsize_um": [0.1, 0.1]}},
    }
    scipy.io.savemat(tmp_path / "a_sml.mat", {"saveloc": saveloc})
    back = read_table(tmp_path / "a_sml.mat")
    assert len(back) == count
    assert back.iloc[0].tolist() == [1, 350, 750, 0, 0, "0"]


def test_rows_that_picasso_hides_are_kept_and_counted(table, tmp_path):
    table.loc[1, "x_nm"], table.loc[2, "crlb_z_nm"] = -20, np.nan
    with pytest.warns(TetrascopeWarning, match="not show 2 of"):
        write_table(table, tmp_path / "a.hdf5")
    (tmp_path / "a.yaml").unlink()
    assert_frame_equal(read_table(tmp_path / "a.hdf5"), table, atol=1e-3)


@pytest.mark.parametrize(("name", "there"), [("a.h5", "a.h5"), ("a.h5", "a.yaml"), ("a.csv", "a.csv.json")])
def test_nothing_is_overwritten_unasked(table, tmp_path, name, there):
    (tmp_path / there).write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_table(table, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_csv_reads_without_its_metadata_and_exports_given_the_pixel(table, tmp_path, cli):
    write_table(table, source := tmp_path / "a.csv")
    (tmp_path / "a.csv.json").unlink()
    assert read_table(source)["channel"].tolist() == ["1", "2", "1"]
    refused = cli("export", source, "--out", tmp_path / "b.h5")
    assert (refused.exit_code, "--pixel-nm" in refused.output) == (2, True)
    assert cli("export", source, "--out", tmp_path / "b.h5", "--pixel-nm", 100).exit_code == 0
    assert read_table(tmp_path / "b.h5")["x_nm"].tolist() == approx(table["x_nm"].tolist())


def test_metadata_from_a_later_version_is_refused(table, tmp_path):
    write_table(table, tmp_path / "a.csv")
    (tmp_path / "a.csv.json").write_text(json.dumps({"format": "tetrascope-table", "version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        read_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('"frame","x [nm]","y [nm]",note\r\n1,1234.5,-20.25,007\r\n', "utf-8-sig"),
        ("Zelle für Jo\n\nFrame;X [nm];Y [nm];note;\n1;1.234,5;-20,25;007;\n;;;;\n", "cp1252"),
        ("frame\tx [nm]\ty [nm]\tnote\r1\t1 234,5\t−20,25\t007\r", "utf-16"),
        ('sep=,\nframe, x[nm], y[nm], note\n1.0,"1,234.5",-2.025E+01,007\n', "utf-8"),
    ],
)
def test_a_spreadsheet_may_save_it_again(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "a.csv").to_numpy().tolist() == [[1, 1234.5, -20.25, 0, 0, "1", "007"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("frame,x [px],y [px]\n1,2,3\n", "in nm"),
        ("frame;x [nm];y [nm]\n1;1,234;5\n", "'1,234' for x_nm may have"),
        ("frame,x [nm],y [nm]\n1,2,3\n1,two,3\n", "row 2.*'two'"),
        ("id,frame,x [nm],y [nm]\n1,1,2,3\nTotal,1,2,3\n", "'Total'"),
        ("frame,x [nm],y [nm]\n1,2,5,3,5\n", "do not match"),
        ("frame,x [nm],y [nm],flags\n1,2,3,0\n2,2", "Row 2.*no value for flags"),
        ("frame,x [nm],y [nm],x [nm]\n1,2,3,4\n", "two columns"),
    ],
)
def test_a_doubtful_csv_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["a.hdf5", "a_sml.mat", "a.xlsx", "absent.csv"])
def test_other_content_is_bad_input(tmp_path, cli, name):
    if name != "absent.csv":
        (tmp_path / name).write_bytes(b"not a table")
    result = cli("export", tmp_path / name, "--out", tmp_path / "b.csv")
    assert (result.exit_code, name in result.output) == (2, True)


def test_converting_a_long_run_takes_no_more_memory(table, tmp_path, monkeypatch):
    monkeypatch.setattr(thunderstorm, "_ROWS_A_CHUNK", 900)
    chunk, peaks = pd.concat([table] * 300), []
    for count in (2, 8):
        growing = GrowingTable(tmp_path / f"{count}.hdf5", table.attrs)
        growing.begin(overwrite=False)
        for done in range(count):
            growing.add(chunk, done)
        tracemalloc.start()
        growing.finish()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(read_table(growing.path)) == count * len(chunk)
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("name", ["a.csv", "a.hdf5", "a_sml.mat"])
def test_position_time_and_sample_z_are_kept(tmp_path, name):
    axes = pd.DataFrame({"position": [1, 2], "time_s": [0.0, 3600.00025], "z_sample_nm": [-50.5, 51200.25]})
    table = axes.assign(frame=[1, 2], x_nm=500.0, y_nm=700.0)
    table.attrs["pixel_nm"] = 100
    write_table(table, tmp_path / name)
    pd.testing.assert_frame_equal(read_table(tmp_path / name)[list(axes)], axes, rtol=1e-12)
