"""Settings for analysis alone. Nothing could warn of a placeholder in them, so what is not known is blank."""

from collections.abc import Mapping
from typing import Any

from tetrascope.commissioning.draft_lines import Line, Tables, guess
from tetrascope.settings import MAX_CHANNELS
from tetrascope.settings_file import UNKNOWN

HEADER = f"""\
# Tetrascope's settings for analysing recorded files. Paths are relative to this file.
# Fill in each "{UNKNOWN}" and check the other lines marked CHECK.
# A line that begins with # is optional: remove the # to use it.
"""
_NOMINAL_MAGNIFICATION = 100


def channel_names(stated: Mapping[str, Any]) -> list[str]:
    """The file's own, if they can tell its channels apart."""
    names = [" ".join(name.split()) for name in stated.get("channel_names", ())]
    if not 1 < len(names) <= MAX_CHANNELS:
        return ["main"]
    is_usable = all(map(str.isprintable, names)) and all(names) and len(set(names)) == len(names)
    return names if is_usable else [f"channel{number}" for number in range(1, len(names) + 1)]


def blanked(tables: Tables) -> Tables:
    return {name: list(map(_blank, lines)) for name, lines in tables.items()}


def _blank(line: Line) -> Line:
    if line.key == "range_um":  # only a tetrapod has one
        return line._replace(is_used=False)
    return line._replace(value=UNKNOWN) if line.doubt else line


def with_stated(tables: Tables, stated: Mapping[str, Any]) -> Tables:
    """With what a stack's metadata says in place of the lines for the same keys."""
    lines = []
    if pixel_nm := stated.get("pixel_nm"):
        ratio = f"the stack says {pixel_nm:g} nm in the sample, and only that ratio counts"
        true = "with relay_focal_length_mm, give the true value"
        lines += [
            guess("magnification", _NOMINAL_MAGNIFICATION, f"{ratio}; {true}"),
            guess("pixel_size_um", round(pixel_nm * _NOMINAL_MAGNIFICATION / 1e3, 4), f"{ratio}; {true}"),
        ]
    if (em_gain := stated.get("em_gain", 0)) > 1:
        lines += [Line("kind", "emccd"), Line("em_gain", em_gain, "as the stack says")]
    by_key = {line.key: line for line in lines}
    return tables | {
        name: [by_key.get(old.key, old) for old in tables[name]] for name in ("optics", "camera")
    }
