"""One emitter's path through a stream of tables."""

from collections import deque

import numpy as np
import pandas as pd

from tetrascope.localization.results import positions_nm

_LONGEST_STEP_NM = 1000  # from one frame to the next; anything further is another emitter


class Trace:
    """Follows the emitter nearest `xy_nm`, or the brightest, in every channel that sees it."""

    def __init__(self, xy_nm: np.ndarray | None = None, length: int = 400) -> None:
        self.xy_nm, self._length = xy_nm, length
        self.points: dict[str, deque[tuple[float, ...]]] = {}  # channel: (frame, x, y, z)

    def add(self, table: pd.DataFrame) -> None:
        """Rows of one or more frames, in order."""
        xyz_nm, frames, channels = (
            positions_nm(table),
            table["frame"].to_numpy(),
            table["channel"].to_numpy(str),
        )
        if self.xy_nm is None and len(table):
            self.xy_nm = xyz_nm[table["photons"].to_numpy().argmax(), :2]
        for frame, channel in sorted(set(zip(frames, channels, strict=True))):
            seen_nm = xyz_nm[(frames == frame) & (channels == channel)]
            steps_nm = np.linalg.norm(seen_nm[:, :2] - self.xy_nm, axis=1)
            if steps_nm.min() < _LONGEST_STEP_NM:
                self.xy_nm = seen_nm[steps_nm.argmin(), :2]
                self.points.setdefault(str(channel), deque(maxlen=self._length)).append(
                    (frame, *seen_nm[steps_nm.argmin()])
                )
