"""The [hardware] table of rig.toml. Only acquiring needs it, and no scan or calibration keeps it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tetrascope.settings_table import AnyCase, File, Region, Table

Value = Annotated[str, Field(coerce_numbers_to_str=True)]  # Micro-Manager keeps every value as text


class Laser(Table):
    """Powers are in the unit of the power property, be it mW, per cent or the µs of a pulse."""

    device: str
    power_property: str | None = None
    power: float | None = Field(default=None, ge=0)  # by default what the device is set to
    max_power: float | None = Field(default=None, gt=0)
    switch_property: str | None = None  # by default a shutter is opened; anything else is off at power 0
    on: Value = "On"
    off: Value = "Off"

    @model_validator(mode="after")
    def _power_has_a_ceiling(self) -> Self:
        if self.power_property is None and (self.power, self.max_power) != (None, None):
            raise ValueError("power and max_power need power_property, the name of the property to set")
        if self.power_property is not None and self.max_power is None:
            raise ValueError("a laser with a power_property needs max_power, the most that it may be given")
        if self.power is not None and self.max_power is not None and self.power > self.max_power:
            raise ValueError(f"power ({self.power:g}) is above max_power ({self.max_power:g}); lower it")
        if self.on == self.off:
            raise ValueError("on and off must differ")
        return self


class ChannelSetup(Table):
    """What the devices are set to for one channel's frames."""

    presets: dict[str, Value] = {}  # by group
    properties: dict[str, dict[str, Value]] = {}  # by device and name
    lasers: tuple[str, ...] = ()  # a laser that no channel names shines for all
    camera: str | None = None  # one of a Multi Camera's physical cameras


class XYStage(Table):
    device: str | None = None  # by default the configuration's own
    min_x_um: float | None = None
    max_x_um: float | None = None
    min_y_um: float | None = None
    max_y_um: float | None = None
    reach_um: float | None = Field(default=None, gt=0)  # along each axis, from where the rig found the stage
    settle_ms: float = Field(default=300, ge=0, le=60_000)
    tolerance_um: float = Field(default=2, gt=0)
    field_grid: int = Field(default=4, ge=0, le=7)  # places along each side; 0 leaves the stage alone
    field_frames_per_step: int = Field(default=3, ge=1, le=1000)

    @model_validator(mode="after")
    def _limits_are_stated(self) -> Self:
        for axis, low, high in (("x", self.min_x_um, self.max_x_um), ("y", self.min_y_um, self.max_y_um)):
            if low is None or high is None:
                if self.reach_um is None:
                    raise ValueError(
                        "say where the stage may go: give reach_um, or min_x_um, max_x_um, min_y_um "
                        "and max_y_um"
                    )
            elif low >= high:
                raise ValueError(f"min_{axis}_um ({low:g}) must be below max_{axis}_um ({high:g})")
        return self


class Hardware(Table):
    config: File
    adapter_path: File | None = None
    camera: str | None = None  # device labels; by default the configuration's own
    stage: str | None = None
    shutter: str | None = None
    focus_lock: str | None = None  # "" leaves any lock alone
    camera_profile: Annotated[str | None, AnyCase] = None  # by default recognised from the device
    stage_profile: Annotated[str | None, AnyCase] = None
    max_em_gain: float = Field(default=300, ge=1, le=1000)
    timeout_s: float = Field(default=10, gt=0, le=600)
    cooling_timeout_s: float = Field(default=600, ge=0, le=3600)  # 0 images without waiting
    camera_properties: dict[str, Value] = {}
    binning: int | None = Field(default=None, ge=1, le=16)  # by default as the camera is
    region: Region | None = None  # in binned pixels, as Micro-Manager counts them
    without_shutter: Annotated[Literal["refuse", "ask"], AnyCase] = "refuse"  # when dark frames are due
    shutdown_preset: Annotated[Literal["keep_position", "whole", "none"], AnyCase] = "keep_position"
    lasers: dict[str, Laser] = {}
    channels: dict[str, ChannelSetup] = {}
    xy_stage: XYStage | None = None
    draft: bool = False  # `tetrascope init` sets it, until someone has checked its guesses

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.binning is not None and "Binning" in self.camera_properties:
            raise ValueError("the binning is given twice; remove Binning from camera_properties")
        powers = [(each.device, each.power_property) for each in self.lasers.values() if each.power_property]
        if len(set(powers)) < len(powers):
            raise ValueError(
                "two lasers name the same power_property of one device; keep one, with its ceiling"
            )
        for name, channel in self.channels.items():
            if unknown := [laser for laser in channel.lasers if laser not in self.lasers]:
                raise ValueError(
                    f"channel {name} names the laser {unknown[0]}; add [hardware.lasers.{unknown[0]}]"
                )
        return self
