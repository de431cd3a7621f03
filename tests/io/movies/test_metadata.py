"""What other programs' files say of the camera."""

import pytest
import tifffile

from tetrascope.io.movies.opening import open_movie

ANDOR = {"Camera": "A", "A-Gain": "200", "A-EMSwitch": "On", "A-Output_Amplifier": "Electron Multiplying"}


@pytest.mark.parametrize(
    ("tags", "metadata"),
    [
        ({"ROI": "40-16-9-7", "Exposure-ms": 20}, {"origin_px": [40, 16], "exposure_ms": 20}),
        ({"ROI": "40-16-64-64"}, {}),  # cropped since
        (ANDOR, {"em_gain": 200}),
        (ANDOR | {"A-EMSwitch": "Off"}, {}),
        (ANDOR | {"A-Output_Amplifier": "Conventional"}, {}),
        (
            {"Camera": "P", "P-Gain": 3, "P-Port": "Multiplication Gain", "P-MultiplierGain": 50},
            {"em_gain": 50},
        ),
    ],
)
def test_micro_managers_tags(tmp_path, images, write_mm, tags, metadata):
    with open_movie(write_mm(tmp_path / "a.tif", images[:1], [tags])) as movie:
        assert movie.metadata == metadata


def test_ome_channel_names(tmp_path, images):
    metadata = {"axes": "TCYX", "Channel": {"Name": ["red", "green"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", images.reshape(6, 2, 7, 9), metadata=metadata)
    with open_movie(tmp_path / "a.ome.tif") as movie:
        assert movie.metadata["channel_names"][movie.labels(3).channel] == "green"


@pytest.mark.parametrize(
    ("pattern", "stated"),
    [
        ("HeLaS*.tif", {"origin_px": [708, 428], "exposure_ms": 50}),
        ("181003*", {"origin_px": [0, 0], "exposure_ms": 3, "em_gain": 100}),
    ],
)
def test_real_files(shared_data, pattern, stated):
    with open_movie(next((shared_data / "formats").glob(pattern))) as movie:
        assert stated.items() <= movie.metadata.items()


def test_sif_origin(tmp_path, images, write_sif):
    with open_movie(write_sif(tmp_path / "a.sif", images, origin_px=(40, 16))) as movie:
        assert movie.metadata["origin_px"] == [40, 16]
