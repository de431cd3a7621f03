"""tetrascope doctor"""

import textwrap
import warnings
from collections.abc import Iterator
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
        bool,
        Option(
            "--photon-transfer",
            help="Also measure the camera's offset, read noise and gain. It needs steady light.",
        ),
    ] = False,
) -> None:
    """Check the installation and, with a rig, its settings and devices."""
    if photon_transfer and not (rig or simulate):
        raise InputError("--photon-transfer needs a camera. Add --rig rig.toml, or --simulate.")
    from tetrascope.commissioning.installation import check_installation
    from tetrascope.commissioning.settings_checks import check_settings
    from tetrascope.settings import Settings

    settings = Settings.load(rig) if rig else None
    hardware = settings.hardware if settings else None
    checks = [_shown(check) for check in check_installation(None if simulate else hardware)]
    checks += map(_shown, check_settings(settings) if settings else ())
    can_load = not any(check.name == "Adapters" and check.status == "fail" for check in checks)
    if simulate or ((hardware or photon_transfer) and can_load):
        checks += map(_shown, _rig_checks(rig, simulate, photon_transfer))
    failures = sum(check.status == "fail" for check in checks)
    typer.echo(f"\n{failures} of {len(checks)} checks failed." if failures else "\nNo check failed.")
    raise typer.Exit(int(failures > 0))


def _rig_checks(path: Path | None, simulate: bool, photon_transfer: bool) -> Iterator["Check"]:
    from tetrascope.acquisition.rig import DRAFT, Rig
    from tetrascope.commissioning.accessory_checks import check_shutter
    from tetrascope.commissioning.check import Check
    from tetrascope.commissioning.doctor import check_rig

    warnings.filterwarnings("ignore", DRAFT[0])  # a check says so
    try:
        scope = open_controller(path, simulate, seed=0, realtime=False, two_colour=False)
    except RigError as error:
        yield Check("Devices", "fail", str(error))
        return
    with scope, Rig(scope.core, scope.settings) as rig:
        yield check_shutter(rig)  # at once: the rest can wait minutes for the cooler
        with progress_bars() as progress:
            checks = list(check_rig(rig, photon_transfer=photon_transfer, progress=progress))
    yield from checks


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
