"""Tables that other programs wrote, and ours as ThunderSTORM parses them."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx  # noqa: PT013

from tetrascope import InputError, read_table, write_table

COLUMNS = ["frame", "x_nm", "y_nm", "z_nm", "crlb_x_nm", "crlb_y_nm"]
ROW = [1, 350, 750, -40, 12, 12]
HEADERS_AND_ROWS = {
    "thunderstorm": ("frame,x [nm],y [nm],z [nm],uncertainty_xy [nm]", "1,350,750,-40,12"),
    "microns": ("frame,x [um],y [um],z [nm],uncertainty [um]", "1,0.35,0.75,-40,0.012"),
    "nanoimager": (
        "Channel,Frame,X (nm),Y (nm),Z (nm),X precision (nm),Y precision (nm),X (pix),Photons",
        "0,0,350,750,-40,12,12,3,-nan(ind)",
    ),
    "elyra": (
        "Index,First Frame,Position X [nm],Position Y [nm],Position Z [nm],Precision [nm]",
        "1,1,350,750,-40,12",
    ),
}
SPELLINGS = {
    "as it is": str,
    "capitals": str.upper,
    "words": lambda header: header.replace("_", " ").title(),
    "quoted": lambda header: re.sub("([^,]+)", r'"\1"', header),
    "single quotes": lambda header: re.sub("([^,]+)", r"'\1'", header),
    "quoted once more": lambda header: '"' + re.sub("([^,]+)", r'""\1""', header) + '"',
}
RAPIDSTORM = (
    '# <localizations insequence="true">'
    + "".join(
        f'<field identifier="Position-{name}" unit="nanometer" min="0 m" />'
        for name in ("0-0", "0-0-uncertainty", "1-0", "1-0-uncertainty", "2-0")
    )
    + '<field identifier="ImageNumber-0-0" unit="frame" />'
    + '<field identifier="Amplitude-0-0" unit="A/D count" />'
    + "</localizations>\n350 12 750 12 -40 0 1.2e+004\n"
)
DECODE = (
    '# DECODE EmitterSet\n# {"version": "0.10"}\n# {"xy_unit": "px", "px_size": [100.0, 100.0]}\n'
    "x,y,z,phot,frame_ix,id,x_cr,y_cr,x_sig,y_sig\n3,7,-40,900,0,-1,,,0.12,0.12\n"
)
ELYRA = "\n".join(HEADERS_AND_ROWS["elyra"]).replace(",", "\t") + "\n\0\nVoxelSizeX : 0.1 µm\nROI List : \n"


@pytest.mark.parametrize("program", HEADERS_AND_ROWS)
def test_headers_in_any_spelling(tmp_path, program):
    header, row = HEADERS_AND_ROWS[program]
    for name, respell in SPELLINGS.items():
        (tmp_path / "a.csv").write_text(f"{respell(header)}\n{row}\n")
        assert read_table(tmp_path / "a.csv")[COLUMNS].to_numpy().tolist() == [approx(ROW)], name


@pytest.mark.parametrize("text", [RAPIDSTORM, DECODE, ELYRA], ids=["rapidstorm", "decode", "elyra"])
def test_text_with_its_own_layout(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="latin-1")
    table = read_table(tmp_path / "a.txt")
    assert table[COLUMNS].to_numpy().tolist() == [approx(ROW)]
    assert ("photons" in table) == (text is DECODE)  # rapidSTORM's amplitude is in counts


@given(st.sampled_from([RAPIDSTORM, DECODE, ELYRA]), st.integers(0, 2**32))
def test_damaged_text_gives_a_table_or_a_refusal(tmp_path_factory, text, seed):
    data, rng = bytearray(text.encode()), np.random.default_rng(seed)
    for at in rng.integers(0, len(data), 3):
        data[at] = rng.choice(list(b'\0\n",<9\xff'))
    (path := tmp_path_factory.getbasetemp() / "damaged.txt").write_bytes(data)
    try:
        table = read_table(path)
    except InputError as error:
        assert path.name in str(error)  # noqa: PT017
    else:
        assert table["x_nm"].dtype == float


@pytest.mark.parametrize(("unit", "scale"), [("px", 1), ("nm", 100)])
def test_decode_hdf5(tmp_path, unit, scale):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data/xyz"], file["data/frame_ix"] = [[3 * scale, 7 * scale, -40]], [0]
        file["data/xyz_cr"], file["data/xyz_sig"] = np.square([[0.12 * scale] * 2 + [30]]), h5py.Empty("f")
        file.create_group("meta").attrs.update({"xy_unit": unit, "px_size": [100.0, 100.0]})
    table = read_table(tmp_path / "a.h5")
    assert table[[*COLUMNS, "crlb_z_nm"]].to_numpy().tolist() == [approx([*ROW, 30])]
    assert table.attrs["pixel_nm"] == 100


def test_header_in_one_cell_above_rows_with_semicolons(tmp_path):
    (tmp_path / "a.csv").write_text('"frame,""x [nm]"",""y [nm]""";;\n1;350,5;750\n')
    assert read_table(tmp_path / "a.csv")["x_nm"].tolist() == [350.5]


def test_own_columns_are_not_taken_for_another_programs(table, tmp_path):
    table = table.assign(Photons=1.5, Index=7, Frame=9, x=2.5, Position=3)
    write_table(table, tmp_path / "a.csv")
    assert_frame_equal(read_table(tmp_path / "a.csv"), table)


def test_thunderstorm_loses_no_row(table, tmp_path):
    """It splits each line at every comma, and gives each field to Java's `Double.parseDouble`."""
    table = table.assign(crlb_z_nm=[np.nan, np.inf, 1], **{"size, inferred": [-np.inf, 2, np.nan]})
    write_table(table, tmp_path / "a.csv")
    header, *rows = (line.split(",") for line in (tmp_path / "a.csv").read_text("utf-8").splitlines())
    assert [len(row) for row in rows] == [len(header)] * 3
    assert all(re.fullmatch(r"-?(NaN|Infinity|[0-9.e-]+)", field) for row in rows for field in row)
    assert_frame_equal(read_table(tmp_path / "a.csv"), table)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("Nanoimager_dstorm_data.csv", 14, {"frame": 1549, "x_nm": 40918.949219, "photons": 139.828232}),
        ("Thunderstorm_dstorm_data.csv", 19, {"frame": 2001, "crlb_x_nm": 22.932551}),
        ("decode_dstorm_data.h5", 96, {"frame": 295, "y_nm": 139.39474 * 117, "crlb_x_nm": 0.2213458 * 127}),
        ("header-words.csv", None, {"crlb_x_nm": 6.095, "crlb_z_nm": 11.864, "crlb_photons": 184.174}),
    ],
)
def test_real_tables(shared_data, tmp_path, name, count, first):
    path = shared_data.parent / "cases" / "other-tables" / name
    table = read_table(path)
    assert len(table) == (count or len(pd.read_csv(path)))
    assert table.iloc[0][list(first)].tolist() == approx(list(first.values()))
    write_table(table, tmp_path / "a.csv")
    assert_frame_equal(read_table(tmp_path / "a.csv"), table, atol=1e-3, check_dtype=False, check_like=True)
