"""Simulated sCMOS cameras, with each maker's filters and frame tags. Their noise is the EMCCD's."""

from typing import ClassVar

import numpy as np
from scipy import ndimage

from tetrascope_devices.camera import Emccd


class _Filtering(Emccd):
    FILTERS: ClassVar[dict[str, tuple[str, str]]] = {}  # each one's values for on, as after loading, and off

    def __init__(self) -> None:
        super().__init__()
        self.set_property_value("EMSwitch", "Off")
        for name, choices in self.FILTERS.items():
            self.register_property(name, default_value=choices[0], allowed_values=choices)

    def _image(self, number: int, start_s: float) -> np.ndarray:
        image = super()._image(number, start_s)
        is_on = any(self.get_property_value(name) == on for name, (on, _) in self.FILTERS.items())
        return ndimage.median_filter(image, 3) if is_on else image


class AndorScmos(_Filtering):
    """Simulated camera of the AndorSDK3 adapter."""

    FILTERS: ClassVar = {"SpuriousNoiseFilter": ("On", "Off"), "StaticBlemishCorrection": ("On", "Off")}

    def __init__(self) -> None:
        super().__init__()
        self.register_property("TriggerMode", default_value="Internal (Recommended for fast acquisitions)")

    def _tags(self, number: int, exposed: int, clock_ms: float) -> dict[str, str]:
        return {"Zyla-ImageNumber": str(number), "Zyla-ElapsedTime-ms": f"{clock_ms:.3f} [ms]"}


class PhotometricsScmos(_Filtering):
    """Simulated camera of the PVCAM adapter. A filter's switch is numbered one higher than its heading."""

    FILTERS: ClassVar = dict.fromkeys(("PP  1   ENABLED", "PP 10   ENABLED"), ("Yes", "No"))

    def __init__(self) -> None:
        super().__init__()
        for heading in ("PP  0 DESPECKLE BRIGHT LOW", "PP  9 DENOISING", "PP 14 FRAME SUMMING"):
            self.register_property(heading, default_value="", is_read_only=True)
        self.register_property("PP 15   ENABLED", default_value="Yes", allowed_values=("Yes", "No"))

    def _tags(self, number: int, exposed: int, clock_ms: float) -> dict[str, str]:
        return {"PVCAM-FrameNr": str(exposed + 1)}


class HamamatsuScmos(_Filtering):
    """Simulated camera of the HamamatsuHam adapter."""

    FILTERS: ClassVar = {"DEFECT CORRECT MODE": ("ON", "OFF")}

    def _tags(self, number: int, exposed: int, clock_ms: float) -> dict[str, str]:
        return {}
