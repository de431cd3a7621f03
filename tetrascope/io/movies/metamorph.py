"""What a MetaMorph .stk says of its planes. It is a TIFF that lists only the first."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tetrascope.frames import FrameInfo
from tetrascope.io.movies.header_values import length_um, pixel_metadata, unsigned_step_doubt
from tetrascope.io.movies.source import FrameLabels


def read_stk(header: dict[str, Any], count: int) -> tuple[Callable[[int], FrameLabels], dict[str, Any]]:
    """The labels of each plane and the movie's metadata, from tifffile's `stk_metadata`."""
    unit = header.get("CalibrationUnits")
    metadata = (
        pixel_metadata(length_um(header.get("XCalibration"), unit))
        if header.get("SpatialCalibration")
        else {}
    )
    if (steps := _each(header, "ZDistance", count)) is not None and 0 < steps[0] < np.inf:
        metadata["z_doubt"] = unsigned_step_doubt("MetaMorph", steps[0], unit)
    times_s = positions_um = None
    if (dates := _each(header, "DatetimeCreated", count)) is not None and (dates != dates[0]).any():
        times_s = ((dates - dates[0]) / np.timedelta64(1, "s")).tolist()
    is_valid, z_um = _each(header, "AbsoluteZValid", count), _each(header, "AbsoluteZ", count)
    if is_valid is not None and z_um is not None and is_valid.all() and np.isfinite(z_um).all():
        positions_um = z_um.tolist()

    def labels(index: int) -> FrameLabels:
        time_s, stage_um = (values[index] if values else None for values in (times_s, positions_um))
        return FrameLabels(FrameInfo(time_s=time_s, stage_um=stage_um))

    return labels, metadata


def _each(header: dict[str, Any], key: str, count: int) -> np.ndarray | None:
    values = header.get(key)
    return values if isinstance(values, np.ndarray) and values.ndim == 1 and len(values) >= count else None
