"""The lines of a drafted rig.toml, and the four things that one can be."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

from tetrascope.settings_file import UNKNOWN

_BARE_KEY = re.compile("[A-Za-z0-9_-]+")


class Line(NamedTuple):
    """As it stands, a fact."""

    key: str
    value: object  # for an unused line, an example
    comment: str = ""
    doubt: bool = False
    is_used: bool = True

    def __str__(self) -> str:
        comment = f"  # {'CHECK: ' if self.doubt else ''}{self.comment}" if self.comment else ""
        return f"{'' if self.is_used else '# '}{self.key} = {_toml(self.value)}{comment}"

    @property
    def summary(self) -> str:
        if not self.is_used:
            return f"(not in use) {self.comment}"
        return self.comment if self.value == UNKNOWN else f"{self.value}: {self.comment}"


Tables = dict[str, list[Line]]


def guess(key: str, value: object, reason: str) -> Line:
    return Line(key, value, reason, doubt=True)


def proposal(key: str, value: object, reason: str) -> Line:
    """A guess that would switch or move something, and so waits for the user to remove its #."""
    return Line(key, value, reason, doubt=True, is_used=False)


def optional(key: str, example: object, comment: str = "") -> Line:
    return Line(key, example, comment, is_used=False)


def toml_key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _toml(name)


def as_toml(tables: Tables) -> str:
    return "\n\n".join("\n".join([f"[{name}]", *map(str, lines)]) for name, lines in tables.items()) + "\n"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)  # these are valid TOML too
