"""tetrascope compare and tetrascope wavefront"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import ChannelName, Overwrite
from tetrascope.errors import InputError


def compare(
    calibrations: Annotated[
        list[Path],
        Argument(metavar="DIR", help="Two or more calibration folders. Each is compared with the first."),
    ],
    every: Annotated[bool, Option("--all", help="List the unchanged quantities too.")] = False,
) -> None:
    """Say whether the rig has changed between calibrations, and in which aberrations."""
    from tetrascope.workflows import comparing

    if len(calibrations) < 2:
        raise InputError("Give two or more calibration folders to compare.")
    for later in calibrations[1:]:
        for name, table in comparing.compare(calibrations[0], later).groupby("channel", sort=False):
            changed = table[table["significant"]]
            size_rad = (changed.loc[changed["unit"] != "µm", "change"] ** 2).sum() ** 0.5
            finding = (
                f"changed beyond the noise, by {size_rad:.3f} rad RMS"
                if len(changed)
                else "no change beyond the noise"
            )
            typer.echo(f"{later} against {calibrations[0]}, channel {name}: {finding} (focus aside)")
            for row in (table if every else changed).itertuples():
                typer.echo(
                    f"  {row.quantity:<30}{row.before:8.3f} to{row.after:8.3f}  change {row.change:+7.3f} "
                    f"± {row.error:.3f} {row.unit}"
                )


def wavefront(
    calibration: Annotated[Path, Argument(metavar="DIR", help="A calibration folder.")],
    out: Annotated[
        Path, Option(metavar="FILE", help=".csv for Zernike modes, .npy for a phase map in radians.")
    ],
    channel: ChannelName = None,
    overwrite: Overwrite = False,
) -> None:
    """Export a calibration's aberration, for a deformable mirror or a spatial light modulator."""
    from tetrascope.workflows.comparing import export_wavefront

    export_wavefront(calibration, out, channel, overwrite)
    typer.echo(
        f"{out}: the aberration without the mask. Noll order, unit RMS, radians; apply its negative to "
        "correct it."
    )
