"""The report's section on the field: the beads, how well each is predicted, and what changes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.field_maps import extent_px, largest_maps
from tetrascope.report import figures
from tetrascope.report.markup import figure, table

_MAPS = 3


def field_section(channel: ChannelCalibration) -> str:
    beads, parts = channel.details["beads"], []
    if len(channel.beads_px) and len(beads) > 1:
        note = (
            "Each bead is localized with the pupil that the others predict for its place. ○ is the first "
            "bead, which chose the model; × was not used."
        )
        parts.append(figure("Error of beads that were left out", note, _errors(channel)))
    if largest_maps(channel, 1):
        parts.append(
            figure("How the pupil changes over the field", "Against the first bead.", _maps(channel))
        )
    rows = [
        (
            f"{bead['x_px']}, {bead['y_px']}",
            "used" if bead["used"] else "not used",
            ", ".join(f"{error:.1f}" for error in bead.get("held_out_error_xyz_nm") or ()),
            ", ".join(bead["faults"]),
        )
        for bead in beads
    ]
    return "\n".join(
        [*parts, "<h3>Beads</h3>", table(rows, ("x, y (pixels)", "", "Error when left out (nm)", ""))]
    )


def _frame(axes: Axes, channel: ChannelCalibration, title: str) -> None:
    (left, top), (right, bottom) = extent_px(channel)
    axes.set(title=title, xlim=(left, right), ylim=(bottom, top), xlabel="x (pixels)", aspect="equal")


def _errors(channel: ChannelCalibration) -> Figure:
    drawing, (panels,) = figures.new_figure(1, 3, 3.2)
    beads = channel.details["beads"]
    places_px = np.array([(bead["x_px"], bead["y_px"]) for bead in beads])
    errors_nm = np.array([bead["held_out_error_xyz_nm"] or [np.nan] * 3 for bead in beads])
    used, is_known = np.array([bead["used"] for bead in beads]), np.isfinite(errors_nm[:, 0])
    for axis, axes in enumerate(panels):
        _frame(axes, channel, f"{'xyz'[axis]} (nm RMS)")
        axes.plot(*places_px[~used].T, "x", color=figures.COLOURS[1])
        axes.plot(*places_px[used & ~is_known].T, "ko", mfc="none")
        if is_known.any():
            dots = axes.scatter(
                *places_px[is_known].T, c=errors_nm[is_known, axis], s=70, vmin=0, cmap="viridis"
            )
            drawing.colorbar(dots, ax=axes, shrink=0.85)
    drawing.subplots_adjust(right=0.96)
    return drawing


def _maps(channel: ChannelCalibration) -> Figure:
    drawing, (panels,) = figures.new_figure(1, _MAPS, 3.2)
    maps, ((left, top), (right, bottom)) = largest_maps(channel, _MAPS), extent_px(channel)
    for axes, one in zip(panels, maps, strict=False):
        reach = abs(one.values).max()
        image = axes.imshow(one.values, "RdBu_r", vmin=-reach, vmax=reach, extent=(left, right, bottom, top))
        axes.plot(*channel.beads_px.T, "k.", ms=3)
        _frame(axes, channel, one.title)
        axes.title.set_fontsize(10)
        drawing.colorbar(image, ax=axes, shrink=0.85)
    for axes in panels[len(maps) :]:
        axes.remove()
    drawing.subplots_adjust(right=0.96)
    return drawing
