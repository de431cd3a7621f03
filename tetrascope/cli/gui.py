"""tetrascope gui"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tetrascope.cli.options import RigFile, Seed, Simulate, TwoColour


def gui(
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="A calibration folder, scan or movie to open.")
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    seed: Seed = 0,
    two_colour: TwoColour = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. Default: Tetrascope, in your home folder.")
    ] = None,
) -> None:
    """Open the live view. With no options it returns to the last rig."""
    from tetrascope.gui.launch import run

    run(rig, simulate, seed, two_colour, files or [], out)
