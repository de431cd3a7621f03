"""Drift without beads: roughly by correlating stretches of the movie, and then from blink to blink."""

import numpy as np
import pandas as pd

from tetrascope.errors import warn
from tetrascope.postprocess.drift.correlation import from_stretches
from tetrascope.postprocess.drift.estimate import MOST_ERROR_NM, Estimate, Unsupported
from tetrascope.postprocess.drift.overlap import from_overlap
from tetrascope.postprocess.molecules import Molecules


def from_structure(rows: pd.DataFrame, frame_count: int, segments: int | None, is_stepped: bool) -> Estimate:
    """Either step may serve alone."""
    try:
        rough = from_stretches(rows, frame_count, segments)
    except Unsupported as reason:
        # With no start, the slabs that a stepped focus sees would be pulled onto each other.
        if segments or is_stepped:
            raise
        try:
            return _by_blinks(rows, frame_count, None)
        except Unsupported as second_reason:
            raise Unsupported(f"{reason} {second_reason}") from None
    try:
        fine = _by_blinks(rows, frame_count, rough.drift_nm)
    except Unsupported:
        warn(
            "coarse-drift",
            f"The drift is known only from {rough.details['segments']} stretches of the movie. Motion within "
            "one is neither corrected nor in the stated error.",
        )
        return rough
    return Estimate(fine.drift_nm, fine.error_nm, rough.details | fine.details)


def _by_blinks(rows: pd.DataFrame, frame_count: int, start_nm: np.ndarray | None) -> Estimate:
    molecules = Molecules.of(rows)
    columns = pd.DataFrame(np.column_stack([molecules.frames - 1, molecules.points_nm]))
    blinks = columns.groupby(molecules.blinks()).mean().to_numpy()
    found = from_overlap(blinks[:, 0], blinks[:, 1:], frame_count, start_nm)
    if (found.error_nm > MOST_ERROR_NM).any():
        raise Unsupported(f"Single blinks leave it uncertain by {found.error_nm.max():.0f} nm.")
    return found
