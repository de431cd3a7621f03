"""Which frames of a stack belong to which z: from the user's word, or from what the file recorded."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np

from tetrascope.calibration.scans import BeadScan, Plane
from tetrascope.errors import InputError, TetrascopeWarning
from tetrascope.frames import FrameInfo
from tetrascope.io.movies import Movie
from tetrascope.settings import Stage
from tetrascope.workflows.inputs import Frames, metadata_of, name_of

LEAST_PLANES = 5
MAX_SPAN_UM = 100
_SAME_PLANE_UM = 0.002
_SAY_Z = "Give the stage positions of the first and last plane with --z-um=FIRST:LAST."


def bead_scan(
    frames: Frames, stage: Stage, z_um: Sequence[float] | None, frames_per_step: int | None
) -> BeadScan:
    """`z_um` is the first and last plane's stage position, or every plane's."""
    infos = [frames.info(i) for i in range(len(frames))] if isinstance(frames, Movie) else []
    if z_um is not None and not any(info.kind == "scan" for info in infos):
        infos = _stated(frames, infos, np.asarray(z_um, float), frames_per_step)
    elif z_um is not None or frames_per_step is not None:
        warnings.warn(
            f"{name_of(frames)} records its own steps, which are used instead of those given.",
            TetrascopeWarning,
            stacklevel=2,
        )
    if not infos or any(info.stage_um is None for info in infos if info.kind != "dark"):
        doubt = metadata_of(frames).get("z_doubt", "It does not record where the stage was.")
        raise InputError(f"The z of each plane of {name_of(frames)} is not known. {doubt} {_SAY_Z}")
    groups = _groups(infos)
    steps = groups.get("scan") or groups.get("movie", [])
    positions_um = [float(np.mean([infos[i].stage_um or 0.0 for i in step])) for step in steps]
    _check_planes(frames, positions_um)
    middle_um = (min(positions_um) + max(positions_um)) / 2

    def plane(step: list[int]) -> Plane:
        first, stage_um = infos[step[0]], float(np.mean([infos[i].stage_um or 0.0 for i in step]))
        commanded = (
            None if first.commanded_um is None else stage.z_per_stage * (first.commanded_um - middle_um)
        )
        return Plane(
            tuple(step),
            stage.z_per_stage * (stage_um - middle_um),
            commanded,
            infos[step[len(step) // 2]].time_s,
        )

    validation, revisit = (tuple(map(plane, groups.get(kind, []))) for kind in ("validation", "revisit"))
    dark = tuple(itertools.chain(*groups.get("dark", [])))
    return BeadScan(
        frames.__getitem__,
        tuple(map(plane, steps)),
        middle_um,
        validation,
        revisit[0] if revisit else None,
        dark,
    )


def _stated(
    frames: Frames, infos: list[FrameInfo], z_um: np.ndarray, frames_per_step: int | None
) -> list[FrameInfo]:
    if z_um.ndim != 1 or len(z_um) < 2 or not np.isfinite(z_um).all():
        raise InputError(f"The z positions must be two or more finite numbers. {_SAY_Z}")
    recorded = _groups(infos).get("movie", []) if infos and all(i.stage_um is not None for i in infos) else []
    if frames_per_step is None:
        repeats = len(recorded[0]) if len(recorded) >= LEAST_PLANES else 1
        frames_per_step = max(len(frames) // len(z_um), 1) if len(z_um) > 2 else repeats
    if (
        frames_per_step < 1
        or len(frames) % frames_per_step
        or len(z_um) not in (2, len(frames) // frames_per_step)
    ):
        raise InputError(
            f"{name_of(frames)} has {len(frames)} frames, which is not a whole scan at {frames_per_step} frames a "
            "step. Correct --frames-per-step, or check that the file is complete."
        )
    planes_um = np.linspace(z_um[0], z_um[1], len(frames) // frames_per_step) if len(z_um) == 2 else z_um
    return [FrameInfo("scan", None, z, z) for z in np.repeat(planes_um, frames_per_step).tolist()]


def _groups(infos: list[FrameInfo]) -> dict[str, list[list[int]]]:
    """For each kind of frame, the runs that were taken at one position."""
    groups: dict[str, list[list[int]]] = {}
    for index, info in enumerate(infos):
        runs = groups.setdefault(info.kind, [])
        if runs and _same_step(infos[runs[-1][0]], info):
            runs[-1].append(index)
        else:
            runs.append([index])
    return groups


def _same_step(one: FrameInfo, other: FrameInfo) -> bool:
    if one.commanded_um is not None:
        return one.commanded_um == other.commanded_um
    return abs((one.stage_um or 0) - (other.stage_um or 0)) < _SAME_PLANE_UM


def _check_planes(frames: Frames, positions_um: list[float]) -> None:
    if len(positions_um) < LEAST_PLANES:
        raise InputError(
            f"{name_of(frames)} has {len(positions_um)} distinct z position(s), and a calibration needs {LEAST_PLANES}. "
            "Check that it is a z-stack, and check --z-um and --frames-per-step."
        )
    if np.ptp(positions_um) > MAX_SPAN_UM:
        raise InputError(
            f"The scan would span {np.ptp(positions_um):g} µm, over the limit of {MAX_SPAN_UM}. Give z in µm, not nm."
        )
