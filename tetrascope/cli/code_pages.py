"""Output in a code page that lacks our symbols, as Windows gives to a pipe or a redirection.

The encoding stays, since whoever reads the pipe expects it. What it lacks is spelled out.
"""

import codecs
import io
import re
import sys
import unicodedata

_HANDLER = "tetrascope-spell-out"
_SPELLINGS = {
    **dict.fromkeys("−–—‑", "-"),
    **dict.fromkeys("µμ", "u"),  # only ever the prefix, as in um
    **dict.fromkeys("·•", "*"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"×": "x", "±": "+/-", "°": " deg", "√": "sqrt", "→": "->", "←": "<-", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"⁄": "/", "λ": "lambda", "Λ": "Lambda"},  # Unicode's name for it is lamda
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def spell_out_missing_symbols() -> None:
    """From now on, on the standard output and error streams."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    if (plain := unicodedata.normalize("NFKC", character)) != character:  # like ², ½ and …
        is_raised = unicodedata.decomposition(character).startswith("<super>")
        return "^" * is_raised + "".join(map(_in_ascii, plain))
    return character.encode("ascii", "backslashreplace").decode()  # a file's name must stay recognisable
