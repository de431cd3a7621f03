"""What all tables of rig.toml share: keys in any case, paths from the file's folder, no unknown key."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from tetrascope.text import resolve_path


def _relative_to_settings(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and info.context:
        return resolve_path(value, info.context["folder"])
    return value


def fold_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


File = Annotated[Path, BeforeValidator(_relative_to_settings)]
AnyCase = BeforeValidator(fold_case)


class Table(BaseModel):
    """One table of the settings file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        folded = {fold_case(key): value for key, value in values.items()}
        if len(folded) < len(values):
            raise ValueError("a key is given twice, in different letter case; remove one")
        for key, value in folded.items():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and field.annotation is not bool:
                raise ValueError(f"{key} cannot be true or false; give it a value")
        return folded


class Region(Table):
    """A rectangle of a frame or of the sensor, in pixels from its corner."""

    LEAST_PX: ClassVar[int] = 8
    x_px: int = Field(ge=0)
    y_px: int = Field(ge=0)
    width_px: int = Field(ge=LEAST_PX)
    height_px: int = Field(ge=LEAST_PX)
