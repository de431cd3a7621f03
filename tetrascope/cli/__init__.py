"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import typer

from tetrascope import __version__
from tetrascope.cli import (
    calibrate,
    compare,
    design,
    doctor,
    experiment,
    gui,
    init,
    localize,
    record,
    refine,
    report,
    reproduce,
    tables,
)
from tetrascope.cli.code_pages import spell_out_missing_symbols
from tetrascope.cli.examples import epilog
from tetrascope.cli.terminal import guarded

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    experiment.experiment,
    calibrate.calibrate,
    localize.localize,
    refine.refine,
    record.record,
    gui.gui,
    init.init,
    doctor.doctor,
    tables.filter,
    tables.merge,
    tables.drift,
    tables.link,
    tables.render,
    report.report,
    tables.export,
    compare.compare,
    compare.wavefront,
    design.design,
    reproduce.reproduce,
):
    summary = (command.__doc__ or "").partition("\n")[0]  # left to itself, the list cuts it short
    app.command(short_help=summary, epilog=epilog(command.__name__))(guarded(command))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tetrascope {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Calibrate an engineered PSF at the microscope and localize molecules in 3D.

    To try it without hardware, run `tetrascope gui --simulate`. With your own bead stack and movie, the steps
    are init, calibrate, localize and report. `tetrascope COMMAND --help` shows examples.

    A warning ends with a [code], which the manual's Troubleshooting page explains.

    Exit status: 0 done; 1 a failed calibration, no usable row, or a fault of the rig; 2 bad input.
    """


def main() -> None:
    spell_out_missing_symbols()
    app(prog_name="tetrascope")
