"""Reading and writing rig.toml, and saying in plain words what is wrong with one."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import tomli_w
from pydantic import ValidationError

from tetrascope.errors import InputError
from tetrascope.outputs import claim, write_text
from tetrascope.text import read_text, resolve_path

UNKNOWN = "?"  # what `init` writes where it must not guess
_HEADER = "# Tetrascope's settings for one rig. Paths are relative to this file.\n\n"
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-", "\u200b": ""})
_PATH_KEY = r"""\b((?:file|config|adapter_path|\w+_map)["']?\s*=\s*)"""
_QUOTED_PATH = re.compile(rf'{_PATH_KEY}"([^"\n]*)"', re.IGNORECASE)
_WRITTEN_PATH = re.compile(rf'{_PATH_KEY}(".*")$', re.IGNORECASE | re.MULTILINE)
_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")  # escaped or not; \u00e9 is a letter
_CODE_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)


def read_values(path: Path) -> dict[str, Any]:
    """The file's tables as nested dictionaries, not yet validated."""
    text = _CODE_FENCE.sub("", read_text(path))
    try:
        values = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {_explain_syntax(str(error), text)}") from error
    if not values:
        raise InputError(f"{path} holds no settings. Check the path, or save the file again.")
    return values


def write_values(values: Mapping[str, Any], path: Path, overwrite: bool) -> None:
    """The inverse of `read_values`. A file that is replaced stays whole until the new one is."""
    claim([path], overwrite)
    text = tomli_w.dumps(_with_written_paths(values, path.absolute().parent))
    try:
        write_text(path, _HEADER + _WRITTEN_PATH.sub(_without_separators, text))
    except UnicodeError as error:
        raise InputError(f"Cannot write {path}: a name in it is not text. Rename that file.") from error


def written_path(path: Path, folder: Path) -> str:
    """As a file in `folder` names it: with forward slashes, which Windows takes and TOML does not escape."""
    if PureWindowsPath(path).drive and not path.is_absolute():  # a rig's path, seen from another system
        return str(path)
    path = path.absolute()
    text = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return text if resolve_path(text, folder) == path else path.as_posix()  # "~/a" would mean another file


def _with_written_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_written_paths(item, folder) for key, item in value.items()}
    return written_path(value, folder) if isinstance(value, Path) else value


def explain_problems(error: ValidationError, table_keys: Mapping[str, Collection[str]]) -> str:
    """A line for each wrong key. `table_keys` has the keys that each table takes, by its name."""
    return "\n".join(f"  {_explain(problem, table_keys)}" for problem in error.errors())


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_QUOTED_PATH.sub(_with_slashes, text))
    except tomllib.TOMLDecodeError:  # a word processor's quotes and spaces, perhaps
        return tomllib.loads(_QUOTED_PATH.sub(_with_slashes, text.translate(_TYPOGRAPHY)))


def _with_slashes(match: re.Match[str]) -> str:
    """In TOML, "masks\\new.mat" holds a newline. People mean a Windows path."""
    key, value = match.groups()
    path = _SEPARATOR.sub("/", value)
    if value.startswith("\\\\"):  # a network share
        path = "//" + path.lstrip("/")
    return f'{key}"{path}"'


def _without_separators(match: re.Match[str]) -> str:
    """With each escape written as a number, so that `_with_slashes` leaves the value as it is."""
    key, quoted = match.groups()
    value = tomllib.loads(f"value = {quoted}")["value"]
    value = re.sub(r'[\\"\x00-\x1f\x7f]', lambda letter: f"\\u{ord(letter[0]):04x}", value)
    return f'{key}"{value}"'


def _explain_syntax(error: str, text: str) -> str:
    if text.startswith(("{\\rtf", "PK\x03\x04")):
        return "it is a word processor's document. Save it as plain text."
    at = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
    if re.search("overwrite|twice|Duplicate", error):
        advice = "A key or table is given twice; remove one."
    else:
        advice = "Text needs quotes; numbers need a decimal point, not a comma, and no unit."
    return f"{error}{f', in {line[:80]!r}' if line else ''}. {advice}"


def _explain(problem: Mapping[str, Any], table_keys: Mapping[str, Collection[str]]) -> str:
    where = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{where} is missing; add it."
    if isinstance(problem["input"], str) and problem["input"] == UNKNOWN:
        return f'{where} is still "{UNKNOWN}"; fill it in.'
    if problem["type"] == "extra_forbidden":
        key = str(problem["loc"][-1])
        homes = [table for table, keys in table_keys.items() if key in keys]
        if homes:
            return f"{where} is in the wrong table; it belongs to the {' or '.join(homes)}."
        known = {name for keys in table_keys.values() for name in keys}
        close = difflib.get_close_matches(key, known, n=1)
        return f"{where} is not a setting; " + (f"did you mean {close[0]}?" if close else "remove it.")
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}.".removeprefix(": ")
    return f"{where} = {problem['input']!r}: {problem['msg'].replace('Input should', 'it should')}."
