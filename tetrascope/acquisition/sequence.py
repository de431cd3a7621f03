"""Running a user's `useq.MDASequence` with the rig's own counted bursts and checked moves.

pymmcore-plus's engine would sequence the stage in hardware, swallow a camera's exceptions, and leave the
stage where it ended.
"""

import threading
from collections.abc import Generator
from contextlib import closing

import useq

from tetrascope.acquisition.device import check_stop
from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.sequence_plan import Step, plan
from tetrascope.frames import Frame


def sequence_frames(
    rig: Rig, sequence: useq.MDASequence, *, stop: threading.Event | None = None
) -> Generator[Frame, None, None]:
    """One frame for each of the sequence's events, in its order. This very call refuses what is unsafe.

    A relative z plan or grid without a position is centred on where the stage is now. Frames that differ
    only in time, and are due no further apart than the exposure, are one burst; between bursts the shutter
    is closed.
    """
    return _run(rig, plan(rig, sequence), stop)


def _run(rig: Rig, steps: list[Step], stop: threading.Event | None) -> Generator[Frame, None, None]:
    with rig.focus_unlocked() if any(step.z_um is not None for step in steps) else rig.session():
        if any(step.xy_um for step in steps):
            rig.on_session_end(rig.any_xy_stage.bookmark())
        origin_s, last = rig.time_s, None
        for step in steps:
            check_stop(stop)
            _move(rig, step, last)
            is_origin = step.resets_timer or last is None
            if not is_origin:
                rig.sleep(origin_s + step.start_s - rig.time_s, stop)
            rig.wait_until_ready(stop=stop, setup=step.setup)
            origin_s, last = rig.time_s if is_origin else origin_s, step
            with closing(rig.frames(step.frames, stop=stop, setup=step.setup)) as frames:
                yield from frames


def _move(rig: Rig, step: Step, last: Step | None) -> None:
    if step.xy_um and (last is None or step.xy_um != last.xy_um):
        rig.any_xy_stage.move_to(*step.xy_um)
    if step.z_um is not None and (last is None or step.z_um != last.z_um):
        rig.move_to(step.z_um)
