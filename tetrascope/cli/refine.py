"""tetrascope refine"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import FocusDepth, Origins, Overwrite, Series, parse_origins
from tetrascope.cli.progress_display import progress_bars
from tetrascope.cli.terminal import show_pairs
from tetrascope.cli.verdict import show_verdict


def refine(
    movie: Annotated[Path, Argument(metavar="MOVIE", help="A movie of blinking molecules in the sample.")],
    calibration: Annotated[Path, Option(metavar="DIR", help="The calibration folder to start from.")],
    out: Annotated[Path, Option(metavar="DIR", help="The calibration folder to write.")],
    focus_depth_um: FocusDepth = None,
    origin_px: Origins = None,
    series: Series = None,
    no_check: Annotated[
        bool, Option("--no-check", help="Do not check that the calibration fits the movie.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Add the sample's own aberration to a calibration, from the molecules of a movie.

    Use it when localize warns of [aberration], as it may deep in a sample.
    """
    from tetrascope.calibration.refinement import wording
    from tetrascope.workflows import refining

    with progress_bars() as progress:
        refined = refining.refine(
            movie,
            calibration,
            focus_depth_um=focus_depth_um,
            origin_px=parse_origins(origin_px),
            series=series,
            check=not no_check,
            out=out,
            overwrite=overwrite,
            progress=progress,
        )
    judged = {
        name: one for name, one in refining.refinements(refined).items() if one.outcome != "too-few-molecules"
    }
    for name, refinement in judged.items():
        typer.echo(f"\nChannel {name}")
        show_pairs(wording.evidence_figures(refinement) | wording.sample_figures(refined.channels[name]))
        typer.echo(wording.conclusion(refinement))
    if judged:
        show_verdict(refined)
    typer.echo(f"Report: {out / 'report.html'}")
    raise typer.Exit(int(refined.verdict == "fail" or not judged))
