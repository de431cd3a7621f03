"""What `record` says when its movie turns out not to fit the calibration."""

import numpy as np
import rigs
import tifffile


def test_a_mirrored_movie_is_kept_and_the_advice_works(small, small_folder, cli, tmp_path):
    emitters = [np.array([rigs.bead(24, 24, 20_000, z_um)]) for z_um in np.linspace(-1.2, 1.2, 12)]
    given, movie = ("--calibration", small_folder), tmp_path / "mirrored.tif"
    tifffile.imwrite(movie, rigs.movie(small[0], emitters, 48).transpose(0, 2, 1))
    result = cli("record", "--simulate", "--playback", movie, *given, "--out", tmp_path / "run")
    assert result.exit_code == 2
    assert f"tetrascope localize {movie}" in result.output
    cli("localize", movie, *given, "--no-check", "--out", tmp_path / "locs.csv")
    assert (tmp_path / "locs.csv").exists()
