"""Between the analysis's classes and the stored records. A class that changes is reconciled here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.polynomial import Chebyshev

from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.validation.bias import Bias
from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.io.calibration_schema import FIELDS, SETTINGS, Record
from tetrascope.optics.field import FieldVariation
from tetrascope.optics.masks import PhaseMask
from tetrascope.optics.microscope import Microscope
from tetrascope.optics.pupil import Pupil
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.spline import PsfSpline
from tetrascope.roi import Roi
from tetrascope.settings import Settings, stored_settings, validate_settings


@dataclass(frozen=True)
class Binding:
    """How a class is stored. By default each stored field is the attribute and the argument of that name."""

    cls: type
    getters: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # for fields that are not
    build: Callable[..., Any] | None = None  # takes the stored fields by name, in place of `cls`

    def stored(self, instance: Any, name: str) -> Any:
        return self.getters[name](instance) if name in self.getters else getattr(instance, name)


# The only classes that a file can bring to life.
BINDINGS = {
    "calibration": Binding(CalibrationRecord),
    "channel": Binding(ChannelCalibration),
    "roi": Binding(Roi),
    "variation": Binding(FieldVariation),
    "microscope": Binding(Microscope),
    "mask": Binding(PhaseMask),
    "pupil": Binding(Pupil),
    "spline": Binding(PsfSpline),
    "bias": Binding(Bias),
    "chebyshev": Binding(
        Chebyshev, {"coef": lambda curve: curve.coef.tolist(), "domain": lambda curve: curve.domain.tolist()}
    ),
    "camera": Binding(CameraModel),
    "finding": Binding(Finding),
    "gallery": Binding(Gallery),
    "staircase": Binding(Staircase),
}


def to_records(value: Any) -> Any:
    """With every object of the analysis replaced by its record."""
    if isinstance(value, Settings):
        return Record(SETTINGS, stored_settings(value))
    for kind, binding in BINDINGS.items():
        if isinstance(value, binding.cls):
            return Record(kind, {name: to_records(binding.stored(value, name)) for name in FIELDS[kind]})
    return _map_items(to_records, value)


def from_records(value: Any) -> Any:
    """The inverse of `to_records`, for records of the present version."""
    if not isinstance(value, Record):
        return _map_items(from_records, value)
    if value.kind == SETTINGS:
        return validate_settings(value.fields, "the calibration")
    binding = BINDINGS[value.kind]
    return (binding.build or binding.cls)(**from_records(value.checked().fields))


def _map_items(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: convert(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(convert, value))
    return list(map(convert, value)) if isinstance(value, list) else value
