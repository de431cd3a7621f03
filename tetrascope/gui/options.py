"""What the user has said of the frames on show. None of it holds for the next file."""

import re
from dataclasses import dataclass

from tetrascope.errors import InputError
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.roi import Origin


@dataclass(frozen=True)
class Options:
    """As `calibrate` and `localize` take them."""

    z_um: tuple[float, float] | None = None
    frames_per_step: int | None = None
    model: str = "auto"
    origins_px: tuple[Origin, ...] | None = None
    focus_depth_um: float | None = None
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME
    check: bool = True

    @property
    def for_localizing(self) -> tuple:
        """In the order of `MovieJob.of`."""
        return self.focus_depth_um, self.false_alarms_per_frame, self.check, self.origins_px


def read_origins(text: str) -> tuple[Origin, ...] | None:
    pairs = [re.fullmatch(r"\s*(-?\d+)\s*[, ]\s*(-?\d+)\s*", one) for one in text.split(";") if one.strip()]
    if not all(pairs):
        raise InputError(
            f"“Origin” holds {text!r}. Type a column and a row like 520, 440; for several files, one pair "
            "each, with semicolons between."
        )
    return tuple((int(pair[1]), int(pair[2])) for pair in pairs if pair) or None
