"""Scans that are odd but usable: the finding must name what is so, and blame nothing else."""

import re

import numpy as np
import pandas as pd
import pytest
import rigs
from rigs import Z_UM, bead, calibrate_quickly, codes, noisy, photons_of, scan, true_pupil

import tetrascope


@pytest.mark.parametrize(
    ("plane", "other", "words"),
    [(0, 7, "Frame 1, .* looks like the one at z = .0.00"), (9, None, "Frame 10, .* shows no bead")],
)
def test_one_bad_plane_is_named_and_left_out(small, plane, other, words):
    photons = photons_of(small[0])
    photons[plane] = 5 if other is None else photons[other]
    calibration = calibrate_quickly(noisy(photons))
    assert codes(calibration) - {"evidence"} == {"bad-plane"}
    assert any(re.search(words, reason) for reason in calibration.reasons)
    assert rigs.wavefront_error_rad(calibration, small[0]) < 0.04


def test_a_stale_frame_in_every_stack_rejects_no_bead(small):
    z_um = np.append(0, Z_UM[1:])
    calibration = calibrate_quickly([scan(small[0], z_um=z_um, seed=seed) for seed in range(2)])
    assert [finding.code for _, finding in calibration.findings] == ["bad-plane"] * 2
    assert all(one["used"] for one in calibration.channels["red"].details["beads"])


def test_a_psf_that_is_symmetric_about_its_focus_does_not_blame_the_stage():
    rig, z_um = rigs.settings(red={"mask": {"kind": "none"}}), np.linspace(-0.4, 1.2, 17)
    frames = scan(true_pupil(rig, rms_rad=1e-9), [bead(24, 24, 20_000)], z_um=z_um)
    assert not any("did not move" in reason for reason in calibrate_quickly(frames, rig, z_um - 0.4).reasons)


def measured(shared_data, name, end_um):
    """A calibration from every third plane; the stack; and its stage positions."""
    folder = shared_data / "nebulae-learned"
    frames = np.asarray(tetrascope.open_movie(folder / f"{name}_bead_stack.tiff"))
    z_um = np.linspace(end_um, -end_um, len(frames))
    return (
        tetrascope.calibrate(frames[::3], folder / f"{name}.toml", z_um=z_um[::3], model="paper"),
        frames,
        z_um,
    )


def test_look_alike_planes_of_a_learned_mask_only_warn(shared_data):
    assert "ambiguous-z" in codes(measured(shared_data, "learned1", 2.75)[0], "warn")


def test_an_extended_depth_of_field_says_what_its_z_is_worth(shared_data):
    calibration, frames, z_um = measured(shared_data, "edof", 2.65)
    assert calibration.verdict == "warn"
    assert "little-z" in codes(calibration)
    rows = pd.concat(
        tetrascope.localize(frames[k], calibration, check=False).assign(frame=k) for k in range(1, 53, 3)
    ).reset_index()
    rows = rows.loc[rows.groupby("frame")["photons"].idxmax()]
    error_nm = np.std(rows["z_nm"] + 1e3 * z_um[rows["frame"]])
    assert 0.5 < error_nm / rows["crlb_z_nm"].median() < 2
