import numpy as np
import pytest

from tetrascope.calibration.validation.checks import brightness


@pytest.mark.parametrize(
    ("modes", "error_rad", "z_bound_nm", "level", "words"),
    [
        (102, 0.033, 1.9, None, None),  # a real, bright bead, whose mask the modes had to draw
        (102, 0.033, 30, "warn", "its z to 30 nm"),
        (12, 0.001, 1.9, None, None),
        (12, 0.033, 20, "warn", "uncertain by 0.11 rad"),
        (12, 0.033, 90, "fail", "its z to 90 nm"),
    ],
)
def test_a_bead_is_called_dim_only_for_want_of_light(modes, error_rad, z_bound_nm, level, words):
    findings = brightness(np.full(modes, error_rad), z_bound_nm, misfit=0.02)
    assert [(found.level, words in found.problem) for found in findings] == ([(level, True)] if level else [])
