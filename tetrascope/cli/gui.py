"""tetrascope gui"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tetrascope.cli.options import (
    Playback,
    RateHz,
    RigFile,
    SampleName,
    Seed,
    Simulate,
    TwoColour,
    check_simulated,
)


def gui(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="A calibration folder, bead stack, movie or table to open."),
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    seed: Seed = 0,
    two_colour: TwoColour = False,
    sample: SampleName = None,
    playback: Playback = None,
    rate_hz: RateHz = None,
    loop: Annotated[
        bool | None, Option("--loop/--no-loop", help="Repeat the movie, as by default, or stop at its end.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. Default: Tetrascope, in your home folder.")
    ] = None,
) -> None:
    """Open the window. With no options it returns to the last rig."""
    from tetrascope.gui.launch import run

    simulated: dict = {"sample": sample, "playback": playback, "rate_hz": rate_hz, "loop": loop}
    check_simulated(simulate, **simulated)
    run(rig, simulate, seed, two_colour, files or [], out, **simulated)
