"""The resolution of a table's picture, from how well two independent halves of its rows agree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tetrascope.postprocess.molecules import Molecules
from tetrascope.postprocess.ring_correlation import COARSEST_NM, FINEST_NM, THRESHOLD, Curve, ring_correlation

_LEAST_BLINKS = 500  # with fewer, a handful of chance neighbours decides the curve
_MOST_SPREAD = 1.6  # between the figures that the curve gives when moved up and down by its noise
_FOCUS_STEP_NM = 250.0  # rows from within this range of focus see the same part of the sample
_APART_NM = 1e6  # channels and stage positions are moved at random within this, so they share nothing
_SEED = 0


@dataclass(frozen=True, eq=False)
class Resolution:
    """What `resolution` returns. A figure is NaN where it cannot be measured, and its reason says why."""

    lateral_nm: float
    axial_nm: float
    lateral_reason: str = ""
    axial_reason: str = ""
    lateral_curve: Curve | None = None
    axial_curve: Curve | None = None

    def __repr__(self) -> str:
        return f"<Resolution: {self.lateral_nm:.0f} nm sideways, {self.axial_nm:.0f} nm in z>"


def resolution(table: pd.DataFrame) -> Resolution:
    """Measure the resolution of a table's picture by Fourier ring correlation, sideways and in z.

    The middle of the movie is compared with its start and end, and all rows of a blink stay in one half.
    Flagged rows and fiducials are left out. Channels and stage positions are pooled. Drift is not corrected.

    Parameters
    ----------
    table
        Localizations, merged or not.

    Returns
    -------
    Resolution
        `lateral_nm` and `axial_nm` are the periods at which the correlation falls to 1/7. Where one cannot be
        measured it is NaN, and `lateral_reason` or `axial_reason` says why. `lateral_curve` and `axial_curve`
        have `frequency_per_nm` and `correlation`, or are None.

    Raises
    ------
    InputError
        If the table lacks a column for frame, x, y or z.

    Examples
    --------
    >>> import numpy as np, pandas as pd, tetrascope
    >>> rng = np.random.default_rng(0)
    >>> sites_nm = rng.uniform(0, 10_000, (1000, 3))
    >>> seen_nm = rng.normal(rng.choice(sites_nm, 8000), [11, 11, 28])
    >>> table = pd.DataFrame(seen_nm, columns=["x_nm", "y_nm", "z_nm"]).assign(frame=range(1, 8001))
    >>> found = tetrascope.resolution(table)
    >>> round(found.lateral_nm, -1), round(found.axial_nm, -1)
    (40.0, 100.0)
    """
    molecules, rng = Molecules.of(table), np.random.default_rng(_SEED)
    firsts, blinks = np.unique(molecules.blinks(), return_inverse=True)
    if len(firsts) < _LEAST_BLINKS:
        reason = f"It takes {_LEAST_BLINKS} sound blinks, fiducials aside, and there are {len(firsts)}."
        return Resolution(np.nan, np.nan, reason, reason)
    is_middle = _is_middle(molecules, firsts, rng)[blinks]
    offsets_nm = rng.uniform(0, _APART_NM, (molecules.groups.max() + 1, molecules.points_nm.shape[1]))
    points_nm = molecules.points_nm + offsets_nm[molecules.groups]
    lateral = ring_correlation(points_nm, is_middle, axial=False)
    axial = ring_correlation(points_nm, is_middle, axial=True) if points_nm.shape[1] == 3 else None
    (lateral_nm, lateral_reason), (axial_nm, axial_reason) = _read_off(lateral), _read_off(axial)
    if lateral_reason and not axial_reason:  # the faces of an even layer would pass for detail in z
        axial_nm, axial_reason = np.nan, "It is not trusted without a resolution sideways."
    return Resolution(lateral_nm, axial_nm, lateral_reason, axial_reason, lateral, axial)


def _is_middle(molecules: Molecules, firsts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each blink, whether it is among the middle half in time, of its group at its focus.

    A molecule that blinks in both halves passes for structure. Two borders part far fewer than a random
    split does, and unlike one border they leave a steady drift no offset between the halves.
    """
    times = pd.Series(molecules.frames[firsts] + rng.random(len(firsts)))
    views = [molecules.groups[firsts], np.rint(molecules.focus_nm[firsts] / _FOCUS_STEP_NM)]
    return times.groupby(views).rank(pct=True).between(0.25, 0.75, inclusive="right").to_numpy()


def _read_off(curve: Curve | None) -> tuple[float, str]:
    if curve is None:
        return np.nan, "All rows have the same z."
    period_nm = curve.crossing_nm()
    if period_nm == 0:
        return np.nan, f"The halves agree even at {FINEST_NM:g} nm. Check for repeated rows, and the unit."
    if period_nm == np.inf:
        return np.nan, f"The halves share no detail as fine as {COARSEST_NM / 1e3:.0f} µm. Record more."
    noise = curve.noise_near(period_nm)
    if not curve.crossing_nm(THRESHOLD + noise) < _MOST_SPREAD * curve.crossing_nm(THRESHOLD - noise):
        return np.nan, "The correlation is too noisy to say where it ends. Record more."
    return period_nm, ""
