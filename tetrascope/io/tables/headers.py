"""Headers as people and spreadsheets respell them."""

import re
import unicodedata
from collections.abc import Mapping

_MICRONS = re.compile(r"\[[uµμ]m\]$")


def folded(header: str) -> str:
    """Whatever its letter case, quotes, spaces and kind of brackets."""
    header = unicodedata.normalize("NFKC", header)
    return re.sub(r"[\s_\"'`“”]", "", header.lower()).replace("(", "[").replace(")", "]")


def is_in_microns(header: str) -> bool:
    return bool(_MICRONS.search(folded(header)))


def our_names(headers: list[str], names: Mapping[str, str]) -> list[str]:
    """By `names`, from header to name. Of several spellings the closest counts; the others are kept."""
    by_folded = {folded(header): name for header, name in names.items()}
    found = [names.get(header) for header in headers]
    for respell in (folded, lambda header: _MICRONS.sub("[nm]", folded(header))):
        free = {key: name for key, name in by_folded.items() if name not in found}
        found = [name or free.get(respell(header)) for name, header in zip(found, headers, strict=True)]
    return [name or header for name, header in zip(found, headers, strict=True)]
