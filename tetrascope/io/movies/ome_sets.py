"""OME-TIFFs in several files, which the XML of each lists, or that of one for all."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from xml.sax.saxutils import unescape

import tifffile

from tetrascope.io.movies.ome import OmeDocument, OmeHeader
from tetrascope.io.movies.source import quiet_logger

COMPANION_ENDING = ".companion.ome"
_OWN_UUID = re.compile(r"(<(?:\w+:)?OME\b[^>]*?)\sUUID=[\"']([^\"']*).")
_shared_document = lru_cache(maxsize=1)(OmeDocument)  # a set may have a file for each frame


def files_of_set(path: Path) -> list[str]:
    """The names of all parts in order. Empty for a file that stands alone, or whose reader will refuse it."""
    with suppress(Exception):  # tifffile raises anything on a file that is damaged or no TIFF
        xml = _xml_in(path)
        if path.name.lower().endswith(COMPANION_ENDING):
            document = OmeDocument(xml)
            return OmeHeader(document, next(iter(document.runs)).name, None).files_of_set()
        if "FileName=" in xml or "BinaryOnly" in xml:
            names = ome_header(xml, path).files_of_set()
            return names if len(names) > 1 else []
    return []


def ome_header(xml: str, path: Path) -> OmeHeader:
    """The header for the file at `path`, whose own XML may only say which file holds the rest."""
    uuid = own[2] if (own := _OWN_UUID.search(xml)) else None
    if elsewhere := re.search(r'BinaryOnly\s[^>]*MetadataFile="([^"]*)', xml):
        with suppress(OSError, ValueError):  # its own frames are still good
            xml = _xml_in(path.with_name(PureWindowsPath(unescape(elsewhere[1])).name)) or xml
    document = _shared_document(_OWN_UUID.sub(r"\1", xml, 1)) if "FileName=" in xml else OmeDocument(xml)
    return OmeHeader(document, path.name, uuid)


def _xml_in(path: Path) -> str:
    if path.name.lower().endswith(COMPANION_ENDING):
        return path.read_text(encoding="utf-8-sig")
    with quiet_logger("tifffile"), tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.description if tiff.pages.first.is_ome else ""
