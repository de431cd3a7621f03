"""tetrascope filter, merge, drift, link, render and export"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from tetrascope.cli.options import Overwrite, parse_pair
from tetrascope.errors import InputError, NoUsableRows
from tetrascope.postprocess import DETECTIONS, MERGE_GAP_FRAMES, POSITION, SLICE_WIDTH_NM

FORMATS = "The table to write: .csv (ThunderSTORM), .hdf5 or .h5 (Picasso), or _sml.mat (SMAP)."
Table = Annotated[
    Path, Argument(metavar="TABLE", help="A table of localizations: .csv, .hdf5, .h5 or _sml.mat.")
]
Out = Annotated[Path, Option(metavar="FILE", help=FORMATS)]
IncludeFlagged = Annotated[
    bool, Option("--include-flagged", help="Also use the rows that are flagged as doubtful.")
]


def filter(
    table: Table,
    out: Out,
    keep: Annotated[
        list[str],
        Option(metavar="COLUMN=LOW:HIGH", help="The range to keep; an end may be left out. May be repeated."),
    ],
    overwrite: Overwrite = False,
) -> None:
    """Keep the rows whose values lie within ranges."""
    from tetrascope.io.tables.columns import with_lateral_crlb
    from tetrascope.io.tables.files import claim_table, read_table, write_table
    from tetrascope.io.tables.headers import is_in_microns, our_names
    from tetrascope.io.tables.thunderstorm import NAMES
    from tetrascope.postprocess.filtering import filter_rows

    claim_table(out, overwrite)
    ranges = [_column_range(text) for text in keep]
    rows = read_table(table)
    kept = with_lateral_crlb(rows)  # the files show it, so it may be asked for
    names = NAMES | {name: name for name in map(str, kept)}
    for name, limits in ranges:
        # A header in µm is not taken for the column in nm, whose range would be a thousand times off.
        own = name if is_in_microns(name) else our_names([name], names)[0]
        kept = filter_rows(kept, {own: limits})
    if kept.empty:
        raise NoUsableRows(f"None of the {len(rows)} rows lies within the ranges. Widen them.")
    write_table(kept[rows.columns], out, overwrite)
    typer.echo(f"{len(kept)} of {len(rows)} localizations kept: {out}")


def _column_range(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.replace("−", "-").split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise InputError(f"--keep must be like photons=500: or z_nm=-300:300, not {text!r}.")
    return name.strip(), (low, high)


def merge(
    table: Table,
    out: Out,
    gap_frames: Annotated[int, Option(help="Frames in a row that a blink may miss.")] = MERGE_GAP_FRAMES,
    uncertainty_xy_nm: Annotated[
        float | None, Option(help="The uncertainty in x and y of rows that state none.")
    ] = None,
    uncertainty_z_nm: Annotated[
        float | None, Option(help="The uncertainty in z of rows that state none.")
    ] = None,
    include_flagged: IncludeFlagged = False,
    include_steady: Annotated[
        bool,
        Option(
            "--include-steady", help="Also merge beads that shine throughout. drift then cannot follow them."
        ),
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
    method: Annotated[
        str,
        Option(
            metavar="auto|beads|correlation",
            help="Follow fixed beads, or the sample's structure. auto tries beads first.",
        ),
    ] = "auto",
    bead: Annotated[
        list[str] | None, Option(metavar="X,Y", help="A fixed bead's position in nm; may be repeated.")
    ] = None,
    segments: Annotated[int | None, Option(help="How many stretches of the movie to correlate.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct a table for drift, and write the drift beside it as FILE.drift.csv."""
    from tetrascope.io.tables.drift_trace import drift_path, write_drift
    from tetrascope.io.tables.files import read_table, table_files, write_table
    from tetrascope.outputs import claim
    from tetrascope.postprocess.drift import correct_drift
    from tetrascope.postprocess.drift.wording import drift_source, drift_verdict

    trace = drift_path(out)
    claim([*reversed(table_files(out)), trace], overwrite)
    beads_nm = [parse_pair(text, "--bead", "5200,8100") for text in bead] if bead else None
    corrected, found = correct_drift(read_table(table), method, beads_nm=beads_nm, segments=segments)
    write_table(corrected, out, overwrite)
    write_drift(found, trace)
    typer.echo(f"Drift from {drift_source(found)}: {trace}")
    for axis, error_nm in zip("xyz", found.attrs["error_nm"], strict=True):
        along_nm = found[f"{axis}_nm"]
        typer.echo(f"  {axis}  {along_nm.min():z.0f} to {along_nm.max():z.0f} nm, error {error_nm:.1f} nm")
    typer.echo(drift_verdict(found))
    typer.echo(f"{len(corrected)} localizations: {out}")


