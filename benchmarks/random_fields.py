"""Whether a calibration can pass while its rows are further off than they say, on rigs whose field varies.

Usage: random_fields.py [COUNT [FIRST_SEED]]. The rigs have a 3 µm tetrapod, a field of 20 to 42 µm, 1 to 25
beads anywhere on it, and a pupil that has changed by up to 0.6 rad at its edge.
"""

import math
import sys

import numpy as np
from common import SETTINGS

import tetrascope
from tetrascope.settings import validate_settings
from tetrascope.simulation.aberrations import aberrated, random_variation
from tetrascope.simulation.matching import as_truth, score
from tetrascope.simulation.stacks import expected_frames, expected_scan, expose, random_emitters
from tetrascope.workflows.calibrating import channel_pupil

Z_UM, CELL_PX, PIXEL_UM = np.linspace(-1.75, 1.75, 15), 50, 0.14
MOST_OVER_REPORTED = 1.5
_values = SETTINGS.model_dump(exclude={"hardware"}, exclude_none=True)
_values["optics"]["magnification"], _values["camera"]["pixel_size_um"] = 100, 14
_values["channels"]["red"]["mask"]["range_um"] = 3
RIG = validate_settings(_values, "the benchmark")


def trial(rng):
    count, edge_rad = int(np.exp(rng.uniform(0, np.log(26)))), max(rng.uniform(-0.1, 0.6), 0)
    cells = rng.integers(max(math.ceil(count**0.5), 3), 7)
    side_px, pupil = CELL_PX * cells, aberrated(channel_pupil(RIG, "red"), rng, 0.4, 20)
    variation = random_variation(rng, (side_px, side_px), edge_rad)
    chosen = np.transpose(np.divmod(rng.choice(cells**2, count, replace=False), cells))
    places_um = PIXEL_UM * (CELL_PX * (chosen + 0.5) + rng.uniform(-3, 3, chosen.shape))
    beads = np.column_stack([places_um, np.zeros(count), rng.uniform(30_000, 60_000, count)])
    scan = expose(expected_scan(pupil, Z_UM, beads, side_px, variation=variation), rng)
    calibration = tetrascope.calibrate(scan, RIG, z_um=(-Z_UM[0], -Z_UM[-1]))
    emitters = [random_emitters(rng, 12, PIXEL_UM * side_px, 1.4) for _ in range(8)]
    table = tetrascope.localize(
        expose(expected_frames(pupil, emitters, scan.shape[1:], 10, variation), rng), calibration, check=False
    )
    over_reported = score(table, as_truth([1e3 * rows for rows in emitters]), plane=True).over_reported.max()
    kind = "varies" if calibration.varies_over_field else "uniform"
    codes = ", ".join(sorted({finding.code for _, finding in calibration.findings}))
    print(
        f"{count:2d} beads, {side_px} px, {edge_rad:.2f} rad: {kind}, "
        f"{over_reported:.2f} times reported, {calibration.verdict} {codes}",
        flush=True,
    )
    return calibration.verdict == "pass", over_reported > MOST_OVER_REPORTED


def main(count=100, first_seed=0):
    seeds = range(first_seed, first_seed + count)
    passed, wrong = np.array([trial(np.random.default_rng(seed)) for seed in seeds]).T
    print(
        f"{passed.sum()} of {count} passed, {np.sum(passed & wrong)} wrongly; {wrong.sum()} are too far off"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
