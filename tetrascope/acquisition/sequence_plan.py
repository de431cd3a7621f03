"""A user's `useq.MDASequence` as a list of bursts, each checked before anything moves."""

from dataclasses import dataclass
from functools import cache
from itertools import chain

import useq

from tetrascope.acquisition.camera import checked_exposure_ms
from tetrascope.acquisition.rig import Rig
from tetrascope.acquisition.setups import UNCHANGED, Setup
from tetrascope.errors import InputError


@dataclass
class Step:
    setup: Setup  # all but the position that the sequence has set by then
    z_um: float | None  # None stays put
    xy_um: tuple[float, float] | None
    start_s: float  # at the earliest, from the timer's last reset
    resets_timer: bool
    frames: int


def sequence_frame_count(sequence: useq.MDASequence) -> int:
    return sum(isinstance(event.action, useq.AcquireImage) for event in _checked_type(sequence))


def moves_focus(sequence: useq.MDASequence) -> bool:
    return any(event.z_pos is not None for event in chain(filter(None, [sequence.setup]), sequence))


def plan(rig: Rig, sequence: useq.MDASequence) -> list[Step]:
    _check_supported(_checked_type(sequence))
    positions, setups = _StagePositions(rig, sequence), _Setups(rig)
    steps: list[Step] = []
    if event := sequence.setup:
        steps.append(Step(setups.begin(event), event.z_pos, positions.xy_um(event, False), 0.0, False, 0))
    for event in sequence:
        z_um, xy_um = positions.of(event)
        step = Step(setups.after(event), z_um, xy_um, event.min_start_time or 0.0, event.reset_event_timer, 1)
        if steps and _continues(steps[-1], step, rig.exposure_ms):
            steps[-1].frames += 1
        else:
            steps.append(step)
    if not any(step.frames for step in steps):
        raise InputError("The sequence has no frames. Give it a time plan, a z plan, channels or positions.")
    rig.check_reach({step.z_um for step in steps if step.z_um is not None})
    rig.colours.check_free(steps[-1].setup)  # properties accumulate, so the last step names them all
    return steps


def _continues(burst: Step, step: Step, exposure_ms: float) -> bool:
    """Whether the burst's next frame would be the one that `step` asks for, and not come early."""
    next_s = burst.start_s + burst.frames * (burst.setup.exposure_ms or exposure_ms) / 1e3
    is_alike = (burst.setup, burst.z_um, burst.xy_um) == (step.setup, step.z_um, step.xy_um)
    return is_alike and not step.resets_timer and step.start_s <= next_s + 1e-6


def _checked_type(sequence: useq.MDASequence) -> useq.MDASequence:
    if not isinstance(sequence, useq.MDASequence):
        raise InputError(f"Give a useq.MDASequence, not a {type(sequence).__name__}.")
    return sequence


def _check_supported(sequence: useq.MDASequence) -> None:
    parts = [sequence, *(each.sequence for each in sequence.stage_positions if each.sequence is not None)]
    if any(part.autofocus_plan for part in parts):
        raise InputError("A hardware autofocus would move z unchecked. Remove the sequence's autofocus_plan.")
    if sequence.setup and (sequence.setup.roi or sequence.setup.slm_image):
        raise InputError(
            "A sequence's setup cannot set a region or an SLM. For a region, give hardware.region."
        )


class _StagePositions:
    """useq takes a relative plan without a position as absolute; here it starts from where the stage is."""

    def __init__(self, rig: Rig, sequence: useq.MDASequence) -> None:
        self._rig, self._sequence = rig, sequence
        self._positions = tuple(sequence.stage_positions)
        self._z_um = rig.z_um
        self._xy_um: tuple[float, float] | None = None

    def of(self, event: useq.MDAEvent) -> tuple[float | None, tuple[float, float] | None]:
        position = self._positions[event.index["p"]] if "p" in event.index else useq.Position()
        own = self._sequence if position.sequence is None else position.sequence
        z_plan, grid = own.z_plan or self._sequence.z_plan, own.grid_plan or self._sequence.grid_plan
        z_um = event.z_pos
        if z_um is not None and z_plan and z_plan.is_relative and position.z is None:
            z_um += self._z_um
        return z_um, self.xy_um(event, bool(grid and grid.is_relative), (position.x, position.y))

    def xy_um(
        self,
        event: useq.MDAEvent,
        is_relative: bool,
        centre: tuple[float | None, float | None] = (None, None),
    ) -> tuple[float, float] | None:
        if event.x_pos is None and event.y_pos is None:
            return None
        self._xy_um = self._xy_um or self._rig.any_xy_stage.measure_um()
        x_um, y_um = (
            here if asked is None else asked + (here if is_relative and given is None else 0)
            for asked, given, here in zip((event.x_pos, event.y_pos), centre, self._xy_um, strict=True)
        )
        self._rig.any_xy_stage.check(x_um, y_um)
        return x_um, y_um


class _Setups:
    """As in Micro-Manager, a property keeps its value until a later event changes it."""

    def __init__(self, rig: Rig) -> None:
        self._reader, self._setup = rig.setup_reader, UNCHANGED
        self._preset = cache(self._reader.preset)

    def begin(self, event: useq.MDAEvent) -> Setup:
        self._setup = self.after(event)
        return self._setup

    def after(self, event: useq.MDAEvent) -> Setup:
        if event.channel:
            self._setup |= self._preset(event.channel.group, event.channel.config)
        self._setup |= self._reader.properties(event.properties or ())
        if event.exposure is None:
            return self._setup
        return self._setup | Setup(exposure_ms=checked_exposure_ms(event.exposure))
