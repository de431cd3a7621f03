"""The loop and the endings against a pool of labels, and the census against made-up rows. No imaging."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from photophysics import CEILING_MW, held, steered

from tetrascope import Flag
from tetrascope.calibration.localizer import ROW
from tetrascope.experiment.census import Census, Count
from tetrascope.experiment.density import Capacity, LabelledArea, measure_capacity
from tetrascope.experiment.feedback import ActivationLoop
from tetrascope.experiment.plan import as_plan
from tetrascope.experiment.steering import Steering
from tetrascope.localization.frames import FrameFitter

UNBLEACHED = {"bleaching": {"max_s": 0}}


@pytest.mark.parametrize(
    ("sensitivity", "labels", "target", "every"),
    [(1, 12_000, 30, 1), (10, 12_000, 30, 1), (0.1, 20_000, 18, 1), (1, 12_000, 30, 5)],
)
def test_the_rate_is_held_while_the_pool_falls_tenfold(sensitivity, labels, target, every):
    log, _ = steered(None, labels, target, sensitivity, every, frames=5 * labels // target)
    rate, fall = held(log[log["left"] > labels / 13], target)
    assert fall > 10
    assert 0.75 < rate.min() < rate.max() < 1.25


def test_a_run_bleaches_in_the_dark_and_ends_when_the_sample_is_used_up_with_more_rows_than_a_fixed_power():
    log, ending = steered()
    bleaching, imaging = (log[log["phase"] == phase] for phase in ("bleaching", "imaging"))
    assert (bleaching["rows"].iloc[0] > 300, bleaching["rows"].iloc[-1] < 30) == (True, True)
    assert (bleaching["power"].max(), imaging["power"].iloc[-1]) == (0, CEILING_MW)
    assert ("used up" in ending.reason, log["left"].iloc[-1] < 100) == (True, True)
    first_power = imaging["power"].iloc[60:100].mean()
    fixed, _ = steered({"activation": {"fixed_power": first_power}}, frames=len(log))
    assert fixed["rows"][len(bleaching) :].sum() < 0.75 * imaging["rows"].sum()


@given(
    st.lists(st.tuples(st.floats(0, 1e6), st.floats(0.1, 1e5), st.integers(1, 1000)), max_size=20),
    st.floats(1e-3, 1e6),
    st.none() | st.floats(1e-3, 1e3),
)
def test_no_count_takes_the_power_past_its_ceiling(counts, ceiling, step):
    loop = ActivationLoop(ceiling, step)
    for count in [*counts, *[(0, 100, 10)] * 50]:
        loop.update(*count)
        assert 0 <= loop.power <= ceiling
    assert loop.is_at_ceiling
    assert loop.power >= ceiling - (step or 0) * 1.001


def test_the_endings_that_a_plan_can_ask_for():
    log, ending = steered(UNBLEACHED | {"end": {"time_s": 5}})
    assert (len(log), ending.reason) == (101, "The planned 5 s had passed.")
    log, ending = steered(UNBLEACHED | {"end": {"localizations": 9000}}, every=4)
    assert log["rows"].sum() == pytest.approx(9000, rel=0.1)
    steering = Steering(as_plan(UNBLEACHED | {"end": {"resolution_nm": 40}}), 20)
    for number, resolution_nm in enumerate([np.nan, 41, 39], 1):
        assert steering.ending(0) is None
        steering.observe(number, 0, Count(9, 9, 9, resolution_nm=resolution_nm))
    assert "40 nm" in steering.ending(0).reason


def test_an_empty_field_is_no_success_and_a_weak_laser_is_no_used_up_sample():
    log, ending = steered(labels=0)
    assert ("No molecule" in ending.reason, ending.is_planned, len(log) < 650) == (True, False, True)
    log, ending = steered(sensitivity=0.01, target=300, frames=400)
    assert (ending, log["power"].iloc[-1]) == (None, CEILING_MW)


def test_a_crowd_with_few_sound_rows_gets_less_light_and_a_fading_sheet_gets_none():
    steering = Steering(as_plan(UNBLEACHED), 20)
    before = steering.power
    steering.observe(1, 0, Count(sound_rows=5, lit_rows=200, target_rows=30))
    assert steering.power < before
    steering = Steering(as_plan(None), 20)
    for number in range(1, 400):
        steering.observe(number, 0.05 * number, Count(0, 0, 30, light=20 + 5000 * np.exp(-number / 60)))
    assert (steering.phase, steering.power) == ("bleaching", 0)


def test_the_census_leaves_out_what_stays_lit_and_follows_the_brightest_of_it():
    rng, census = np.random.default_rng(0), Census(Capacity(1000.0**2, 0.5))
    for frame in range(100):
        rows = np.zeros(13, ROW)
        rows["x_nm"], rows["y_nm"] = rng.uniform(0, 6000, 13), rng.uniform(0, 5000, 13)
        rows["x_nm"][:2], rows["y_nm"][:2], rows["photons"][1] = (9000, 12_000 + frame), 500, 1e5
        rows["flags"][2:5] = Flag.FAINT, Flag.CROWDED, Flag.FAINT | Flag.TOO_DENSE
        count = census.count(rows, 0)
        assert (count.fiducial_nm is None) == (frame < 32)
    assert (count.sound_rows, count.lit_rows, count.fiducial_nm[0]) == (8, 10, 12_099)
    assert count.target_rows == pytest.approx(0.5 * 30, rel=0.1)


def test_the_labelled_area_is_that_of_the_structure_and_not_of_the_field():
    area = LabelledArea(500.0**2)
    area.add(np.column_stack([np.random.default_rng(0).uniform(0, 20_000, 2000), np.full(2000, 7250.0)]))
    assert area.psf_areas == pytest.approx(40, rel=0.05)


def test_a_psf_takes_fewer_dim_molecules_than_bright_ones(small):
    channel = small[1].channels["red"]
    fitter = FrameFitter(channel.spline, channel.camera, channel.misfit)
    dim, bright = (measure_capacity(fitter, photons, 30) for photons in (800, 6000))
    assert 0.1 <= dim.rows_per_area < 0.7 * bright.rows_per_area < 3
