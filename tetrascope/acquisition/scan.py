"""The calibration scan: dark frames, the scan itself, a revisit, and the validation scan."""

import threading
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

from tetrascope.acquisition.device import check_stop
from tetrascope.acquisition.rig import Rig
from tetrascope.frames import Frame
from tetrascope.progress import Progress, silent
from tetrascope.settings import Scan


class _Step(NamedTuple):
    kind: str
    offset_um: float | None  # from the scan's centre; None to stay put, in the dark
    frames: int


def _steps(scan: Scan) -> list[_Step]:
    planes_um = scan.planes_um
    steps = [
        _Step("dark", None, scan.dark_frames),
        *(_Step("scan", z_um, scan.frames_per_step) for z_um in planes_um),
        # In a one-way scan drift looks like z-dependent bias; seeing an early plane again tells them apart.
        _Step("revisit", planes_um[len(planes_um) // 4], scan.frames_per_step),
        *(_Step("validation", z_um, scan.validation_frames_per_step) for z_um in scan.validation_planes_um),
    ]
    return [step for step in steps if step.frames]


def scan_frame_count(scan: Scan) -> int:
    return sum(step.frames for step in _steps(scan))


def scan_frames(
    rig: Rig, centre_um: float, *, stop: threading.Event | None = None, progress: Progress = silent
) -> Generator[Frame, None, None]:
    """Every frame of the scan around `centre_um`. One that cannot be taken is refused by this very call."""
    if rig.settings.scan.dark_frames:
        rig.check_can_darken()
    return _checked(rig, _steps(rig.settings.scan), centre_um, stop, progress)


def plane_frames(
    rig: Rig, centre_um: float, frames_per_step: int, stop: threading.Event | None, progress: Progress
) -> Generator[Frame, None, None]:
    """The scan's planes alone, which is all that further beads need."""
    steps = [_Step("scan", z_um, frames_per_step) for z_um in rig.settings.scan.planes_um]
    return _checked(rig, steps, centre_um, stop, progress)


def _checked(
    rig: Rig, steps: list[_Step], centre_um: float, stop: threading.Event | None, progress: Progress
) -> Generator[Frame, None, None]:
    rig.check_reach(_positions_um(steps, centre_um))
    return _run(rig, steps, centre_um, stop, progress)


def _positions_um(steps: list[_Step], centre_um: float) -> list[float]:
    return [centre_um + step.offset_um for step in steps if step.offset_um is not None]


def _run(
    rig: Rig, steps: list[_Step], centre_um: float, stop: threading.Event | None, progress: Progress
) -> Generator[Frame, None, None]:
    done, total = 0, sum(step.frames for step in steps)
    with rig.focus_unlocked():
        rig.stage.prove_reach(_positions_um(steps, centre_um))
        rig.wait_until_ready(stop=stop, progress=progress)
        progress("Scanning", done, total)
        for kind, offset_um, count in steps:
            check_stop(stop)
            if offset_um is not None:
                rig.move_to(centre_um + offset_um)
            with closing(rig.frames(count, kind=kind, dark=offset_um is None, stop=stop)) as frames:
                for frame in frames:
                    yield frame
                    done += 1
                    progress("Scanning", done, total)
