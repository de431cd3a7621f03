"""tetrascope doctor"""

import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from tetrascope.cli.options import RigFile, Simulate, open_controller
from tetrascope.cli.progress_display import progress_bars
from tetrascope.errors import InputError, RigError

if TYPE_CHECKING:
    from tetrascope.commissioning.check import Check

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}
_INDENT = " " * 23


def doctor(
    rig: RigFile = None,
    simulate: Simulate = False,
    photon_transfer: Annotated[
        bool, Option("--photon-transfer", help="Measure offset, read noise and gain; needs steady light.")
    ] = False,
) -> None:
    """Check the installation and, with a rig, its stage and camera."""
    if photon_transfer and not (rig or simulate):
        raise InputError("--photon-transfer needs a camera. Add --rig rig.toml, or --simulate.")
    from tetrascope.commissioning.installation import check_installation
    from tetrascope.settings import Settings

    hardware = Settings.load(rig).hardware if rig else None
    checks = [_shown(check) for check in check_installation(None if simulate else hardware)]
    can_load = not any(check.name == "Adapters" and check.status == "fail" for check in checks)
    if simulate or (rig and can_load):
        checks += [_shown(check) for check in _rig_checks(rig, simulate, photon_transfer)]
    failures = sum(check.status == "fail" for check in checks)
    typer.echo(f"\n{failures} of {len(checks)} checks failed." if failures else "\nNo check failed.")
    raise typer.Exit(int(failures > 0))


def _rig_checks(path: Path | None, simulate: bool, photon_transfer: bool) -> list["Check"]:
    from tetrascope.acquisition.rig import DRAFT, Rig
    from tetrascope.commissioning.check import Check
    from tetrascope.commissioning.doctor import check_rig

    warnings.filterwarnings("ignore", DRAFT[0])  # a check says so
    try:
        scope = open_controller(path, simulate, seed=0, realtime=False, two_colour=False)
    except RigError as error:
        return [Check("Devices", "fail", str(error))]
    with scope, Rig(scope.core, scope.settings) as rig, progress_bars() as progress:
        return list(check_rig(rig, photon_transfer=photon_transfer, progress=progress))


def _shown(check: "Check") -> "Check":
    status = typer.style(f"{check.status.upper():<4}", fg=_COLOURS[check.status], bold=True)
    lines = [check.finding]
    if check.fix:
        lines.append(f"Fix: {check.fix}")
    if check.settings:
        lines += ["Put these under [camera] in rig.toml:", check.settings]
    text = textwrap.indent("\n".join(lines), _INDENT).lstrip()
    typer.echo(f"{status}  {check.name:<15}  {text}")
    return check
