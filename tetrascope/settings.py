"""rig.toml as frozen, validated objects. docs/settings.md describes every key."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from tetrascope.errors import InputError
from tetrascope.settings_file import explain_problems, read_values, write_values
from tetrascope.settings_hardware import Hardware
from tetrascope.settings_table import AnyCase, File, Region, Table, fold_case
from tetrascope.text import file_name

MAX_SCAN_PLANES = 2001
MAX_CHANNELS = 4
SIDE_BY_SIDE = "channels_side_by_side"  # in a movie's metadata: the colours in each frame, from the left


class Optics(Table):
    na: float = Field(ge=0.1, le=1.7)
    immersion_index: float = Field(ge=1, le=1.9)
    sample_index: float | None = Field(default=None, ge=1, le=1.9)
    magnification: float = Field(ge=2, le=1000)
    relay_focal_length_mm: float | None = Field(default=None, ge=10, le=2000)
    bead_diameter_nm: float = Field(default=0, ge=0, le=1000)  # 0: not known
    polarizer_deg: float | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _aperture_is_possible(self) -> Self:
        if self.na >= self.immersion_index:
            raise ValueError(f"na ({self.na}) must be below immersion_index ({self.immersion_index})")
        return self

    @property
    def pupil_radius_um(self) -> float | None:
        """The pupil's radius in the mask's plane, by the sine condition (the paper's section 2.1)."""
        if self.relay_focal_length_mm is None:
            return None
        return 1e3 * self.relay_focal_length_mm * self.na / math.sqrt(self.magnification**2 - self.na**2)


class Camera(Table):
    pixel_size_um: float = Field(ge=0.5, le=200)
    kind: Annotated[Literal["emccd", "scmos", "ccd"] | None, AnyCase] = None
    em_gain: float | None = Field(default=None, ge=0, le=5000)  # 0 and 1 both mean no multiplication
    offset_adu: float | None = None
    adu_per_photon: float | None = Field(default=None, gt=0)
    read_noise_adu: float | None = Field(default=None, ge=0)
    saturation_adu: float | None = Field(default=None, gt=0)
    offset_map: File | None = None
    gain_map: File | None = None
    variance_map: File | None = None


class Stage(Table):
    focus_direction: Annotated[Literal["toward_sample", "away_from_sample"], AnyCase]
    min_um: float | None = None
    max_um: float | None = None
    settle_ms: float = Field(default=100, ge=0, le=10_000)
    tolerance_um: float = Field(default=0.05, gt=0)

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.min_um is not None and self.max_um is not None and self.min_um >= self.max_um:
            raise ValueError(f"min_um ({self.min_um}) must be below max_um ({self.max_um})")
        return self

    @property
    def z_per_stage(self) -> int:
        """How a fixed bead's z changes as the stage value rises."""
        return -1 if self.focus_direction == "toward_sample" else 1


class Scan(Table):
    """Positions are stage values relative to the focus."""

    first_um: float = Field(default=3.5, ge=-50, le=50)
    last_um: float = Field(default=-3.5, ge=-50, le=50)
    step_um: float = Field(default=0.25, gt=0)
    frames_per_step: int = Field(default=20, ge=1, le=1000)
    exposure_ms: float = Field(default=50, gt=0, le=60_000)
    dark_frames: int = Field(default=20, ge=0, le=10_000)
    validation_step_um: float = Field(default=0.1, gt=0)
    validation_frames_per_step: int = Field(default=20, ge=0, le=1000)  # 0 leaves the validation scan out
    validation_margin_um: float = Field(
        default=0.5, ge=0
    )  # the validation scan stops this far inside each end
    autofocus: bool = True
    auto_exposure: bool = True

    @model_validator(mode="after")
    def _planes_fit(self) -> Self:
        span_um = abs(self.last_um - self.first_um)
        if span_um / self.step_um < 4 - 1e-9:
            raise ValueError("first_um to last_um must span at least four steps of step_um")
        if span_um / min(self.step_um, self.validation_step_um) >= MAX_SCAN_PLANES:
            raise ValueError(f"a scan can have at most {MAX_SCAN_PLANES} planes; use larger steps")
        if self.validation_frames_per_step and 2 * self.validation_margin_um >= span_um:
            raise ValueError("validation_margin_um leaves nothing of the scan; make it smaller")
        return self

    @property
    def planes_um(self) -> list[float]:
        return self._planes_um(self.step_um, 0)

    @property
    def validation_planes_um(self) -> list[float]:
        if not self.validation_frames_per_step:
            return []
        return self._planes_um(self.validation_step_um, self.validation_margin_um)

    def _planes_um(self, step_um: float, margin_um: float) -> list[float]:
        sign = math.copysign(1, self.last_um - self.first_um)
        steps = int((abs(self.last_um - self.first_um) - 2 * margin_um) / step_um + 1e-6)
        return [round(self.first_um + sign * (margin_um + i * step_um), 9) for i in range(steps + 1)]


class Analysis(Table):
    max_beads: int = Field(default=30, ge=1, le=50)
    max_iterations: int = Field(default=40, ge=1, le=1000)  # for each stage of the retrieval


_QUARTZ_KEYS = {"levels", "design_wavelength_nm", "index", "diameter_mm"}
_FILE_KEYS = {"file", "variable", "pixel_size_um"}
_MASK_KEYS = {  # kind: (required, optional)
    "none": (set[str](), set[str]()),
    "tetrapod": (set(), {"range_um", *_QUARTZ_KEYS}),
    "double-helix": (set(), set()),
    "astigmatic": (set(), set()),
    "phase": ({"file"}, {"design_wavelength_nm", *_FILE_KEYS}),
    "height": ({"file"}, {"unit", "index", *_FILE_KEYS}),
}


def mask_keys(kind: str) -> set[str]:
    """The keys that a mask of this kind takes."""
    return {"kind"}.union(*_MASK_KEYS.get(kind, ()))


class Mask(Table):
    kind: Annotated[Literal["tetrapod", "double-helix", "astigmatic", "none", "height", "phase"], AnyCase]
    range_um: float | None = Field(default=None, ge=0.5, le=40)
    file: File | None = None
    variable: str | None = None
    pixel_size_um: float | None = Field(
        default=None, gt=0
    )  # without it, the array is the square that bounds the pupil
    unit: Annotated[Literal["m", "mm", "um", "µm", "nm"] | None, AnyCase] = None
    index: float | None = Field(default=None, gt=1, le=4)
    design_wavelength_nm: float | None = Field(default=None, ge=200, le=2500)
    levels: int | None = Field(default=None, ge=2, le=65536)
    diameter_mm: float | None = Field(default=None, gt=0, le=100)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        required, optional = _MASK_KEYS[self.kind]
        given = {key for key, value in self if value is not None} - {"kind"}
        if missing := required - given:
            raise ValueError(f'a mask of kind "{self.kind}" needs {", ".join(sorted(missing))}')
        if extra := given - required - optional:
            raise ValueError(f'a mask of kind "{self.kind}" takes no {", ".join(sorted(extra))}; remove it')
        return self


class Channel(Table):
    wavelength_nm: float = Field(ge=200, le=2500)
    bandwidth_nm: float = Field(default=0, ge=0, le=300)
    mask: Mask
    region: Region | None = None
    # What brings this channel's image into the first channel's orientation, applied in this order.
    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False
    _tile: tuple[int, int] = PrivateAttr((0, 1))

    @property
    def tile(self) -> tuple[int, int]:
        """Colours taken in turn lie side by side in one frame: which this is, from 0, and of how many."""
        return self._tile

    @model_validator(mode="before")
    @classmethod
    def _band_as_two_wavelengths(cls, values: Any) -> Any:
        values = (
            {fold_case(key): value for key, value in values.items()} if isinstance(values, dict) else values
        )
        band = values.get("wavelength_nm") if isinstance(values, dict) else None
        if not isinstance(band, list):
            return values
        if len(band) != 2 or "bandwidth_nm" in values or not all(isinstance(v, int | float) for v in band):
            raise ValueError("give a band as wavelength_nm = [shortest, longest], with no bandwidth_nm")
        return values | {"wavelength_nm": sum(band) / 2, "bandwidth_nm": abs(band[1] - band[0])}


class Settings(Table):
    """A rig's description, checked and frozen. `Settings.load` reads one from a rig.toml.

    Each parameter is a table of that file, as a dictionary. docs/settings.md gives every key, whose name
    ends in its unit.

    Parameters
    ----------
    optics
        The objective, the magnification and the sample's refractive index.
    camera
        The pixel's size in µm, and what is known of the gain, offset and noise.
    stage
        The focus stage's direction, and its limits in µm.
    channels
        One to four by name, each with its wavelength in nm and its mask.
    hardware
        The Micro-Manager configuration. Only acquiring needs it.
    scan
        The calibration scan's planes in µm, and its exposure in ms.
    analysis
        Limits on the retrieval's beads and iterations.

    Raises
    ------
    ValueError
        If a key is missing, unknown or out of range.

    Examples
    --------
    >>> import tetrascope
    >>> settings = tetrascope.Settings(
    ...     optics={"na": 1.4, "immersion_index": 1.518, "magnification": 100},
    ...     camera={"pixel_size_um": 11},
    ...     stage={"focus_direction": "toward_sample"},
    ...     channels={"red": {"wavelength_nm": 610, "mask": {"kind": "tetrapod"}}},
    ... )
    >>> settings.pixel_nm, settings.channel_name()
    (110.0, 'red')
    """

    optics: Optics
    camera: Camera
    stage: Stage
    channels: dict[str, Channel] = Field(min_length=1, max_length=MAX_CHANNELS)
    hardware: Hardware | None = None
    scan: Scan = Scan()
    analysis: Analysis = Analysis()

    @classmethod
    def load(cls, path: str | Path) -> "Settings":
        """Read a rig.toml, however an editor saved it.

        Parameters
        ----------
        path
            The file. Paths in it are relative to its folder.

        Returns
        -------
        Settings

        Raises
        ------
        InputError
            If the file cannot be read or used. The text names each wrong key.

        Examples
        --------
        >>> import pathlib, tetrascope
        >>> _ = pathlib.Path("example.toml").write_text('''
        ... optics = { na = 1.4, immersion_index = 1.518, magnification = 100 }
        ... camera = { pixel_size_um = 11 }
        ... stage = { focus_direction = "toward_sample" }
        ... channels.red = { wavelength_nm = 610, mask = { kind = "tetrapod" } }
        ... ''')
        >>> tetrascope.Settings.load("example.toml").optics.na
        1.4
        """
        path = Path(path)
        return validate_settings(read_values(path), str(path), path.absolute().parent)

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a rig.toml that `Settings.load` reads back as these settings.

        Parameters
        ----------
        path
            The file. Files inside its folder are named relative to it, and others by their whole path.
        overwrite
            Replace a file that exists. Its comments are not kept.

        Raises
        ------
        InputError
            If the file exists, or its folder may not be written to.
        RigError
            If the disk is full, or another program holds the file.

        Examples
        --------
        >>> from tetrascope import Settings, demo
        >>> demo.rig().save("rig.toml")
        >>> Settings.load("rig.toml") == demo.rig()
        True
        """
        write_values(given_values(self), Path(path), overwrite)

    @property
    def pixel_nm(self) -> float:
        """The width of the camera's pixel in the sample, in nm."""
        return 1e3 * _binned_pixel_um(self) / self.optics.magnification

    def channel_name(self, name: str | None = None) -> str:
        """The name of one channel, checked.

        Parameters
        ----------
        name
            A key of `channels`. It may be left out if there is only one.

        Returns
        -------
        str

        Raises
        ------
        InputError
            If there is no such channel, or there are several and none is named.
        """
        if name in self.channels or (name is None and len(self.channels) == 1):
            return name or next(iter(self.channels))
        raise InputError(f"Name one of the channels: {', '.join(self.channels)}.")

    @field_validator("channels")
    @classmethod
    def _split_view_or_in_turn(cls, channels: dict[str, Channel]) -> dict[str, Channel]:
        lacking = [name for name, channel in channels.items() if channel.region is None]
        if 0 < len(lacking) < len(channels):
            raise ValueError(f"in a split view each channel needs a region; add one to channels.{lacking[0]}")
        placed = {name: channel.model_copy() for name, channel in channels.items()}
        for index, channel in enumerate(placed.values()):
            channel._tile = (index, len(channels)) if lacking else (0, 1)
        return placed

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if not 20 <= self.pixel_nm <= 1000:
            raise ValueError(
                f"camera.pixel_size_um and optics.magnification give {self.pixel_nm:.3g} nm pixels in the "
                "sample, outside 20 to 1000 nm; pixel_size_um is the sensor's own pixel"
            )
        for name, channel in self.channels.items():
            if (channel.mask.pixel_size_um or channel.mask.diameter_mm) and not self.optics.pupil_radius_um:
                raise ValueError(
                    f"the mask of channel {name} has a physical size: give optics.relay_focal_length_mm"
                )
        for name in self.hardware.channels if self.hardware else ():
            if name not in self.channels:
                raise ValueError(f"hardware.channels.{name} is not one of the channels; correct its name")
        return self


def _binned_pixel_um(settings: Settings) -> float:
    return settings.camera.pixel_size_um * ((settings.hardware and settings.hardware.binning) or 1)


def tile_count(settings: Settings) -> int:
    """How many camera images lie side by side in a frame: one, unless colours are taken in turn."""
    return next(iter(settings.channels.values())).tile[1]


def validate_settings(values: Mapping[str, Any], source: str, folder: Path | None = None) -> Settings:
    """Settings from nested dictionaries. `source` names them in errors; paths are relative to `folder`."""
    try:
        return Settings.model_validate(values, context={"folder": folder} if folder else None)
    except ValidationError as error:
        table_keys = {table.__name__.lower(): table.model_fields for table in Table.__subclasses__()}
        problems = explain_problems(error, table_keys)
        raise InputError(f"The settings in {source} cannot be used:\n{problems}") from error


def given_values(settings: Settings) -> dict[str, Any]:
    """As nested dictionaries, without the keys that were left to their defaults."""
    return settings.model_dump(exclude_unset=True, exclude_none=True)


def stored_settings(settings: Settings) -> dict[str, Any]:
    """What a scan or calibration keeps of its settings: all that analysis needs, as JSON."""
    stored = settings.model_dump(mode="json", exclude={"hardware"}, exclude_none=True)
    stored["camera"]["pixel_size_um"] = _binned_pixel_um(settings)
    return stored


def described_settings(settings: Settings) -> dict[str, Any]:
    """The stored settings, for others to read: a file has only its name, as its folder may name the user."""
    # As they load again, so that a saved calibration is described the same to the letter.
    stored = stored_settings(Settings.model_validate(stored_settings(settings)))
    for table in (stored["camera"], *(channel["mask"] for channel in stored["channels"].values())):
        table |= {key: file_name(path) for key, path in table.items() if key.endswith(("file", "_map"))}
    return stored
