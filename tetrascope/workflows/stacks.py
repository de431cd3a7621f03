"""Which frames of a stack belong to which z: from the user's word, or from what the file recorded."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tetrascope.calibration.beads.scans import BeadScan, Plane
from tetrascope.errors import InputError, warn
from tetrascope.frames import FrameInfo
from tetrascope.io.movies.source import FrameLabels
from tetrascope.io.movies.stack_checks import z_doubt
from tetrascope.settings import Stage
from tetrascope.workflows.inputs import Frames, metadata_of, name_of
from tetrascope.workflows.plane_grouping import (
    LEAST_PLANES,
    Steps,
    are_planes,
    cycle_length,
    image_distances,
    run_length,
    stands_still,
    steps_by_label,
    steps_by_position,
    steps_in_runs,
    varying_pixels,
)

MAX_SPAN_UM = 100  # a longer scan was given in nm
_SPAN_TOLERANCE = 0.03  # between the given and the recorded travel, which users round
_SAY_Z = "Give the stage positions of the first and last plane with --z-um=FIRST:LAST."
_JITTER_UM = 0.02  # of the stage's readings


def bead_scan(
    frames: Frames, stage: Stage, z_um: Sequence[float] | None, frames_per_step: int | None
) -> BeadScan:
    """From the frames of one place. `z_um` is the first and last plane's stage position, or every plane's."""
    labels = [
        FrameLabels() if isinstance(frames, np.ndarray) else frames.labels(i) for i in range(len(frames))
    ]
    labels = [replace(frame, info=replace(frame.info, stage_um=frame.info.position_um)) for frame in labels]
    infos = [frame.info for frame in labels]
    if any(info.kind == "scan" for info in infos):
        if z_um is not None or frames_per_step is not None:
            warn(
                "z-steps", f"{name_of(frames)} records its own steps, which are used instead of those given."
            )
        return _assemble(frames, stage, infos, _own_steps(infos))
    doubt = z_doubt(labels, metadata_of(frames).get("z_doubt") or "It does not record where the stage was.")
    recorded_um = None if doubt else np.array([info.stage_um for info in infos], float)
    steps = _recorded_steps(labels, recorded_um)
    if z_um is not None:
        steps, infos = _with_given_z(frames, infos, steps, _checked(z_um), frames_per_step)
        if recorded_um is not None:
            _compare(frames, steps, infos, recorded_um)
    elif steps is None or doubt:
        raise InputError(f"The z of each plane of {name_of(frames)} is not known. {doubt} {_SAY_Z}")
    elif frames_per_step not in (None, len(steps[0])):
        warn("z-steps", f"{name_of(frames)} records {len(steps[0])} frame(s) a step, which is used instead.")
    return _assemble(frames, stage, infos, {"scan": steps})


def _assemble(frames: Frames, stage: Stage, infos: list[FrameInfo], groups: dict[str, Steps]) -> BeadScan:
    positions_um = [_position_um(infos, step) for step in groups["scan"]]
    _check_planes(frames, positions_um)
    middle_um = (min(positions_um) + max(positions_um)) / 2

    def plane(step: list[int]) -> Plane:
        commanded_um = infos[step[0]].commanded_um
        return Plane(
            tuple(step),
            stage.z_per_stage * (_position_um(infos, step) - middle_um),
            None if commanded_um is None else stage.z_per_stage * (commanded_um - middle_um),
            infos[step[len(step) // 2]].time_s,
        )

    scan, validation, revisit = (
        tuple(map(plane, groups.get(kind, []))) for kind in ("scan", "validation", "revisit")
    )
    dark = tuple(itertools.chain(*groups.get("dark", [])))
    return BeadScan(frames.__getitem__, scan, middle_um, validation, revisit[0] if revisit else None, dark)


def _position_um(infos: list[FrameInfo], step: list[int]) -> float:
    measured_um = [z for index in step if (z := infos[index].stage_um) is not None]
    return float(np.mean(measured_um or [_target_um(infos[step[0]])]))


def _target_um(info: FrameInfo) -> float:
    return (info.stage_um or 0.0) if info.commanded_um is None else info.commanded_um


def _own_steps(infos: list[FrameInfo]) -> dict[str, Steps]:
    """For each kind of frame in a scan of ours, the runs that were taken at one position."""
    groups: dict[str, Steps] = {}
    for index, info in enumerate(infos):
        runs = groups.setdefault(info.kind, [])
        if runs and _target_um(infos[runs[-1][0]]) == _target_um(info):
            runs[-1].append(index)
        else:
            runs.append([index])
    return groups


def _recorded_steps(labels: list[FrameLabels], recorded_um: np.ndarray | None) -> Steps | None:
    """The planes by the file's own account, whether time or z runs faster in it."""
    slices = steps_by_label(frame.z_index for frame in labels)
    if recorded_um is not None:
        return slices if are_planes(slices, recorded_um) else steps_by_position(recorded_um)
    # ImageJ calls every image of a plain stack a slice, so slices of one frame each say nothing.
    return slices if 1 < len(slices) < len(labels) else None


