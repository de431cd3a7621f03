"""Refining on movies with a known aberration, with none, and on a measured one: accuracy and time."""

import sys
import warnings

import numpy as np
import pandas as pd
from common import DATA, SCANS, shared_calibration, timed

import tetrascope
from tetrascope.calibration.refinement import wording
from tetrascope.calibration.refinement.record import as_vector
from tetrascope.simulation.matching import score
from tetrascope.workflows.refining import refinements

SCANS["cells/deep"] = SCANS["cells/blinking"]
DEEP_RAD = [0.2689, 0.1742, 0.1375, 0.0687, -0.0971, -0.0507, -0.0675, 0.1177, 0.0435, -0.0349, 0.0151]
# The rig, its movie, the focus depth in µm, and the sample's Noll 5 to 15 where they are known.
CASES = {
    "deep": ("cells/deep", "movie.tif", 2, DEEP_RAD),
    "cell": ("cells/blinking", "cell.tif", None, 0),
    "dim": ("cells/blinking", "dim.tif", None, 0),
    "crowd": ("cells/blinking", "crowd.tif", None, 0),
    "measured": ("autods3d-tetrapod", "movie.tif", 2.25, None),
}


def show_table(when, table, movie):
    sound = table[table["flags"] == 0]
    line = f"  {when}: {len(sound)} sound rows of {len(table)}, median chi2 {sound['chi2'].median():.3f}"
    if (truth := movie.with_suffix(".csv")).exists():
        result = score(table, pd.read_csv(truth))
        line += (
            f", Jaccard {result.jaccard:.3f}, error {result.rms_nm.round(1)} nm, "
            f"{result.over_reported.round(2)} times reported"
        )
    print(line)


def run(rig, file, focus_depth_um, true_rad):
    movie, calibration, depth = DATA / rig / file, shared_calibration(rig), {"focus_depth_um": focus_depth_um}
    before, localize_s = timed(tetrascope.localize, movie, calibration, **depth)
    refined, refine_s = timed(tetrascope.refine, movie, calibration, **depth)
    print(f"  refine {refine_s:.1f} s, localize {localize_s:.1f} s; allowed {max(10 * localize_s, 60):.0f} s")
    [refinement] = refinements(refined).values()
    print(f"  {wording.conclusion(refinement)}")
    for name, value in wording.evidence_figures(refinement).items():
        print(f"    {name}: {value}")
    print(f"    Noll 5 to 15: {as_vector(refinement.found_rad).round(3)}")
    if true_rad is not None:
        print(
            f"  {np.linalg.norm(as_vector(refinement.sample_zernike_rad) - true_rad):.3f} rad from the truth"
        )
    show_table("before", before, movie)
    if refinement.outcome == "changed":
        show_table("after", tetrascope.localize(movie, refined, **depth), movie)


def main():
    warnings.simplefilter("always", tetrascope.TetrascopeWarning)
    for name in sys.argv[1:] or CASES:
        print(name, flush=True)
        run(*CASES[name])


if __name__ == "__main__":
    main()
