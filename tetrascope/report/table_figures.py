"""The figures of a table's report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from tetrascope.postprocess import POSITION, TIME
from tetrascope.postprocess.pictures import depth_colours
from tetrascope.postprocess.rendering import Canvas
from tetrascope.postprocess.resolution import Resolution
from tetrascope.postprocess.ring_correlation import THRESHOLD
from tetrascope.postprocess.usable_rows import usable
from tetrascope.report.figures import COLOURS, new_figure

_PICTURE_IN, _TALLEST_IN = 8.7, 9.0
_RATE_POINTS = 150  # frames are averaged down to these, since single ones are mostly counting noise
_BINS = 50
_LOGGED = {"activation_power": "activation\nlaser", "stage_um": "focus stage\n(µm)"}


def view(canvas: Canvas, from_side: bool) -> Figure:
    image, pixel_um = canvas.side() if from_side else canvas.top(), canvas.pixel_nm / 1e3
    height_um, width_um = pixel_um * np.array(image.shape[:2])
    low_um, high_um = np.array(canvas.z_range_nm) / 1e3
    height_in = float(np.clip(_PICTURE_IN * height_um / width_um, 1, _TALLEST_IN))
    figure, ((axes,),) = new_figure(1, 1, height_in + 0.9)
    figure.subplots_adjust(right=0.9)
    ends_um = (low_um, low_um + height_um) if from_side else (height_um, 0)
    axes.imshow(image, extent=(0, width_um, *ends_um), origin="upper", aspect="auto" if from_side else 1)
    axes.set(xlabel="x (µm)", ylabel="z (µm)" if from_side else "y (µm)")
    colours = ScalarMappable(
        Normalize(low_um, high_um), ListedColormap(depth_colours(np.linspace(0, 1, 256)))
    )
    figure.colorbar(colours, cax=axes.inset_axes((1.015, 0, 0.02, 1)), label="z (µm)")
    return figure


def course(table: pd.DataFrame, drift: pd.DataFrame | None, log: pd.DataFrame) -> Figure:
    """Rate, laser, focus and drift, as far as they are known. The log has a column `frame`."""
    logged = [name for name in _LOGGED if _has(log, name)]
    count = 1 + len(logged) + (drift is not None)
    figure, grid = new_figure(count, 1, 0.9 + 1.6 * count, sharex=True)
    figure.subplots_adjust(left=0.1, hspace=0.2)
    panels, clock = list(grid[:, 0]), _Clock(table, log)
    _rate(panels[0], table, log, clock)
    for axes, name in zip(panels[1:], logged, strict=False):
        axes.plot(clock(log["frame"]), log[name].to_numpy(float), color=COLOURS[0])
        axes.set_ylabel(_LOGGED[name])
        axes.ticklabel_format(axis="y", useOffset=False)
    if drift is not None:
        _drift(panels[-1], drift, clock)
    panels[-1].set_xlabel(clock.label)
    return figure


class _Clock:
    """Frames as seconds, where the log or the table knows them and they only rise."""

    def __init__(self, table: pd.DataFrame, log: pd.DataFrame) -> None:
        self.label, self._times_s = "frame", None
        for source in (table, log):
            if _has(source, TIME):
                times_s = source[TIME].astype(float).groupby(source["frame"].to_numpy()).first().dropna()
                if len(times_s) > 1 and times_s.is_monotonic_increasing:
                    self.label, self._times_s = "time (s)", times_s

    def __call__(self, frames: pd.Series | np.ndarray) -> np.ndarray:
        if self._times_s is None:
            return np.asarray(frames)
        return np.interp(frames, self._times_s.index, self._times_s)


def _rate(axes: Axes, table: pd.DataFrame, log: pd.DataFrame, clock: _Clock) -> None:
    frames = np.concatenate([table["frame"].to_numpy(int), log["frame"].to_numpy(int)])
    first, last = (frames.min(), frames.max()) if len(frames) else (1, 1)
    edges = np.unique(np.rint(np.linspace(first, last + 1, _RATE_POINTS + 1))) - 0.5
    is_in_table = edges[:-1] + 0.5 >= (table.attrs.get("first_frame") or 1)
    for label, rows, colour in (("all", table, "0.7"), ("sound", table[usable(table)], COLOURS[0])):
        counts, _ = np.histogram(rows["frame"].to_numpy(int), edges)
        rates = np.where(is_in_table, counts / np.diff(edges), np.nan)
        axes.stairs(rates, clock(edges), baseline=None, color=colour, label=label, lw=1.5)
    if _has(log, "sound_rows"):
        live = log["sound_rows"].astype(float).groupby(np.digitize(log["frame"], edges) - 1).mean()
        middles = (edges[1:] + edges[:-1])[live.index] / 2
        axes.plot(clock(middles), live, ".", ms=3, color=COLOURS[2], label="sound, as counted live")
    if _has(log, "target_rows"):
        axes.plot(clock(log["frame"]), log["target_rows"].astype(float), "--", c=COLOURS[1], label="target")
    if _has(log, "phase"):
        for frame in log["frame"][log["phase"] != log["phase"].shift()].iloc[1:]:
            axes.axvline(clock(np.array([frame]))[0], color="0.5", lw=0.8, ls=":")
    axes.set(ylabel="rows\na frame", ylim=(0, None))
    axes.legend(ncols=4, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.95), borderpad=0)


def _drift(axes: Axes, drift: pd.DataFrame, clock: _Clock) -> None:
    for _, own in drift.groupby(POSITION) if POSITION in drift else [(None, drift)]:
        for axis, colour in zip("xyz", COLOURS, strict=True):
            axes.plot(clock(own["frame"]), own[f"{axis}_nm"], color=colour)
    axes.set_ylabel("drift\n(nm)")
    axes.legend(list("xyz"), ncols=3, frameon=False)


def distributions(rows: pd.DataFrame) -> Figure:
    figure, (panels,) = new_figure(1, 3, 2.8)
    quantities = {
        "photons": {"photons": ""},
        "background (photons a pixel)": {"background_photons": ""},
        "uncertainty (nm)": {f"crlb_{axis}_nm": f"{axis}: " for axis in "xyz"},
    }
    for axes, (label, columns) in zip(panels, quantities.items(), strict=True):
        found = {prefix: _finite(rows[name]) for name, prefix in columns.items() if _has(rows, name)}
        _histograms(axes, {prefix: values for prefix, values in found.items() if values.any()})
        axes.set_xlabel(label)
    panels[0].set_ylabel("rows")
    return figure


def _histograms(axes: Axes, found: dict[str, np.ndarray]) -> None:
    if not found:
        axes.text(0.5, 0.5, "not in the table", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    top = max(1.3 * np.percentile(abs(values), 98) for values in found.values()) or 1
    for (prefix, values), colour in zip(found.items(), COLOURS, strict=False):
        label = f"{prefix}median {np.median(values):.{int(top < 500)}f}"
        axes.stairs(*np.histogram(values, _BINS, (0, top)), color=colour, label=label, lw=1.5)
    axes.locator_params(axis="x", nbins=4)
    axes.margins(y=0.1 + 0.1 * len(found))
    axes.legend(frameon=False, fontsize="small", loc="upper right")


def ring_correlations(found: Resolution) -> Figure:
    figure, (panels,) = new_figure(1, 2, 3.0)
    results = ("sideways", found.lateral_curve, found.lateral_nm), ("in z", found.axial_curve, found.axial_nm)
    for axes, (name, curve, period_nm), colour in zip(panels, results, COLOURS[::2], strict=True):
        if curve is not None:
            axes.plot(1e3 * curve.frequency_per_nm, curve.correlation, ".", color=colour, ms=3)
            axes.plot(1e3 * curve.frequency_per_nm, curve.smoothed, color=colour)
        axes.axhline(THRESHOLD, color="0.5", ls="--", lw=1)
        axes.set(xlabel="spatial frequency (1/µm)", ylabel="correlation", ylim=(-0.2, 1.05))
        axes.set_title(f"{name}: {period_nm:.0f} nm" if np.isfinite(period_nm) else f"{name}: not measured")
        if np.isfinite(period_nm):
            axes.axvline(1e3 / period_nm, color="0.5", lw=1)
            axes.set_xlim(0, 2e3 / period_nm)
    return figure


def _has(table: pd.DataFrame, name: str) -> bool:
    return name in table and bool(table[name].notna().any())


def _finite(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(float)
    return values[np.isfinite(values)]
