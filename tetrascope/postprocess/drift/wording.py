"""A measured drift in words."""

import numpy as np
import pandas as pd

from tetrascope.postprocess import POSITION
from tetrascope.postprocess.drift.estimate import AXES
from tetrascope.text import lengths_in_words

_LEAST_MOVE_NM = 0.05  # less would be printed as 0.0
_STANDS_OUT = 2  # errors, which a trace's own scatter must exceed: noise alone scatters by about one


def drift_source(drift: pd.DataFrame) -> str:
    positions = drift.attrs.get("positions", {})
    each = [f"{_source(own)} at position {at}" for at, own in positions.items()]
    return ", ".join(each) or _source(drift.attrs)


def drift_verdict(drift: pd.DataFrame) -> str:
    """How far the sample moved, or plainly that this cannot be told from the error."""
    parts = [own for _, own in drift.groupby(POSITION)] if POSITION in drift else [drift]
    spans_nm = np.max([np.ptp(own[AXES].to_numpy(), axis=0) for own in parts], axis=0)
    scatter_nm = np.max([own[AXES].to_numpy().std(axis=0) for own in parts], axis=0)
    error_nm = np.array(drift.attrs["error_nm"])
    error = lengths_in_words(error_nm)
    if (scatter_nm > _STANDS_OUT * error_nm).any():
        return f"The sample drifted by {lengths_in_words(spans_nm)} in x, y, z, known to within {error}."
    moved = (
        f"Rows were moved by at most {spans_nm.max():.1f} nm."
        if spans_nm.max() > _LEAST_MOVE_NM
        else "No row was moved."
    )
    return f"No drift stands out from the error of {error} in x, y, z. {moved}"


def _source(facts: dict) -> str:
    if "beads_nm" in facts:
        return f"{len(facts['beads_nm'])} bead(s)"
    if "blinks" in facts:
        return f"the overlap of {facts['blinks']} blinks"
    return f"correlating {facts['segments']} segments"
