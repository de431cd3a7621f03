"""tetrascope design"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from tetrascope.cli.options import ChannelName, Overwrite, RigFile
from tetrascope.cli.progress_display import progress_bars
from tetrascope.errors import InputError


def design(
    photons: Annotated[float, Option(metavar="N", help="Photons detected from one emitter in one frame.")],
    background: Annotated[float, Option(metavar="B", help="Background photons in one pixel of one frame.")],
    rig: RigFile = None,
    range_um: Annotated[float | None, Option(metavar="R", help="The depth to cover, 2 to 20 µm.")] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The mask: .npy (phase) or .mat (quartz). With --calibration, a .png."),
    ] = None,
    levels: Annotated[int, Option(help="Etch levels of a .mat mask.")] = 16,
    calibration: Annotated[
        Path | None, Option(metavar="DIR", help="Design nothing; show this calibration's precision.")
    ] = None,
    channel: ChannelName = None,
    overwrite: Overwrite = False,
) -> None:
    """Design a phase mask for a range of depth, or show the precision to expect of yours.

    To design, give --rig, --range-um and --out. For the mask that you have, give --calibration. Both print
    the CRLB: the best precision that the photons allow, at each z.
    """
    from tetrascope.outputs import claim, write_bytes
    from tetrascope.report import figures
    from tetrascope.workflows import designing

    if calibration and not (rig or range_um):
        if out and out.suffix.lower() != ".png":
            raise InputError(f"With --calibration, --out is the plot. End {out.name} in .png.")
        plot = out
        claim([plot] if plot else [], overwrite)
        table = designing.expected_precision(calibration, photons, background, channel=channel)
    elif rig and range_um is not None and out and not calibration:
        plot = out.with_name(f"{out.name}.png")
        claim([plot], overwrite)
        with progress_bars() as progress:
            options: dict = {
                "levels": levels,
                "channel": channel,
                "overwrite": overwrite,
                "progress": progress,
            }
            table = designing.design(rig, range_um, photons, background, out, **options)
        kind = "phase" if out.suffix.lower() == ".npy" else "height"
        typer.echo(f"To use it, in rig.toml: mask = {{ kind = \"{kind}\", file = '{out.name}' }}")
    else:
        raise InputError(
            "Give --rig, --range-um and --out to design a mask, or --calibration alone to plan with one."
        )
    typer.echo(
        "CRLB in nm, with an excess noise factor of "
        f"{table.attrs['excess_noise']:g}:\n{'z (µm)':>8}{'x':>7}{'y':>7}{'z':>7}"
    )
    rows = [(f"{1e-3 * z_nm:+z.2f}", bounds) for z_nm, *bounds in table.to_numpy()[::10]]
    for label, bounds_nm in [*rows, ("mean", table.mean().to_list()[1:])]:
        typer.echo(f"{label:>8}" + "".join(f"{bound:7.1f}" for bound in bounds_nm))
    if plot:
        write_bytes(plot, figures.png(figures.expected_precision(table)))
        typer.echo(f"Plot: {plot}")