def _checked(z_um: Sequence[float]) -> np.ndarray:
    values_um = np.asarray(z_um, float)
    if values_um.ndim != 1 or len(values_um) < 2 or not np.isfinite(values_um).all():
        raise InputError(f"The z positions must be two or more finite numbers. {_SAY_Z}")
    return values_um


def _with_given_z(
    frames: Frames, infos: list[FrameInfo], recorded: Steps | None, z_um: np.ndarray, per_step: int | None
) -> tuple[Steps, list[FrameInfo]]:
    steps = _given_steps(frames, recorded, len(z_um), per_step)
    if len(z_um) == 2 and not isinstance(frames, np.ndarray) and frames.is_cut_short:
        warn(
            "cut-short",
            f"{name_of(frames)} was cut short, so the range of z must end at the last plane that it still "
            "holds. Check --z-um.",
        )
    planes_um = np.linspace(z_um[0], z_um[1], len(steps)) if len(z_um) == 2 else z_um
    at_um = {index: z for step, z in zip(steps, planes_um.tolist(), strict=True) for index in step}
    return steps, [replace(info, stage_um=at_um[i], commanded_um=at_um[i]) for i, info in enumerate(infos)]


def _given_steps(frames: Frames, recorded: Steps | None, z_count: int, per_step: int | None) -> Steps:
    if recorded and len(recorded) >= LEAST_PLANES:
        if per_step in (None, len(recorded[0])) and z_count in (2, len(recorded)):
            return recorded
        warn(
            "z-steps",
            f"{name_of(frames)} records {len(recorded)} planes of {len(recorded[0])} frame(s). "
            "The steps that you gave are used instead; check them.",
        )
    if per_step is None and z_count == 2:
        _refuse_unlabelled_steps(frames)
        per_step = 1
    elif per_step is None:
        per_step = max(len(frames) // z_count, 1)
    if per_step < 1 or len(frames) % per_step or z_count not in (2, len(frames) // per_step):
        raise InputError(
            f"{name_of(frames)} has {len(frames)} frames, which is not a whole scan at {per_step} frames a "
            "step. Correct --frames-per-step, or check that the file is complete."
        )
    return steps_in_runs(len(frames), per_step)


def _refuse_unlabelled_steps(frames: Frames) -> None:
    if len(frames) < 2 * LEAST_PLANES:
        return
    pixels = varying_pixels(frames)
    distances = image_distances(pixels)
    otherwise = "If each frame really is the next plane, give --frames-per-step 1."
    if (length := cycle_length(distances)) > 1:
        raise InputError(
            f"The images of {name_of(frames)} repeat every {length} frames, as interleaved channels or "
            f"repeated sweeps do. Save one channel of one sweep as a file of its own. {otherwise}"
        )
    if (length := run_length(np.diagonal(distances, 1))) > 1 and stands_still(pixels, length):
        raise InputError(
            f"The images of {name_of(frames)} come in runs of {length} that look alike, as if the stage "
            f"stood still for each run. If so, give --frames-per-step {length}. {otherwise}"
        )


def _compare(frames: Frames, steps: Steps, infos: list[FrameInfo], recorded_um: np.ndarray) -> None:
    """Only the travel matters: a user may count from the focus where the stage counts from its end."""
    first_um, last_um = recorded_um[steps[0]].mean(), recorded_um[steps[-1]].mean()
    travel_um = last_um - first_um
    given_um = _position_um(infos, steps[-1]) - _position_um(infos, steps[0])
    if abs(given_um - travel_um) > _SPAN_TOLERANCE * abs(travel_um) + _JITTER_UM:
        how = "runs the other way" if given_um * travel_um < 0 else f"spans {abs(given_um):g} µm"
        warn(
            "z-steps",
            f"{name_of(frames)} records the stage going from {first_um:g} to {last_um:g} µm, but the range "
            f"that you gave {how}. Your values are used; leave --z-um out to use the file's.",
        )


def _check_planes(frames: Frames, positions_um: list[float]) -> None:
    if len(positions_um) < LEAST_PLANES:
        raise InputError(
            f"{name_of(frames)} has {len(positions_um)} distinct z position(s), and a calibration needs "
            f"{LEAST_PLANES}. Check that it is a z-stack. Check --z-um, and also --frames-per-step."
        )
    if np.ptp(positions_um) > MAX_SPAN_UM:
        raise InputError(
            f"The scan would span {np.ptp(positions_um):g} µm, over the limit of {MAX_SPAN_UM}. "
            "Give z in µm, not nm."
        )