def link(
    table: Table,
    out: Out,
    max_step_nm: Annotated[float, Option(help="The farthest that an emitter moves between two frames.")],
    max_step_z_nm: Annotated[float | None, Option(help="The same in z, if it differs.")] = None,
    gap_frames: Annotated[int, Option(help="Frames in a row that a track may miss.")] = 0,
    frame_ms: Annotated[
        float | None, Option(help="The time from one frame to the next, for D. Default: the table's times.")
    ] = None,
    include_flagged: IncludeFlagged = False,
    overwrite: Overwrite = False,
) -> None:
    """Link localizations into tracks, and measure their diffusion.

    Tracks are numbered in a `particle` column. The diffusion coefficient D is given for each channel.
    """
    from tetrascope.io.tables.files import claim_table, read_table, write_table
    from tetrascope.postprocess import tracking
    from tetrascope.postprocess.diffusing import diffusion_by_channel
    from tetrascope.postprocess.displacements import check_frame_time
    from tetrascope.postprocess.usable_rows import require_usable

    check_frame_time(frame_ms)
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
    typer.echo(f"{tracking.tracks_in_words(linked)}: {out}")
    for name, found in (by_channel := diffusion_by_channel(linked, frame_ms)).items():
        said = f"D is not measured. {found}" if isinstance(found, InputError) else found
        typer.echo(f"{name}: {said}" if len(by_channel) > 1 else said)


def render(
    table: Table,
    out: Annotated[Path, Option(metavar="FILE.png", help="The picture to write.")],
    pixel_nm: Annotated[float, Option(help="The size of a pixel of the picture.")] = 20.0,
    z_range_nm: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Draw only this range of z. Default: the data's range.")
    ] = None,
    position: Annotated[int | None, Option(metavar="N", help="Draw only this stage position.")] = None,
    region_nm: Annotated[
        str | None, Option(metavar="X,Y:X,Y", help="Draw only the part between these two corners.")
    ] = None,
    slice_nm: Annotated[
        str | None, Option(metavar="X,Y:X,Y", help="Draw a side view along the line between these two ends.")
    ] = None,
    slice_width_nm: Annotated[
        float, Option(help="How wide a band around that line is seen.")
    ] = SLICE_WIDTH_NM,
    brightness: Annotated[float, Option(help="At 2, half as many rows fill a pixel.")] = 1.0,
    at_uncertainty: Annotated[
        bool, Option("--at-uncertainty", help="Draw each row as wide as its uncertainty.")
    ] = False,
    include_flagged: IncludeFlagged = False,
    overwrite: Overwrite = False,
) -> None:
    """Draw a table as a picture coloured by depth."""
    from tetrascope.io.tables.files import read_table
    from tetrascope.io.tables.picture import claim_picture, write_picture
    from tetrascope.postprocess.pictures import Band, Look
    from tetrascope.postprocess.rendering import picture_of, why_empty, z_range_of

    claim_picture(out, overwrite)
    ends_nm = None if z_range_nm is None else parse_pair(z_range_nm, "--z-range-nm", "-1000:1000")
    band = None if slice_nm is None else Band(*_two_places(slice_nm, "--slice-nm"), slice_width_nm)
    region = None
    if region_nm is not None:
        (x0, y0), (x1, y1) = _two_places(region_nm, "--region-nm")
        region = (min(x0, x1), max(x0, x1)), (min(y0, y1), max(y0, y1))
    rows = read_table(table)
    if position is not None:
        if POSITION not in rows or position not in rows[POSITION].to_numpy():
            raise InputError(
                f"{table} has no rows at position {position}. Check it, or leave out --position."
            )
        rows = rows[rows[POSITION] == position]
    look = Look(z_range_of(rows, ends_nm, include_flagged), brightness, at_uncertainty=at_uncertainty)
    picture = picture_of(rows, pixel_nm, look, include_flagged, region, band)
    if not picture.count:
        raise NoUsableRows(f"There is nothing to draw. {why_empty(picture, rows, include_flagged)}")
    write_picture(picture, out)
    typer.echo(f"{picture.count} of {len(rows)} localizations drawn: {out}")


def _two_places(text: str, flag: str) -> tuple[tuple[float, float], tuple[float, float]]:
    try:
        (x0, y0), (x1, y1) = (map(float, place.split(",")) for place in text.replace("−", "-").split(":"))
    except ValueError:
        raise InputError(f"{flag} must be two places in nm, like 2000,500:8000,6500, not {text!r}.") from None
    return (x0, y0), (x1, y1)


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
