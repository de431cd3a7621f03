"""The lengths and axes that other programs' files state, and how far to believe them."""

import math
from collections.abc import Sequence
from typing import Any

from tetrascope.io.movies.source import FrameLabels

_UNITS_UM = (
    {"m": 1e6, "cm": 1e4, "mm": 1e3, "nm": 1e-3, "pm": 1e-6}
    | dict.fromkeys(("µm", "μm", "um", "micron", "microns", "micrometer", "\\u00b5m"), 1.0)
    | {"meter": 1e6, "millimeter": 1e3, "nanometer": 1e-3}
)
# Exactly 1 µm is what programs write when they do not know, and more is usually the sensor's own pixel.
_LEAST_PIXEL_NM, _UNKNOWN_PIXEL_NM = 10, 1000


def number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def length_um(value: object, unit: object) -> float | None:
    """None unless both are known: "pixel" and OME's "reference frame" are not lengths."""
    length, unit_um = number(value), _UNITS_UM.get(str(unit).lower())
    return None if length is None or unit_um is None else length * unit_um


def pixel_metadata(pixel_um: float | None) -> dict[str, Any]:
    pixel_nm = round(1e3 * (pixel_um or 0), 3)
    return {"pixel_nm": pixel_nm} if _LEAST_PIXEL_NM <= pixel_nm < _UNKNOWN_PIXEL_NM else {}


def camera_metadata(exposure_ms: object = None, em_gain: object = None) -> dict[str, Any]:
    """A gain of 1 or less is what programs write for a camera that does not multiply."""
    stated = {"exposure_ms": (number(exposure_ms) or 0, 0), "em_gain": (number(em_gain) or 0, 1)}
    return {key: round(value, 6) for key, (value, least) in stated.items() if value > least}


def origin_metadata(roi_px: Sequence[object], frame_shape: Sequence[int]) -> dict[str, Any]:
    """From x, y, width and height in binned pixels. Frames of another size were cropped since."""
    values = [value for value in map(number, roi_px) if value is not None and value >= 0]
    is_true = len(values) == len(roi_px) == 4 and values[2:] == list(frame_shape[::-1])
    return {"origin_px": [int(values[0]), int(values[1])]} if is_true else {}


def channel_metadata(names: object) -> dict[str, Any]:
    """Only names that tell several channels apart."""
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        return {}
    return {"channel_names": names} if 1 < len(set(names)) == len(names) else {}


def unsigned_step_doubt(header: str, step: float, unit: object) -> str:
    if (step_um := length_um(step, unit)) is None:
        return f"Its {header} header gives a spacing of {step:g}, but no unit of length and no direction."
    return f"Its {header} header gives a step of {abs(step_um):g} µm, but not which way the stage moved."


def grid_labels(index: int, axes: str, sizes: Sequence[int]) -> FrameLabels:
    """For a frame in a grid whose axes are named by tifffile's letters, the slowest first.

    Axes of one letter count as one.
    """
    at: dict[str, int] = {}
    counted: dict[str, int] = {}
    for axis, size in zip(axes[::-1], sizes[::-1], strict=True):
        index, place = divmod(index, max(size, 1))
        at[axis] = at.get(axis, 0) + place * counted.get(axis, 1)
        counted[axis] = counted.get(axis, 1) * size
    return FrameLabels(
        channel=at.get("C", at.get("S")), position=at.get("R", at.get("M")), z_index=at.get("Z")
    )
