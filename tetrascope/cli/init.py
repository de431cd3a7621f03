"""tetrascope init"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import Overwrite
from tetrascope.cli.terminal import show_pairs
from tetrascope.errors import InputError


def init(
    config: Annotated[
        Path | None, Option(metavar="LAB.CFG", help="A Micro-Manager configuration. It is read, not loaded.")
    ] = None,
    no_hardware: Annotated[
        bool, Option("--no-hardware", help="Only optics and camera, for analysing recorded files.")
    ] = False,
    stack: Annotated[
        Path | None,
        Option(metavar="FILE", help="As --no-hardware, filled in from this bead stack's metadata."),
    ] = None,
    out: Annotated[Path, Option(metavar="RIG.TOML", help="The file to write.")] = Path("rig.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Draft rig.toml, the file that describes your optics, camera and hardware.

    Open it in a text editor, and correct the lines marked CHECK.
    """
    if config and (no_hardware or stack):
        raise InputError("--config drafts a rig; --no-hardware and --stack draft an analysis. Give one kind.")
    from tetrascope.commissioning.draft import write_analysis_draft, write_draft

    if no_hardware or stack:
        doubts, advice = write_analysis_draft(out, stack, overwrite=overwrite), "Fill them in,"
    else:
        doubts = write_draft(out, config, overwrite=overwrite)
        advice = "Correct them, delete the line draft = true,"
    typer.echo(f"Wrote {out}. These values are guesses or unknown, marked CHECK there:")
    show_pairs(doubts)
    name = f'"{out}"' if " " in str(out) else out
    typer.echo(f"{advice} and run: tetrascope doctor --rig {name}")
