"""tetrascope reproduce"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import Overwrite, Seed
from tetrascope.cli.progress_display import progress_bars


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures and results.md.")],
    beads: Annotated[int, Option(help="Beads in each channel for Fig. 4.")] = 35,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Repeat the experiments of the method's paper on the simulated rig, and draw its figures."""
    from tetrascope.reproduction import run

    with progress_bars() as progress:
        text = run.reproduce(out, seed, beads, overwrite, progress)
    typer.echo(f"{text}\nThe figures are in {out}")
