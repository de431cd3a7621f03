"""Telling fiducial beads from molecules that stay on for long."""

import numpy as np
import pandas as pd

_LASTING_SHARE = 0.9  # of the movie, from a bead's first sighting to its last
_MOST_FLICKER = 0.12  # of the photons, from frame to frame, beyond shot noise. Dyes change by 15 to 50%
_BRIGHTER = 3  # times the molecules' photons, or their precision


def are_beads(rows: pd.DataFrame, emitters: list[np.ndarray], frame_count: int) -> np.ndarray:
    """For each emitter that is there in most frames: whether it is steady, and outlasts the molecules.

    Where as many others fail that test, those that pass may be the luckiest molecules, and must
    also stand out by their brightness.
    """
    if not emitters:
        return np.zeros(0, bool)
    own = [rows.iloc[at].sort_values("frame") for at in emitters]
    spans = np.array([np.ptp(one["frame"].to_numpy()) + 1 for one in own]) / frame_count
    is_bead = (spans >= _LASTING_SHARE) & ~np.array([_flickers(one) for one in own])
    if np.mean(is_bead) > 0.5 or not is_bead.any():
        return is_bead
    merits = np.array([_merits(one) for one in own])
    bar = np.maximum(_BRIGHTER * np.median(merits[~is_bead], axis=0), merits[~is_bead].max(axis=0))
    return is_bead & (merits > bar).any(axis=1)


def _flickers(rows: pd.DataFrame) -> bool:
    if "photons" not in rows:
        return False
    photons = rows["photons"].to_numpy(float)
    # Without a stated error, that of a dim spot's fit.
    noise = rows["crlb_photons"].median() if "crlb_photons" in rows else 4 * np.sqrt(abs(np.median(photons)))
    return bool(np.median(abs(np.diff(photons))) > _MOST_FLICKER * np.median(photons) + noise)


def _merits(rows: pd.DataFrame) -> tuple[float, float]:
    """Photons, and the inverse of the scatter sideways."""
    scatter_nm = np.diff(rows[["x_nm", "y_nm"]].to_numpy(), axis=0).std()
    return rows["photons"].median() if "photons" in rows else 0.0, 1 / max(scatter_nm, 1e-9)
