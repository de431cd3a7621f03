"""The stored calibration format: its records, their fields, and the way from each version to the next.

Nothing here names a class of the analysis; `calibration_mapping` connects the two. To change what is
stored, change FIELDS, raise VERSION and add a migration.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FORMAT, VERSION = "tetrascope-calibration", 2
# Each kind of record, with its fields in the order written. Settings are stored under the keys of rig.toml.
FIELDS = {
    "calibration": ("settings", "channels", "middle_stage_um", "acquisition", "rois"),
    "roi": ("shape", "origin_px"),
    "channel": (
        "pupil", "spline", "bias", "camera", "misfit", "zernike_error_rad", "mask_shift_error", "findings",
        "details", "gallery", "staircase", "bias_points_nm", "registration", "field", "beads_px",
    ),
    "variation": ("centre_px", "scale_px", "coefficients"),
    "microscope": (
        "na", "immersion_index", "sample_index", "wavelength_nm", "pixel_nm", "bandwidth_nm", "polarizer_deg",
        "pupil_radius_um",
    ),
    "mask": ("phase_rad", "pitch", "wavelength_nm", "known", "stepped"),
    "pupil": (
        "microscope", "mask", "zernike_rad", "mask_shift", "mask_rotation_rad", "mask_scale", "aperture_na",
        "log_amplitude", "focus_um", "z_scale", "blur_um2", "residual", "vectorial", "height_um",
        "chief_ray",
    ),
    "spline": ("knots", "wings", "first_z_nm", "step_z_nm", "pixel_nm"),
    "bias": ("curves_nm",),
    "chebyshev": ("coef", "domain"),
    "camera": (
        "offset_adu", "adu_per_photon", "read_noise_adu", "excess_noise", "saturation_adu", "spike_ratio",
        "sources", "corner_px",
    ),
    "finding": ("level", "code", "problem", "advice"),
    "gallery": ("z_um", "measured", "retrieved", "theoretical"),
    "staircase": ("fits", "plane", "true_nm", "time_s", "holds_depth"),
}  # fmt: skip
SETTINGS = "settings"  # the one record whose content is plain JSON


@dataclass(frozen=True, eq=False)
class Record:
    """One stored object. Its values are JSON's own, tuples, arrays and further records."""

    kind: str
    fields: dict[str, Any]

    def checked(self) -> "Record":
        """Raises ValueError unless it has exactly the fields of the present version."""
        if wrong := self.fields.keys() ^ set(FIELDS[self.kind]):
            raise ValueError(f"its {self.kind} lacks or should not have {', '.join(sorted(wrong))}")
        return self


def _having(record: Record, **fields: Any) -> Record:
    return Record(record.kind, record.fields | fields)


def _with_origins_and_field(calibration: Record) -> Record:
    """Version 1 had one pupil for a channel, and did not keep where its scans lay on the sensor."""
    channels = {
        name: _having(
            channel,
            field=None,
            beads_px=np.zeros((0, 2)),
            pupil=_having(channel.fields["pupil"], chief_ray=np.zeros(2)),
            staircase=_having(channel.fields["staircase"], holds_depth=True),
            camera=_having(channel.fields["camera"], corner_px=(0, 0)),
        )
        for name, channel in calibration.fields["channels"].items()
    }
    return _having(calibration, channels=channels, rois=())


# MIGRATIONS[n] turns the "calibration" record of version n into that of version n + 1.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _with_origins_and_field}


def migrated(calibration: Record, version: int) -> Record:
    """A calibration that was stored in `version`, as the present version would store it."""
    for older in range(version, VERSION):
        calibration = MIGRATIONS[older](calibration)
    return calibration


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """As JSON, with the arrays moved to `arrays`. What JSON has no word for becomes `{kind: content}`."""
    if isinstance(value, Record):
        if value.kind == SETTINGS:
            return {SETTINGS: value.fields}
        return {value.kind: {name: encode(item, arrays) for name, item in value.fields.items()}}
    if isinstance(value, np.ndarray):
        arrays[key := f"array_{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, dict):
        return encode(Record("dict", value), arrays)
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`, for every version."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if kind == "tuple":
        return tuple(decode(content, arrays))
    if kind == SETTINGS:
        return Record(SETTINGS, content)
    fields = {name: decode(item, arrays) for name, item in content.items()}
    return fields if kind == "dict" else Record(kind, fields)
