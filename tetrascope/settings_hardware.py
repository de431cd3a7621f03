"""The [hardware] table of rig.toml. Only acquiring needs it, and no scan or calibration keeps it."""

from typing import Annotated

from pydantic import Field

from tetrascope.settings_table import AnyCase, File, Table


class Hardware(Table):
    config: File
    adapter_path: File | None = None
    camera: str | None = None  # device labels; by default the configuration's own
    stage: str | None = None
    shutter: str | None = None
    camera_profile: Annotated[str | None, AnyCase] = None  # by default recognised from the device
    stage_profile: Annotated[str | None, AnyCase] = None
    max_em_gain: float = Field(default=300, ge=1, le=1000)
    timeout_s: float = Field(default=10, gt=0, le=600)
    cooling_timeout_s: float = Field(default=600, ge=0, le=3600)  # 0 images without waiting
    camera_properties: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = {}
    draft: bool = False  # `tetrascope init` sets it, until someone has checked its guesses
