"""Running a user's `useq.MDASequence` with the rig's own counted bursts and checked moves.

pymmcore-plus's engine would sequence the stage in hardware, swallow a camera's exceptions, and leave the
stage where it ended.
"""

import threading
from collections.abc import Generator
from contextlib import closing
from functools import partial

import useq

from tetrascope.acquisition.device import check_stop
from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.sequence_plan import Setup, Step, plan, xy_stage
from tetrascope.acquisition.undo import Undo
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
    with rig.session():
        _arrange_undo(rig, steps)
        origin_s, last = rig.time_s, None
        for step in steps:
            check_stop(stop)
            _move(rig, step, last)
            is_origin = step.resets_timer or last is None
            if not is_origin:
                rig.sleep(origin_s + step.start_s - rig.time_s, stop)
            if last is None or step.setup != last.setup:
                _set_up(rig, step.setup)
            rig.wait_until_ready(stop=stop)
            origin_s, last = rig.time_s if is_origin else origin_s, step
            with closing(rig.frames(step.frames, stop=stop)) as frames:
                yield from frames


def _arrange_undo(rig: Rig, steps: list[Step]) -> None:
    camera, final = rig.camera, steps[-1].setup  # properties accumulate, so the last step names them all
    wanted = Setup(camera.exposure_ms, camera.em_gain, rig.shutter_label, camera.properties)
    rig.on_session_end(Undo("The rig may keep the sequence's settings.", partial(_want, rig, wanted)))
    rig.on_session_end(*(rig.device(label).restorer(name) for label, name in reversed(final.others)))
    rig.on_session_end(*camera.restorers(final.camera))
    if any(step.xy_um for step in steps):
        rig.on_session_end(xy_stage(rig).bookmark())


def _move(rig: Rig, step: Step, last: Step | None) -> None:
    if step.xy_um and (last is None or step.xy_um != last.xy_um):
        xy_stage(rig).move_to(*step.xy_um)
    if step.z_um is not None and (last is None or step.z_um != last.z_um):
        rig.move_to(step.z_um)


def _set_up(rig: Rig, setup: Setup) -> None:
    _want(rig, setup)
    changed = {label for (label, name), value in setup.others.items() if rig.device(label).write(name, value)}
    for label in changed:
        rig.device(label).wait_until_idle()


def _want(rig: Rig, setup: Setup) -> None:
    camera = rig.camera
    camera.exposure_ms, camera.em_gain, camera.properties = setup.exposure_ms, setup.em_gain, setup.camera
    rig.shutter_label = setup.shutter
