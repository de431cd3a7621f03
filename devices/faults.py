"""Faults to inject into the simulated devices: `core.faults.inject("camera_hangs", after=10)`."""

import threading

KINDS = {
    "dropped_frame": "one frame is exposed but never arrives; only the camera's own clock or count shows it",
    "camera_raises": "the camera fails in the middle of a burst, once",
    "buffer_overflow": "the core's buffer overflows, once, and the camera runs on",
    "camera_times_out": "the adapter gives a burst up, once, and stays in that burst's mode until stopped",
    "em_gain_off": "EMSwitch goes Off, once, while Gain still reads back",
    "camera_hangs": "the camera says it is acquiring but sends nothing",
    "camera_driver_hangs": "as camera_hangs, and the call that stops the camera never returns",
    "stage_clamps": "the stage goes no lower than where it is, and reports no error",
    "stage_sticks": "the stage ignores moves, and reports no error",
    "stage_slow": "the stage settles twenty times as slowly",
    "stage_busy": "the stage moves, but stays busy",
    "stage_driver_hangs": "the call that moves the stage never returns",
    "shutter_sticks": "the shutter stays as it is",
    "laser_sticks": "a laser stays on or off as it is",
    "xy_stage_sticks": "the XY stage ignores moves, and reports no error",
}
_ONCE = {"dropped_frame", "camera_raises", "camera_times_out", "buffer_overflow", "em_gain_off"}


class Faults:
    """Kept outside the devices' properties, because a device that hangs answers to none of those."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._countdowns: dict[str, int] = {}
        self._active: set[str] = set()

    def inject(self, kind: str, after: int = 0) -> None:
        """Let `after` more frames, moves or shutter commands succeed first."""
        if kind not in KINDS:
            raise ValueError(f"There is no fault {kind!r}. Choose one of {', '.join(KINDS)}.")
        with self._changed:
            self._countdowns[kind] = after

    def clear(self) -> None:
        """Mend everything. Calls that hang then return."""
        with self._changed:
            self._countdowns.clear()
            self._active.clear()
            self._changed.notify_all()

    def strikes(self, kind: str) -> bool:
        """For the devices: count one frame, move or command, and say whether it fails."""
        with self._changed:
            if kind in self._countdowns:
                self._countdowns[kind] -= 1
                if self._countdowns[kind] < 0:
                    del self._countdowns[kind]
                    if kind in _ONCE:
                        return True
                    self._active.add(kind)
            return kind in self._active

    def is_active(self, kind: str) -> bool:
        return kind in self._active

    def hang_while(self, kind: str) -> None:
        with self._changed:
            self._changed.wait_for(lambda: kind not in self._active)
