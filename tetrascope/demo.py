"""A small simulated rig that calibrates in seconds, for the examples in `help()`."""

from functools import cache

from tetrascope.controller import Controller
from tetrascope.settings import Settings
from tetrascope.workflows.calibration import Calibration

_RIG = {
    "optics": {"na": 1.2, "immersion_index": 1.333, "magnification": 100, "relay_focal_length_mm": 100},
    "camera": {"kind": "emccd", "pixel_size_um": 16},
    "stage": {"focus_direction": "toward_sample"},
    "scan": {
        "first_um": 1.2,
        "last_um": -1.2,
        "step_um": 0.2,
        "frames_per_step": 2,
        "exposure_ms": 20,
        "dark_frames": 4,
        "validation_step_um": 0.3,
        "validation_frames_per_step": 2,
        "validation_margin_um": 0.3,
    },
    "channels": {
        "red": {
            "wavelength_nm": 610,
            "mask": {"kind": "tetrapod", "range_um": 2, "levels": 16, "design_wavelength_nm": 660},
            "region": {"x_px": 0, "y_px": 0, "width_px": 36, "height_px": 36},
        }
    },
}


def rig() -> Settings:
    """One channel, "red", with a 2 µm tetrapod. When simulated, it sees one bead."""
    return Settings.model_validate(_RIG)


@cache
def calibration() -> Calibration:
    """Of `Controller.simulated(rig())`."""
    with Controller.simulated(rig()) as scope:
        return scope.calibrate(model="paper")
