"""Reading rig.toml, and saying in plain words what is wrong with one."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tetrascope.errors import InputError
from tetrascope.settings import Settings, Table
from tetrascope.text import read_text

_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-", "\u200b": ""})
_QUOTED_PATH = re.compile(r'\b(file|config|adapter_path|\w+_map)(\s*=\s*)"([^"\n]*)"', re.IGNORECASE)


def load_settings(path: Path) -> Settings:
    text = _QUOTED_PATH.sub(_keep_backslashes, read_text(path))
    try:
        values = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and numbers a decimal point, not a comma."
        ) from error
    return validate_settings(values, str(path), path.absolute().parent)


def validate_settings(values: Mapping[str, Any], source: str, folder: Path | None = None) -> Settings:
    """Settings from nested dictionaries. `source` names them in errors; paths are relative to `folder`."""
    try:
        return Settings.model_validate(values, context={"folder": folder} if folder else None)
    except ValidationError as error:
        problems = "\n".join(f"  {_explain(problem)}" for problem in error.errors())
        raise InputError(f"The settings in {source} cannot be used:\n{problems}") from error


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # a word processor's quotes and spaces, perhaps
        return tomllib.loads(text.translate(_TYPOGRAPHY))


def _keep_backslashes(match: re.Match[str]) -> str:
    """In TOML, "masks\\new.mat" holds a newline. People mean a Windows path."""
    key, equals, value = match.groups()
    if "\\\\" in value[1:] or "\\" not in value:  # already escaped
        return match.group()
    return f'{key}{equals}"{value.replace(chr(92), "/")}"'


def _explain(problem: Mapping[str, Any]) -> str:
    where = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{where} is missing; add it."
    if problem["type"] == "extra_forbidden":
        key = str(problem["loc"][-1])
        homes = [table.__name__.lower() for table in Table.__subclasses__() if key in table.model_fields]
        if homes:
            return f"{where} is in the wrong table; it belongs to the {' or '.join(homes)}."
        known = {name for table in Table.__subclasses__() for name in table.model_fields}
        close = difflib.get_close_matches(key, known, n=1)
        return f"{where} is not a setting; " + (f"did you mean {close[0]}?" if close else "remove it.")
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}.".removeprefix(": ")
    return f"{where} = {problem['input']!r}: {problem['msg'].replace('Input should', 'it should')}."


def stored_settings(settings: Settings) -> dict[str, Any]:
    """What a scan or calibration keeps of its settings: all that analysis needs, as JSON."""
    return settings.model_dump(mode="json", exclude={"hardware"}, exclude_none=True)
