"""A calibration's verdict in the terminal."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from tetrascope.workflows.calibration import Calibration


def show_verdict(calibration: "Calibration") -> None:
    from tetrascope.calibration.wording import HEADLINES

    colour = {"pass": "green", "warn": "yellow", "fail": "red"}[calibration.verdict]
    typer.secho(f"\n{HEADLINES[calibration.verdict]}", fg=colour, bold=True)
    for reason in calibration.reasons:
        typer.echo(f"  - {reason}")
