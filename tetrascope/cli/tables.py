"""tetrascope merge, drift, link, render and export"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import Overwrite
from tetrascope.errors import InputError, NoUsableRows
from tetrascope.postprocess import DETECTIONS, MERGE_GAP_FRAMES, POSITION

FORMATS = "The table to write: .csv (ThunderSTORM), .hdf5 or .h5 (Picasso), or _sml.mat (SMAP)."
Table = Annotated[Path, Argument(metavar="TABLE", help="A .csv, .hdf5, .h5 or _sml.mat file.")]
Out = Annotated[Path, Option(metavar="FILE", help=FORMATS)]
IncludeFlagged = Annotated[bool, Option("--include-flagged", help="Use doubtful rows too.")]


def merge(
    table: Table,
    out: Out,
    gap_frames: Annotated[int, Option(help="Frames in a row that a blink may miss.")] = MERGE_GAP_FRAMES,
    uncertainty_xy_nm: Annotated[float | None, Option(help="For rows that state none.")] = None,
    uncertainty_z_nm: Annotated[float | None, Option(help="The same in z.")] = None,
    include_flagged: IncludeFlagged = False,
    include_steady: Annotated[
        bool, Option("--include-steady", help="Merge fiducials too; drift then cannot follow them.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Make one row of the rows of each blink, and count its frames in a `detections` column."""
    from tetrascope.io.tables.files import claim_table, read_table, write_table
    from tetrascope.postprocess import merging

    claim_table(out, overwrite)
    rows = read_table(table)
    merged = merging.merge(
        rows,
        gap_frames=gap_frames,
        uncertainty_xy_nm=uncertainty_xy_nm,
        uncertainty_z_nm=uncertainty_z_nm,
        include_flagged=include_flagged,
        include_steady=include_steady,
    )
    write_table(merged, out, overwrite)
    typer.echo(
        f"{len(merged)} rows from {len(rows)} localizations, {(merged[DETECTIONS] > 1).sum()} of them "
        f"merged from several frames and {(merged['flags'] != 0).sum()} flagged as doubtful: {out}"
    )


