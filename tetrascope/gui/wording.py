"""The library's advice in the window's words: its controls in place of the command line's flags.

The library words its advice in a few fixed ways, so that a short table can turn it:

- an option with a value: "give --flag 3", "with --flag N", "check --flag", "leave --flag out";
- a switch: "pass --flag";
- what only a script needs: "(name=value in Python)".

A flag counts only after such words, so a file whose name holds one keeps its name.
"""

import re
from collections.abc import Callable

_CONTROLS = {
    "--bead": "“Beads”",
    "--false-alarms-per-frame": "“False alarms”",
    "--focus-depth-um": "“Focus depth”",
    "--frame-ms": "“Frame time”",
    "--frames-per-step": "“Frames per step”",
    "--max-step-nm": "“Largest step”",
    "--model": "“Model”",
    "--origin-px": "“Origin”",
    "--pixel-nm": "“Camera pixel”",
    "--position": "“Position”",
    "--rig": "“Optics and camera…”",
    "--series": "“Series”",
    "--uncertainty-xy-nm": "“Uncertainty in x, y”",
    "--uncertainty-z-nm": "“Uncertainty in z”",
    "--z-um": "“First z” and “Last z”",
}
_SWITCHES = {
    "--include-flagged": "tick “Include doubtful rows”",
    "--no-check": "untick “Check the calibration”",
}

_END = r"(?![\w/\\-]|\.\w)"  # of a word, and not within a file's name
_OPTION = rf"(?P<flag>{'|'.join(_CONTROLS)}){_END}"
_PLACEHOLDER = r"(?:[ =](?:N|X,Y|FIRST:LAST|rig\.toml)\b)?"
_VALUE = rf" (?P<value>auto|paper|-?\d+(?:,-?\d+)?){_END}"
_ABSENT = rf"--(?:overwrite|resume|loop){_END}"  # the window writes under a new name, or asks

# In order, each on what those before it left. {control} stands for the flag's entry above. A rule that
# begins with a word, or a group of words, matches only at a word's start.
_RULES = [
    (rf" \([^()]* in Python\){_END}", ""),
    (rf", or pass {_ABSENT}[^.]*", ""),
    (rf"\. (?:To [a-z ]+, )?pass {_ABSENT}[^.]*", ""),
    (r": tetrascope experiment --finish --out ", ", choose “Finish an interrupted run…”, and then "),
    (
        r"written to\. Choose another\.",
        "written to. Choose another; File > “Choose where results go…” sets the usual one.",
    ),
    (r"`tetrascope refine` on this movie", "“Refine on this movie”"),
    (r"`tetrascope doctor`", "“tetrascope doctor” in a terminal"),
    (r"`tetrascope export (?P<flag>--pixel-nm)`", "{flag}"),
    (r"since `localize` would", "since localizing would"),  # in stored experiments
    (rf"pass (?P<flag>{'|'.join(_SWITCHES)}){_END}", "{control}"),
    (rf"(?:give|use|try) {_OPTION}{_VALUE}", "set {control} to {value}"),
    (rf"give {_OPTION}{_PLACEHOLDER}", "set {control}"),
    (rf"with {_OPTION}{_VALUE}", "in {control}, as {value}"),
    (rf"with {_OPTION}{_PLACEHOLDER}", "in {control}"),
    (rf"leave {_OPTION} out", "clear {control}"),
    (rf"(?P<word>check|correct|also|its|or) {_OPTION}", "{word} {control}"),
]


def in_window(text: str) -> str:
    """A message, finding or note with its advice turned to the window's controls. Other text is unchanged."""
    for pattern, template in _RULES:
        start = r"\b" if pattern[0].isalpha() or pattern[0] == "(" else ""
        text = re.sub(start + pattern, _filling(template), text, flags=re.IGNORECASE)
    return text


def _filling(template: str) -> Callable[[re.Match[str]], str]:
    def fill(found: re.Match[str]) -> str:
        parts = found.groupdict()
        words = template.format(**parts, control=(_CONTROLS | _SWITCHES).get(parts.get("flag", "").lower()))
        return words[:1].upper() + words[1:] if found[0][0].isupper() else words

    return fill
