"""How deep in the sample the focus is, as the stage is moved on purpose."""

from collections import deque
from numbers import Real

from tetrascope.calibration.depth import MAX_FOCUS_DEPTH_UM, heights_in_range_um
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.errors import InputError

_KEPT_MOVES = 100  # more than are made while a frame waits to be localized
_DIGITS = 3  # to the nanometre, so that a move there and back gives the same depth again


def checked_depth_um(depth_um: float | None, calibration: CalibrationRecord | None) -> float | None:
    if depth_um is None:
        return None
    if (
        isinstance(depth_um, bool)
        or not isinstance(depth_um, Real)
        or not abs(depth_um) <= MAX_FOCUS_DEPTH_UM
    ):
        raise InputError(
            f"A focus depth of {depth_um!r:.40} is not usable. Give a number of µm, at most "
            f"{MAX_FOCUS_DEPTH_UM}."
        )
    for channel in calibration.channels.values() if calibration else ():
        heights_in_range_um(channel.pupil, channel.spline.z_range_nm, depth_um)
    return float(depth_um)


class FocusDepth:
    """It remembers the moves, since a frame may be localized after the stage has gone on."""

    def __init__(self, depth_um: float | None = None) -> None:
        self.now_um = depth_um
        self._until: deque[tuple[float, float]] = deque(maxlen=_KEPT_MOVES)  # a time, and the depth before it

    def follow(self, travel_um: float, time_s: float) -> None:
        """The focus has just gone so much further into the sample."""
        if self.now_um is not None:
            self._until.append((time_s, self.now_um))
            self.now_um = round(self.now_um + travel_um, _DIGITS)

    def at_um(self, time_s: float | None) -> float | None:
        earlier = (um for until_s, um in self._until.copy() if time_s is not None and time_s < until_s)
        return next(earlier, self.now_um)
