"""The report's figures for one channel."""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tetrascope.calibration.channel import ChannelCalibration, Gallery
from tetrascope.calibration.retrieval import wavefront
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.localization.results import crlbs_nm
from tetrascope.optics.zernike import mode_name, peak_to_valley

if TYPE_CHECKING:
    import pandas as pd

COLOURS = ("#0072b2", "#d55e00", "#009e73")  # x, y, z; told apart with any colour vision
_SHOWN_PLANES = 7


def new_figure(rows: int, columns: int, height: float, **options: object) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(10.5, height))
    figure.subplots_adjust(
        left=0.075, right=0.985, top=1 - 0.32 / height, bottom=0.55 / height, wspace=0.3, hspace=0.45
    )
    axes = figure.subplots(rows, columns, squeeze=False, **options)  # type: ignore[call-overload]
    for one in axes.flat:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def psf_rows(z_um: np.ndarray, rows: dict[str, np.ndarray], pixel_nm: float) -> Figure:
    """Rows of images, each column on the scale of its first row."""
    first = next(iter(rows.values()))
    side = first.shape[1] + 2
    tiles = np.pad(
        np.array(list(rows.values())) / np.nanmax(first, axis=(1, 2), keepdims=True),
        [(0, 0), (0, 0), (1, 1), (1, 1)],
        constant_values=np.nan,
    )
    figure, ((axes,),) = new_figure(1, 1, 0.8 + 9.4 * len(rows) / len(z_um))
    axes.imshow(np.sqrt(np.maximum(np.block([list(row) for row in tiles]), 0)), cmap="magma", vmin=0, vmax=1)
    axes.set_xticks(side * (np.arange(len(z_um)) + 0.5), [f"{z:+z.2f}" for z in z_um])
    axes.set_yticks(side * (np.arange(len(rows)) + 0.5), list(rows), rotation=90, va="center")
    axes.set_xlabel(
        f"z (µm); each image is {1e-3 * pixel_nm * (side - 2):.1f} µm wide, on a square-root scale"
    )
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return figure


def gallery(images: Gallery, pixel_nm: float) -> Figure:
    shown = np.argsort(images.z_um)[spaced_indices(len(images.z_um), _SHOWN_PLANES)]
    rows = {"measured": images.measured, "theoretical": images.theoretical, "retrieved": images.retrieved}
    return psf_rows(images.z_um[shown], {name: stack[shown] for name, stack in rows.items()}, pixel_nm)


def show_map(axes: Axes, values: np.ndarray, title: str, colours: str, limits: tuple[float, float]) -> None:
    image = axes.imshow(values, cmap=colours, vmin=limits[0], vmax=limits[1], interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[], xlabel="ξ →", ylabel="← η")
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, ax=axes, shrink=0.85)


def pupil(channel: ChannelCalibration) -> Figure:
    figure, (axes,) = new_figure(1, 3, 3.0)
    aberration_rad, field = wavefront.aberration_map_rad(channel.pupil), wavefront.pupil_map(channel.pupil)
    outside, reach_rad = 0 * aberration_rad, max(float(np.nanpercentile(abs(aberration_rad), 99)), 0.05)
    show_map(
        axes[0],
        wavefront.phase_map_rad(channel.pupil),
        "Pupil phase with the mask (rad)",
        "twilight",
        (-np.pi, np.pi),
    )
    show_map(axes[1], aberration_rad, "Aberration alone (rad)", "RdBu_r", (-reach_rad, reach_rad))
    show_map(axes[2], abs(field) / np.percentile(abs(field), 99) + outside, "Amplitude", "viridis", (0, 1))
    figure.subplots_adjust(right=0.96)
    return figure


