"""tetrascope init"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import Overwrite
from tetrascope.cli.terminal import show_pairs


def init(
    config: Annotated[
        Path | None, Option(metavar="LAB.CFG", help="A Micro-Manager configuration. It is read, not loaded.")
    ] = None,
    out: Annotated[Path, Option(metavar="RIG.TOML", help="The file to write.")] = Path("rig.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented rig.toml to start from."""
    from tetrascope.commissioning.draft import write_draft

    doubts = write_draft(out, config, overwrite=overwrite)
    typer.echo(f"Wrote {out}. These values are guesses or placeholders, marked CHECK there:")
    show_pairs(doubts)
    name = f'"{out}"' if " " in str(out) else out
    typer.echo(f"Correct them, delete the line draft = true, and run: tetrascope doctor --rig {name}")
