"""What the optics form asks for, and what it calls each key of rig.toml."""

from collections.abc import Mapping
from typing import NamedTuple

MEDIA = {"oil": "1.518", "silicone": "1.406", "glycerol": "1.47", "water": "1.333"}  # refractive indices
_ESTIMATED = "estimated from the scan"
_NO_OR_YES = {"": "no", "True": "yes"}


class Field(NamedTuple):
    name: str
    unit: str = ""
    blank: str = ""  # shown while it is empty: where to find the value, or what happens without it
    is_required: bool = False
    choices: Mapping[str, str] | None = None  # the words for each value; "" is none
    is_text: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


# By each key's place in rig.toml.
MICROSCOPE = {
    "optics.na": Field("NA", "", "as written on the objective", True),
    "optics.immersion_index": Field("Immersion", "", "oil, silicone, water, or its index", True),
    "optics.sample_index": Field("Sample medium", "", "water, glycerol, oil, or its index", True),
    "optics.magnification": Field("Magnification", "", "from the sample to the camera", True),
    "camera.pixel_size_um": Field("Camera pixel", "µm", "on the sensor, times any binning", True),
    "stage.focus_direction": Field(
        "The focus moves",
        is_required=True,
        choices={
            "": "",
            "toward_sample": "into the sample as the stage value rises",
            "away_from_sample": "out of the sample as the stage value rises",
        },
    ),
    "optics.relay_focal_length_mm": Field("Relay focal length", "mm", "needed only with a map's pixel"),
}
CAMERA = {
    "camera.kind": Field(
        "Camera kind",
        choices={"": "not known: photon counts may be off", "emccd": "EMCCD", "scmos": "sCMOS", "ccd": "CCD"},
    ),
    "camera.offset_adu": Field("Offset", "ADU", _ESTIMATED),
    "camera.adu_per_photon": Field("Gain", "ADU per photon", _ESTIMATED),
    "camera.em_gain": Field("EM gain", "", "not known"),
    "camera.read_noise_adu": Field("Read noise", "ADU", _ESTIMATED),
    "optics.bead_diameter_nm": Field("Bead diameter", "nm", f"its blur is {_ESTIMATED}"),
}
# By each key's place in a channel's table.
LIGHT = {
    "wavelength_nm": Field("Wavelength", "nm", "of the emission, after the filters", True),
    "mask.kind": Field(
        "Mask",
        is_required=True,
        choices={
            "": "",
            "tetrapod": "tetrapod",
            "double-helix": "double helix",
            "astigmatic": "astigmatic (cylindrical lens)",
            "none": "none",
            "phase": "a map of its phase, in radians",
            "height": "a map of its thickness",
        },
    ),
    "mask.range_um": Field("Range", "µm", "searched for, around 6"),
    "mask.file": Field("Map file", "", ".mat, .npy or TIFF", True, is_text=True),
    "mask.pixel_size_um": Field("Map pixel", "µm", "blank if the map just spans the pupil"),
    "mask.unit": Field("Thickness unit", choices={"": "m", "mm": "mm", "um": "µm", "nm": "nm"}),
    "mask.index": Field("Material's index", "", "that of quartz, 1.4585"),
    "mask.variable": Field("Array's name", "", "only if a .mat file holds several", is_text=True),
}
PLACE = {
    "name": Field("Channel's name", "", "such as red", True, is_text=True),
    "region.x_px": Field("Region's left", "px", "all blank: the whole frame"),
    "region.y_px": Field("Region's top", "px"),
    "region.width_px": Field("Region's width", "px"),
    "region.height_px": Field("Region's height", "px"),
    "transpose": Field("Swap x and y", choices=_NO_OR_YES),
    "flip_x": Field("Then mirror x", choices=_NO_OR_YES),
    "flip_y": Field("Then mirror y", choices=_NO_OR_YES),
}
RIG, CHANNEL = MICROSCOPE | CAMERA, LIGHT | PLACE