def zernikes(channel: ChannelCalibration) -> Figure:
    nolls, values_rad = map(np.array, zip(*channel.zernike_rad.items(), strict=True))
    figure, (axes,) = new_figure(1, 2, 4.0)
    figure.subplots_adjust(left=0.075, wspace=0.75)
    axes[0].bar(nolls, values_rad, yerr=channel.zernike_error_rad, color=COLOURS[0], error_kw={"lw": 0.8})
    axes[0].set(xlabel="Noll index", ylabel="rad RMS", title="Coefficients and standard errors")
    axes[0].locator_params(axis="x", integer=True)
    low = nolls[nolls <= 15]
    axes[1].barh(
        [f"{j} {mode_name(j)}" for j in low],
        [channel.zernike_rad[j] * peak_to_valley(j) for j in low],
        color=COLOURS[0],
    )
    axes[1].set(xlabel="rad peak-to-valley", title="Low orders")
    axes[1].invert_yaxis()
    return figure


def staircase(channel: ChannelCalibration) -> Figure:
    steps = channel.staircase
    figure, (axes,) = new_figure(1, 2, 3.4)
    axes[0].plot(1e-3 * steps.true_nm[:, 2], color="0.6", lw=1, drawstyle="steps-mid", label="stage")
    axes[0].plot(
        1e-3 * steps.fits["z_nm"], ".", ms=2 if len(steps.fits) > 100 else 6, color=COLOURS[2], label="fitted"
    )
    axes[0].set(xlabel="validation frame", ylabel="z (µm)", title="Staircase")
    axes[0].legend(frameon=False)
    axes[1].plot(
        1e-3 * steps.true_nm[:, 2],
        steps.errors_nm[:, 2],
        ".",
        ms=2 if len(steps.fits) > 100 else 6,
        color=COLOURS[2],
    )
    axes[1].axhline(0, color="0.6", lw=1)
    axes[1].set(xlabel="z (µm)", ylabel="fitted − stage (nm)", title="Error in z")
    return figure


def precision(channel: ChannelCalibration) -> Figure:
    steps = channel.staircase
    z_um, bound_nm = 1e-3 * steps.by_plane(steps.true_nm[:, 2]), steps.by_plane(crlbs_nm(steps.fits))
    scatter_nm, label = (
        steps.scatter_nm,
        "standard deviation" if len(steps.fits) > steps.plane.max() + 1 else "size of the error",
    )
    figure, (axes,) = new_figure(1, 3, 3.0)
    for axis, one in enumerate(axes):
        one.plot(z_um, scatter_nm[:, axis], "o", ms=3, color=COLOURS[axis], label=label)
        one.plot(z_um, bound_nm[:, axis], "k", lw=1.2, label="CRLB")
        one.set(xlabel="z (µm)", ylabel=f"{'xyz'[axis]} (nm)", ylim=(0, None))
    axes[0].legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 0.98))
    return figure


def bias(channel: ChannelCalibration) -> Figure:
    z_nm, points_nm = np.linspace(*channel.spline.z_range_nm, 200), channel.bias_points_nm
    figure, (axes,) = new_figure(1, 3, 3.0)
    for axis, one in enumerate(axes):
        one.plot(1e-3 * points_nm[:, 0], points_nm[:, axis + 1], "o", ms=3, color=COLOURS[axis])
        one.plot(1e-3 * z_nm, channel.bias.at(z_nm)[:, axis], "k", lw=1.2)
        one.set(xlabel="z (µm)", ylabel=f"bias in {'xyz'[axis]} (nm)")
    return figure


def expected_precision(table: "pd.DataFrame") -> Figure:
    figure, ((axes,),) = new_figure(1, 1, 4.2)
    for axis, colour in zip("xyz", COLOURS, strict=True):
        axes.plot(1e-3 * table["z_nm"], table[f"crlb_{axis}_nm"], color=colour, label=axis)
    title = "Precision to expect from {photons:,.0f} photons on a background of {background:.3g}".format(
        **table.attrs
    )
    axes.set(xlabel="z (µm)", ylabel="CRLB (nm)", ylim=(0, None), title=title)
    axes.legend(frameon=False, ncols=3, loc="lower center")
    return figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()
