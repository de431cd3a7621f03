"""A user's `useq.MDASequence` as a list of bursts, each checked before anything moves."""

import math
from dataclasses import dataclass, field, replace

import useq

from tetrascope.acquisition.camera import EXPOSURE, checked_exposure_ms
from tetrascope.acquisition.device import XYStage
from tetrascope.acquisition.rig import Rig
from tetrascope.errors import InputError

Property = tuple[str, str]  # a device's label and a property's name


@dataclass(frozen=True)
class Setup:
    """Everything but the position that a sequence has set by the time of a frame."""

    exposure_ms: float
    em_gain: float | None
    shutter: str | None
    camera: dict[str, str]
    others: dict[Property, str] = field(default_factory=dict)


@dataclass
class Step:
    setup: Setup
    z_um: float | None  # None stays put
    xy_um: tuple[float, float] | None
    start_s: float  # at the earliest, from the timer's last reset
    resets_timer: bool
    frames: int


def sequence_frame_count(sequence: useq.MDASequence) -> int:
    return sum(isinstance(event.action, useq.AcquireImage) for event in _checked_type(sequence))


def plan(rig: Rig, sequence: useq.MDASequence) -> list[Step]:
    _check_supported(_checked_type(sequence))
    positions, setups = _StagePositions(rig, sequence), _Setups(rig)
    steps: list[Step] = []
    if event := sequence.setup:
        steps.append(Step(setups.begin(event), event.z_pos, positions.xy_um(event, False), 0.0, False, 0))
    for event in sequence:
        z_um, xy_um = positions.of(event)
        step = Step(setups.after(event), z_um, xy_um, event.min_start_time or 0.0, event.reset_event_timer, 1)
        if steps and _continues(steps[-1], step):
            steps[-1].frames += 1
        else:
            steps.append(step)
    if not any(step.frames for step in steps):
        raise InputError("The sequence has no frames. Give it a time plan, a z plan, channels or positions.")
    rig.check_reach({step.z_um for step in steps if step.z_um is not None})
    return steps


def _continues(burst: Step, step: Step) -> bool:
    """Whether the burst's next frame would be the one that `step` asks for, and not come early."""
    next_s = burst.start_s + burst.frames * burst.setup.exposure_ms / 1e3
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
        raise InputError("A sequence's setup cannot set a region or an SLM. Set it through the core first.")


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
        self._xy_um = self._xy_um or xy_stage(self._rig).measure_um()
        x_um, y_um = (
            here if asked is None else asked + (here if is_relative and given is None else 0)
            for asked, given, here in zip((event.x_pos, event.y_pos), centre, self._xy_um, strict=True)
        )
        if not math.isfinite(x_um + y_um):
            raise InputError(f"The stage cannot go to ({x_um}, {y_um}) µm. Give a finite position.")
        return x_um, y_um


def xy_stage(rig: Rig) -> XYStage:
    if not (label := rig.core.getXYStageDevice()):
        raise InputError(
            "The sequence has xy positions, but the configuration selects no XY stage. Remove them."
        )
    return rig.device(label, XYStage)


class _Setups:
    """As in Micro-Manager, a property keeps its value until a later event changes it."""

    def __init__(self, rig: Rig) -> None:
        self._rig, camera = rig, rig.camera
        self._setup = Setup(camera.exposure_ms, camera.em_gain, rig.shutter_label, dict(camera.properties))
        self._asked_gain = camera.em_gain
        self._presets: dict[tuple[str, str], list[tuple[str, str, str]]] = {}
        self._writable: set[Property] = set()

    def begin(self, event: useq.MDAEvent) -> Setup:
        self._setup = self.after(event)
        return self._setup

    def after(self, event: useq.MDAEvent) -> Setup:
        for label, name, value in (*self._preset(event.channel), *(event.properties or ())):
            self._setup = self._with(label, name, str(value))
        if event.exposure is None:
            return self._setup
        return replace(self._setup, exposure_ms=checked_exposure_ms(event.exposure))

    def _preset(self, channel: useq.EventChannel | None) -> list[tuple[str, str, str]]:
        if channel is None:
            return []
        core, key = self._rig.core, (channel.group, channel.config)
        if key not in self._presets:
            groups = core.getAvailableConfigGroups()
            known = [(group, name) for group in groups for name in core.getAvailableConfigs(group)]
            if key not in known:
                raise InputError(
                    f"The configuration has no preset {'/'.join(key)}. "
                    f"Its groups and presets: {', '.join(map('/'.join, known)) or 'none'}."
                )
            self._presets[key] = list(core.getConfigData(*key))
        return self._presets[key]

    def _with(self, label: str, name: str, value: str) -> Setup:
        rig, setup = self._rig, self._setup
        if label == "Core":
            return self._with_role(name, value)
        if label == rig.stage.label:
            raise InputError(
                f"Setting {name} of {label} could move it unchecked. Use the sequence's z instead."
            )
        if (label, name) == (setup.shutter, "State"):
            return setup  # the rig opens it for each burst
        if (label, name) == (rig.camera.label, EXPOSURE):
            return replace(setup, exposure_ms=checked_exposure_ms(_number(name, value)))
        if (label, name) not in self._writable:
            rig.device(label).check_writable(name)
            self._writable.add((label, name))
        if label == rig.camera.label:
            return self._with_camera(name, value)
        others = {key: each for key, each in setup.others.items() if key != (label, name)}
        return replace(setup, others=others | {(label, name): value})

    def _with_camera(self, name: str, value: str) -> Setup:
        camera, properties = self._rig.camera, self._setup.camera
        if name == camera.profile.em_gain:
            self._asked_gain = camera.checked_gain(_number(name, value), {})
        else:
            properties = properties | {name: value}
        gain = camera.checked_gain(None, properties) if camera.bypass(properties) else self._asked_gain
        return replace(self._setup, em_gain=gain, camera=properties)

    def _with_role(self, role: str, label: str) -> Setup:
        if role == "Shutter" and label:
            return replace(self._setup, shutter=self._rig.device(label).label)
        rig = self._rig
        fixed = {"Camera": rig.camera.label, "Focus": rig.stage.label, "XYStage": rig.core.getXYStageDevice()}
        if label != fixed.get(role, label):
            raise InputError(f"A sequence cannot switch the core's {role} to {label}. Take that out of it.")
        return self._setup  # the others, such as AutoShutter, do not bear on these frames


def _number(name: str, value: str) -> float:
    try:
        return float(value)
    except ValueError:
        raise InputError(f'The sequence sets {name} to "{value}". Give a number.') from None
