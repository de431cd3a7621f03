"""The report's section on the precision to expect from a molecule."""

import numpy as np
from matplotlib.figure import Figure

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.molecule_precision import (
    BACKGROUNDS_PHOTONS,
    PHOTONS,
    USUAL_BACKGROUND_PHOTONS,
    MoleculePrecision,
    molecule_precisions,
)
from tetrascope.report.figures import COLOURS, new_figure
from tetrascope.report.markup import figure, table
from tetrascope.text import lengths_in_words

_STYLES = ":", "--", "-"  # for each of PHOTONS
_HEADROOM = 3  # times the median: the bound of a PSF with little depth runs away at its focus


def molecule_section(channel: ChannelCalibration) -> str:
    found = molecule_precisions(channel)
    lines = [(f"{n:,}", *(_cell(one) for one in found if one.photons == n)) for n in PHOTONS]
    header = ("Photons", *(f"Background of {background}" for background in BACKGROUNDS_PHOTONS))
    model_error = lengths_in_words(channel.model_error_nm)
    note = (
        "The standard deviation for a lone molecule near the coverslip, in one frame: the CRLB of this PSF "
        f"with this camera's noise, and the model's own error ({model_error}). Neighbours, "
        "an uneven background and depth in the sample make it worse. Photons count as in this calibration's "
        f"tables. The curves are for a background of {USUAL_BACKGROUND_PHOTONS} photons a pixel, and end "
        "where the molecule is too dim to be found surely. The table has x, y and z as medians over z."
    )
    usual = [one for one in found if one.background_photons == USUAL_BACKGROUND_PHOTONS]
    return figure("Precision to expect from a molecule", note, _curves(usual)) + table(lines, header)


def _cell(one: MoleculePrecision) -> str:
    if one.median_xyz_nm is None:
        return "too dim"
    where = f", over {one.found_share:.0%} of the range" if one.found_share < 1 else ""
    return lengths_in_words(one.median_xyz_nm) + where


def _curves(found: list[MoleculePrecision]) -> Figure:
    drawing, (panels,) = new_figure(1, 3, 3.0)
    z_um = 1e-3 * found[0].z_nm
    for axis, axes in enumerate(panels):
        for one, style in zip(found, _STYLES, strict=True):
            label = f"{one.photons:,} photons" + ": too dim" * (not one.found_share)
            axes.plot(z_um, one.xyz_nm[:, axis], style, marker=".", ms=4, color=COLOURS[axis], label=label)
        medians_nm = [one.median_xyz_nm[axis] for one in found if one.median_xyz_nm]
        top_nm = min(axes.get_ylim()[1], _HEADROOM * max(medians_nm, default=np.inf))
        axes.set(xlabel="z (µm)", ylabel=f"{'xyz'[axis]} (nm)", xlim=z_um[[0, -1]], ylim=(0, top_nm))
    panels[0].legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.98))
    return drawing
