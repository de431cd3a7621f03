"""Options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tetrascope.errors import InputError

if TYPE_CHECKING:
    from tetrascope.controller import Controller

RigFile = Annotated[Path | None, Option("--rig", metavar="RIG.TOML", help="The rig's settings.")]
Simulate = Annotated[
    bool, Option("--simulate", help="Use simulated hardware; with --rig, simulate that rig.")
]
Seed = Annotated[int, Option(help="Draws the simulated rig's aberrations, beads and noise.")]
Realtime = Annotated[bool, Option("--realtime", help="Simulate at the camera's pace.")]
ChannelName = Annotated[
    str | None, Option("--channel", metavar="NAME", help="Needed where there are several.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier output.")]


def open_controller(rig: Path | None, simulate: bool, seed: int, realtime: bool) -> "Controller":
    if rig is None and not simulate:
        raise InputError("Give --rig rig.toml for a real rig (`tetrascope init` writes one), or --simulate.")
    from tetrascope.controller import Controller

    return Controller.simulated(rig, seed=seed, realtime=realtime) if simulate else Controller(rig or "")
