"""An experiment's plan as frozen, validated objects. docs/experiment.md describes every key."""

import itertools
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from tetrascope.errors import InputError
from tetrascope.settings_file import explain_problems, read_values
from tetrascope.settings_table import AnyCase, Table

PlanLike = str | os.PathLike | Mapping[str, Any] | None
Text = Annotated[str, Field(coerce_numbers_to_str=True)]
Number = Annotated[float, Field(strict=True)]  # within a list or a table of names, true is no 1
MAX_RUNS = 999
USUAL_FRAMES = 20_000  # of a dSTORM movie
_LONGEST_NAME = 40  # in a folder's name: Windows limits a whole path to 260 letters


class PlanTable(Table):
    """One table of the plan, as against those of rig.toml."""


class Bleaching(PlanTable):
    min_s: float = Field(default=0, ge=0)
    max_s: float = Field(default=120, ge=0)  # 0 leaves the phase out
    powers: dict[str, Number] = {}  # by laser, where they differ from those for imaging

    @model_validator(mode="after")
    def _times_are_ordered(self) -> Self:
        if self.min_s > self.max_s:
            raise ValueError(f"min_s ({self.min_s:g}) is above max_s ({self.max_s:g}); raise max_s")
        return self


class Activation(PlanTable):
    laser: str | None = None  # by default the one called "activation"; "" for none
    max_power: float | None = Field(default=None, gt=0)  # by default the laser's own ceiling
    fixed_power: float | None = Field(default=None, ge=0)  # in place of feedback
    power_step: float | None = Field(default=None, gt=0)  # for a device that takes whole numbers
    target_rows: float | None = Field(default=None, ge=0.1, le=100_000)  # by default from the PSF
    photons: float = Field(default=4000, ge=100, le=1e6)  # of a molecule in a frame, for that default
    background_photons: float = Field(default=30, ge=0, le=1e4)


class Focus(PlanTable):
    hold: Annotated[Literal["auto", "fiducial", "lock", "none"], AnyCase] = "auto"
    depth_um: float | None = Field(default=None, ge=0, le=200)  # as `localize` takes it, at the start


class End(PlanTable):
    frames: int | None = Field(default=None, ge=1, le=10**8)
    time_s: float | None = Field(default=None, gt=0, le=10**7)
    localizations: int | None = Field(default=None, ge=1)
    resolution_nm: float | None = Field(default=None, gt=0)
    used_up_share: float = Field(default=0.25, ge=0, lt=1)  # 0 goes on regardless
    patience_s: float = Field(default=30, gt=0, le=3600)

    def most_frames(self, exposure_ms: float) -> int:
        """A run always has a limit, so that it is known to fit on the disk."""
        in_time = self.time_s and math.ceil(1e3 * self.time_s / exposure_ms) + 1
        return int(min(filter(None, (self.frames, in_time)), default=USUAL_FRAMES))


class Place(PlanTable):
    """In the stages' own coordinates. What is left out is as at the start."""

    x_um: float | None = None
    y_um: float | None = None
    z_um: float | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.x_um is None) != (self.y_um is None):
            raise ValueError("give both x_um and y_um, or neither")
        return self


class Beads(Place):
    model: Annotated[Literal["auto", "paper"], AnyCase] = "auto"


class Position(Place):
    name: Text = ""


class Colour(PlanTable):
    channel: str
    name: Text = ""
    powers: dict[str, Number] = {}


@dataclass(frozen=True)
class Site:
    """What one run of a plan images."""

    folder: str  # within the experiment's; "" for the only run
    position: Position
    depth_um: float
    colour: Colour | None


class Plan(PlanTable):
    name: Text = ""
    notes: Text = ""
    exposure_ms: float | None = Field(default=None, gt=0, le=60_000)
    powers: dict[str, Number] = {}
    depths_um: list[Number] = Field(default=[0.0], min_length=1)
    beads: Beads = Beads()
    bleaching: Bleaching = Bleaching()
    activation: Activation = Activation()
    focus: Focus = Focus()
    end: End = End()
    positions: list[Position] = []
    colours: list[Colour] = []

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        runs = len(self.depths_um) * max(len(self.positions), 1) * max(len(self.colours), 1)
        if runs > MAX_RUNS:
            raise ValueError(
                f"positions, depths_um and colours make {runs} runs; split the plan into parts of {MAX_RUNS}"
            )
        if self.focus.hold == "lock" and self.moves_focus:
            raise ValueError(
                'focus.hold = "lock" would undo depths_um and a position\'s z_um; remove those, or hold '
                'on a "fiducial"'
            )
        if self.focus.depth_um is not None and self.focus.depth_um + min(self.depths_um) < 0:
            raise ValueError("depths_um would put the focus inside the coverslip; raise focus.depth_um")
        return self

    @property
    def moves_focus(self) -> bool:
        return any(self.depths_um) or any(position.z_um is not None for position in self.positions)

    @property
    def sites(self) -> list[Site]:
        """In the order in which they are imaged."""
        colours: list[Colour | None] = [*self.colours] or [None]
        each = list(itertools.product(self.positions or [Position()], self.depths_um, colours))
        sites = []
        for number, (position, depth_um, colour) in enumerate(each, 1):
            depth = f"{depth_um:g}um" if len(self.depths_um) > 1 else ""
            words = f"{number:03d}", position.name, depth, (colour.name or colour.channel) if colour else ""
            folder = "_".join(filter(None, map(_for_a_folder, words))) if len(each) > 1 else ""
            sites.append(Site(folder, position, depth_um, colour))
        return sites

    def imaging_powers(self, colour: Colour | None) -> dict[str, float]:
        """A laser that only other colours name is off."""
        others = {name: 0.0 for each in self.colours for name in each.powers}
        return others | self.powers | (colour.powers if colour else {})


def as_plan(plan: PlanLike) -> Plan:
    """From a TOML file or its tables as dictionaries. None is the default plan."""
    if isinstance(plan, str | os.PathLike):
        values, source = read_values(Path(plan)), f"The plan in {plan}"
    else:
        values, source = dict(plan or {}), "The plan"
    try:
        return Plan.model_validate(values)
    except ValidationError as error:
        keys = {table.__name__.lower(): table.model_fields for table in _TABLES}
        raise InputError(f"{source} cannot be used:\n{explain_problems(error, keys)}") from error


def _for_a_folder(word: str) -> str:
    return re.sub(r"[^\w.-]+", "-", word)[:_LONGEST_NAME].rstrip(".-")


_TABLES = Plan, Beads, Bleaching, Activation, Focus, End, Position, Colour
