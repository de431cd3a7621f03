"""One camera frame, as the rig hands it over and as a recording stores it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FrameInfo:
    """What is known about a frame. None where its source does not say."""

    kind: str = "movie"  # a calibration scan has "dark", "scan", "revisit" and "validation"
    time_s: float | None = None  # when the exposure began, on the rig's clock
    stage_um: float | None = None  # measured
    commanded_um: float | None = None

    @property
    def position_um(self) -> float | None:
        """Where the stage was: as measured, or else as commanded."""
        return self.commanded_um if self.stage_um is None else self.stage_um


@dataclass(frozen=True, eq=False)
class Frame:
    image: np.ndarray  # [y, x], in ADU
    info: FrameInfo
