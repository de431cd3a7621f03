"""The field in the terms that people read: maps of what changes most."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.optics.zernike import FIRST_MODE, mode_name

_SAMPLES = 48  # along each side of a map
_MARGIN = 0.1  # around the beads, of their span
_LEAST_MARGIN_PX = 20


@dataclass(frozen=True, eq=False)
class FieldMap:
    title: str
    values: np.ndarray  # `[y, x]` over `extent_px`, less the value at the first bead


def extent_px(channel: ChannelCalibration) -> np.ndarray:
    """`[(lowest, highest), (x, y)]` around all the beads that were looked at."""
    places_px = np.array([(bead["x_px"], bead["y_px"]) for bead in channel.details["beads"]])
    margin_px = max(_MARGIN * np.ptp(places_px, axis=0).max(), _LEAST_MARGIN_PX)
    return np.array([places_px.min(axis=0) - margin_px, places_px.max(axis=0) + margin_px])


def largest_maps(channel: ChannelCalibration, count: int) -> list[FieldMap]:
    """The mask's slide and the curvature, if there are any, and then the Zernike modes that change most."""
    if not (field := channel.field):
        return []
    low_px, high_px = extent_px(channel)
    places_px = low_px + (np.indices((_SAMPLES, _SAMPLES)).T + 0.5) / _SAMPLES * (high_px - low_px)
    changes, maps = {name: field.change(name, places_px) for name in field.coefficients}, []
    if "mask_shift" in changes:
        maps.append(
            FieldMap(
                "Mask's slide (% of the pupil's radius)", 100 * np.linalg.norm(changes["mask_shift"], axis=2)
            )
        )
    if "focus_um" in changes:
        maps.append(FieldMap("Field curvature (nm)", 1e3 * changes["focus_um"][..., 0]))
    modes_rad = changes.get("zernike_rad", np.zeros((1, 1, 0)))
    for index in np.argsort(-modes_rad.std(axis=(0, 1))).tolist():
        noll = FIRST_MODE + index
        maps.append(FieldMap(f"Noll {noll}, {mode_name(noll)} (rad)", modes_rad[..., index]))
    return maps[:count]
