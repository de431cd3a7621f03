"""tetrascope calibrate"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import (
    Automated,
    FieldAberration,
    Origins,
    Overwrite,
    Realtime,
    RigFile,
    SampleName,
    Seed,
    Series,
    Simulate,
    TwoColour,
    View,
    check_simulated,
    open_controller,
    parse_origins,
    parse_pair,
    watched,
)
from tetrascope.cli.progress_display import progress_bars
from tetrascope.cli.terminal import show_pairs
from tetrascope.cli.verdict import show_verdict
from tetrascope.errors import InputError

if TYPE_CHECKING:
    from tetrascope.simulation.scene import Simulation
    from tetrascope.workflows.calibration import Calibration


def calibrate(
    out: Annotated[Path, Option(metavar="DIR", help="The calibration folder to write.")],
    stacks: Annotated[
        list[Path] | None,
        Argument(metavar="STACK", help="Recorded z-stacks of beads. Give none to scan on the rig now."),
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    z_um: Annotated[
        str | None,
        Option(
            metavar="FIRST:LAST",
            help="The stage's z at a stack's first and last plane, if the file does not say.",
        ),
    ] = None,
    frames_per_step: Annotated[
        int | None, Option(help="Frames at each plane of a stack, if the file does not say.")
    ] = None,
    origin_px: Origins = None,
    series: Series = None,
    model: Annotated[
        str,
        Option(
            metavar="auto|paper|theory",
            help="auto fits all that the scan supports; paper only Zernike modes 4 to 15 and the mask's "
            "shift and rotation; theory no aberration.",
        ),
    ] = "auto",
    seed: Seed = 0,
    realtime: Realtime = False,
    two_colour: TwoColour = False,
    automated: Automated = None,
    sample: SampleName = None,
    field_aberration_rad: FieldAberration = None,
    view: View = False,
    overwrite: Overwrite = False,
) -> None:
    """Scan a bead, or read a scan, and calibrate the PSF.

    The PSF is the image of one emitter at each depth; localize needs it. The result is a folder with a
    report.html and a verdict: pass, warn or fail.
    """
    if stacks and (simulate or view):
        raise InputError("--simulate and --view are for a new scan. Leave them out, or give no stack.")
    if not stacks and (z_um or origin_px or series or frames_per_step is not None):
        raise InputError(
            "--z-um, --frames-per-step, --origin-px and --series describe a recorded stack. For a new scan "
            "use [scan] in rig.toml."
        )
    simulated = {"automated": automated, "sample": sample, "field_aberration_rad": field_aberration_rad}
    check_simulated(simulate, **simulated)
    given = {name: value for name, value in simulated.items() if value is not None}
    simulation, ends_um = None, None if z_um is None else parse_pair(z_um, "--z-um", "3.5:-3.5")
    with progress_bars() as progress:
        if stacks:
            from tetrascope.workflows import calibrating

            calibration = calibrating.calibrate(
                stacks,
                rig,
                z_um=ends_um,
                frames_per_step=frames_per_step,
                origin_px=parse_origins(origin_px),
                series=series,
                model=model,
                out=out,
                overwrite=overwrite,
                progress=progress,
            )
        else:
            with open_controller(rig, simulate, seed, realtime, two_colour, **given) as scope:
                job = partial(scope.calibrate, out, model=model, overwrite=overwrite, progress=progress)
                calibration, simulation = watched(scope, job, view), scope.simulation
    show_summary(calibration, simulation)
    typer.echo(f"Report: {out / 'report.html'}")
    raise typer.Exit(int(calibration.verdict == "fail"))


def show_summary(calibration: "Calibration", simulation: "Simulation | None") -> None:
    from tetrascope.calibration.wording import key_figures, origin_figures

    typer.echo("\nCalibration")
    show_pairs(origin_figures(calibration))
    for name, channel in calibration.channels.items():
        typer.echo(f"\nChannel {name}")
        show_pairs(key_figures(channel))
        if simulation:
            _show_truth(calibration, simulation, name)
    show_verdict(calibration)


def _show_truth(calibration: "Calibration", simulation: "Simulation", name: str) -> None:
    from tetrascope.simulation.truth import score

    result = score(simulation, calibration, name)
    typer.echo("\nFound against true (simulated)")
    show_pairs(
        {
            "Noll index": "".join(f"{noll:7d}" for noll in range(4, 16)),
            "found, rad": "".join(f"{value:7.3f}" for value in result.found_zernike_rad[:12]),
            "true, rad": "".join(f"{value:7.3f}" for value in result.true_zernike_rad[:12]),
            "Wavefront": f"{result.wavefront_error_rad:.4f} rad RMS from the truth",
            "Mask shift": "found ({:.1f}, {:.1f}) µm, true ({:.1f}, {:.1f}) µm".format(
                *result.found_shift_um, *result.true_shift_um
            ),
        }
    )
