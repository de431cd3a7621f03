"""Merging and drift join a table's steps, and warn of a filter before them that biases them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tetrascope import correct_drift, merge
from tetrascope.postprocess.history import steps_of, with_step


def filtered(rows, column):
    return with_step(rows.copy(), rows, "filter", ranges={column: [None, None]})


def codes_and_steps(step, rows):
    with warnings.catch_warnings(record=True, action="always") as caught:
        done = step(rows)
    return [one.message.code for one in caught], [one["step"] for one in steps_of(done)]


@pytest.mark.parametrize(("column", "codes"), [("photons", ["filtered-first"]), ("x_nm", [])])
def test_merging(column, codes):
    rows = pd.DataFrame(
        {"frame": [1, 2], "x_nm": 9.0, "y_nm": 9.0, "z_nm": 0.0, "crlb_x_nm": 9.0, "crlb_y_nm": 9.0}
    )
    assert codes_and_steps(merge, filtered(rows, column)) == (codes, ["filter", "merge"])


@pytest.mark.parametrize(("column", "is_biased"), [("z_nm", True), ("photons", False)])
def test_drift_by_correlation(column, is_biased):
    rng = np.random.default_rng(0)
    points_nm = rng.choice(rng.uniform(0, 3000, (60, 3)), 3000) + rng.normal(0, 15, (3000, 3))
    rows = pd.DataFrame(points_nm, columns=["x_nm", "y_nm", "z_nm"]).assign(frame=rng.integers(1, 400, 3000))
    codes, steps = codes_and_steps(lambda rows: correct_drift(rows, "correlation")[0], filtered(rows, column))
    assert ("filtered-first" in codes, steps) == (is_biased, ["filter", "drift"])
