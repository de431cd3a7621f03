"""The steering of a run against a pool of labels, with no imaging: every lit label is a sound row."""

import numpy as np
import pandas as pd

from tetrascope.experiment.census import Count
from tetrascope.experiment.plan import as_plan
from tetrascope.experiment.steering import Steering
from tetrascope.simulation import FRAME_S
from tetrascope.simulation.photophysics import ACTIVATION_PER_MW, Labels

CEILING_MW = 20.0


def steered(plan=None, labels=12_000, target=30.0, sensitivity=1.0, every=1, frames=6000, seed=0):
    """The log of a run, and its ending. One frame in `every` is analysed, and answered as many later."""
    pool = Labels(np.random.default_rng(seed), labels, sensitivity * ACTIVATION_PER_MW)
    steering, lines, answer = Steering(as_plan(plan), CEILING_MW), [], None
    for number in range(1, frames + 1):
        pool.expose(1.0, steering.power)
        time_s, rows = (number - 1) * FRAME_S, int(pool.lit.sum())
        lines.append((steering.phase, steering.power, rows, pool.left))
        if number % every == 0:
            if answer:
                steering.observe(*answer)
            answer = number, time_s, Count(rows, rows, target, light=20 + 0.1 * rows)
        if ending := steering.ending(time_s):
            break
    return pd.DataFrame(lines, columns=["phase", "power", "rows", "left"]), ending


def held(log, target, window=50):
    """The rate in targets, from when it first reaches one until the laser's ceiling; and the pool's fall."""
    imaging = log[log["phase"] == "imaging"]
    first = (imaging["rows"] >= target).idxmax()
    at_ceiling = imaging.loc[first:, "power"] >= CEILING_MW
    part = imaging.loc[first : at_ceiling.idxmax() if at_ceiling.any() else None]
    return part["rows"].rolling(window).mean().dropna() / target, part["left"].iloc[0] / part["left"].iloc[-1]
