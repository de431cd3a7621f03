"""Text: files as editors really save them, paths as people type them, and lengths for people to read."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from tetrascope.errors import InputError

MAX_TEXT_BYTES = 4_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_PASTED_WITH_PATHS = " \t\u202a\u202c"  # Windows adds the last two to a path copied from a file's properties


def read_text(path: Path) -> str:
    """Read a small text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with newlines as "\\n"."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over {MAX_TEXT_BYTES // 10**6} MB, too large for settings. Check the path."
        )
    encoding = encoding_of(raw)
    # Byte by byte, since a file that two editors saved in turn can hold both encodings.
    text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def encoding_of(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:64]
    excess = head[1::2].count(0) - head[0::2].count(0)
    if abs(excess) > len(head) / 8:  # UTF-16 with no mark: every other byte of ASCII text is zero
        return "utf-16-le" if excess > 0 else "utf-16-be"
    return "utf-8"


def resolve_path(written: str, folder: Path) -> Path:
    """A path as typed in a file in `folder`, with either slash and, as on Windows, in any letter case."""
    written = written.strip(_PASTED_WITH_PATHS)
    if PureWindowsPath(written).drive:
        return Path(written)
    path = Path(written.replace("\\", "/"))
    path = folder / (path.expanduser() if path.parts[:1] == ("~",) else path)
    try:
        return _in_any_case(path)
    except OSError:  # whoever reads the file says why it cannot be reached
        return path


def file_name(path: Path | str) -> str:
    """Of a stored path, which may have been written on another system."""
    return PureWindowsPath(path).name


def lengths_in_words(lengths_nm: Iterable[float]) -> str:
    """No finer than an estimate deserves: to a tenth below 10 nm."""
    return ", ".join(f"{one:.{int(round(one, 1) < 10)}f}" for one in lengths_nm) + " nm"


def _in_any_case(path: Path) -> Path:
    if path.exists() or path.parent == path:
        return path
    parent = _in_any_case(path.parent)
    siblings = parent.iterdir() if parent.is_dir() else ()
    matches = [entry for entry in siblings if _folded(entry.name) == _folded(path.name)]
    return matches[0] if len(matches) == 1 else parent / path.name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()  # macOS stores é as e and an accent