def drift(
    table: Table,
    out: Out,
    method: Annotated[str, Option(metavar="auto|beads|correlation", help="auto tries beads first.")] = "auto",
    bead: Annotated[
        list[str] | None, Option(metavar="X,Y", help="A fixed bead's position in nm; may be repeated.")
    ] = None,
    segments: Annotated[int | None, Option(help="How many stretches of the movie to correlate.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct a table for drift, and write the drift beside it as FILE.drift.csv."""
    from tetrascope.io.outputs import claim
    from tetrascope.io.tables.drift_trace import write_drift
    from tetrascope.io.tables.files import read_table, table_files, write_table
    from tetrascope.postprocess.drift import correct_drift

    trace = out.parent / f"{out.name}.drift.csv"
    claim([*reversed(table_files(out)), trace], overwrite)
    beads_nm = [_pair(text, ",", "--bead 5200,8100") for text in bead] if bead else None
    corrected, found = correct_drift(read_table(table), method, beads_nm=beads_nm, segments=segments)
    write_table(corrected, out, overwrite)
    write_drift(found, trace)
    facts = found.attrs
    source = ", ".join(
        f"{_drift_source(own)} at position {at}" for at, own in facts.get("positions", {}).items()
    )
    typer.echo(f"Drift from {source or _drift_source(facts)}: {trace}")
    for axis, error_nm in zip("xyz", facts["error_nm"], strict=True):
        along_nm = found[f"{axis}_nm"]
        typer.echo(f"  {axis}  {along_nm.min():z.0f} to {along_nm.max():z.0f} nm, error {error_nm:.1f} nm")
    typer.echo(f"{len(corrected)} localizations: {out}")


def _drift_source(facts: dict) -> str:
    if "beads_nm" in facts:
        return f"{len(facts['beads_nm'])} bead(s)"
    if "blinks" in facts:
        return f"the overlap of {facts['blinks']} blinks"
    return f"correlating {facts['segments']} segments"


def link(
    table: Table,
    out: Out,
    max_step_nm: Annotated[float, Option(help="The farthest that an emitter moves between two frames.")],
    max_step_z_nm: Annotated[float | None, Option(help="The same in z, if it differs.")] = None,
    gap_frames: Annotated[int, Option(help="Frames in a row that a track may miss.")] = 0,
    include_flagged: IncludeFlagged = False,
    overwrite: Overwrite = False,
) -> None:
    """Link localizations into tracks, numbered in a `particle` column."""
    from tetrascope.io.tables.files import claim_table, read_table, write_table
    from tetrascope.postprocess import tracking
    from tetrascope.postprocess.usable_rows import require_usable

    claim_table(out, overwrite)
    rows = read_table(table)
    require_usable(rows, include_flagged)
    linked = tracking.link(
        rows,
        max_step_nm,
        max_step_z_nm=max_step_z_nm,
        gap_frames=gap_frames,
        include_flagged=include_flagged,
    )
    write_table(linked, out, overwrite)
    particles = linked["particle"][linked["particle"] != tracking.UNLINKED]
    typer.echo(f"{particles.nunique()} tracks from {len(particles)} of {len(linked)} localizations: {out}")


def render(
    table: Table,
    out: Annotated[Path, Option(metavar="FILE.png", help="The picture to write.")],
    pixel_nm: Annotated[float, Option(help="The picture's pixel.")] = 20.0,
    z_range_nm: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Rows outside are left out. Default: the data's range.")
    ] = None,
    position: Annotated[int | None, Option(metavar="N", help="Draw only this stage position.")] = None,
    include_flagged: IncludeFlagged = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw a table as a picture coloured by depth."""
    from tetrascope.io.tables.files import read_table
    from tetrascope.io.tables.picture import claim_picture, write_picture
    from tetrascope.postprocess.rendering import Canvas, why_empty

    claim_picture(out, overwrite)
    ends_nm = None if z_range_nm is None else _pair(z_range_nm, ":", "--z-range-nm=-1000:1000")
    rows = read_table(table)
    if position is not None:
        if POSITION not in rows or position not in rows[POSITION].to_numpy():
            raise InputError(
                f"{table} has no rows at position {position}. Check it, or leave out --position."
            )
        rows = rows[rows[POSITION] == position]
    canvas = Canvas.of(rows, pixel_nm, ends_nm, include_flagged)
    if not canvas.count:
        raise NoUsableRows(f"There is nothing to draw. {why_empty(canvas, rows, include_flagged)}")
    write_picture(canvas, out)
    typer.echo(f"{canvas.count} of {len(rows)} localizations drawn: {out}")


def export(
    table: Table,
    out: Out,
    pixel_nm: Annotated[
        float | None, Option(help="The camera's pixel in the sample, for a CSV that does not state it.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Convert a table to another program's format."""
    from tetrascope.io.tables.files import claim_table, read_table, write_table

    claim_table(out, overwrite)
    rows = read_table(table)
    if pixel_nm is not None:
        stated_nm = rows.attrs.get("pixel_nm")
        if stated_nm and not abs(stated_nm - pixel_nm) < 1e-3 * stated_nm:
            raise InputError(
                f"{table} states pixels of {stated_nm:g} nm, not {pixel_nm:g}. Leave out --pixel-nm."
            )
        rows.attrs["pixel_nm"] = stated_nm or pixel_nm
    write_table(rows, out, overwrite)
    typer.echo(f"{len(rows)} localizations: {out}")


def _pair(text: str, separator: str, example: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.replace("−", "-").split(separator))
    except ValueError:
        raise InputError(f"Cannot read {text!r} as two numbers. Write them like {example}.") from None
    return first, second
