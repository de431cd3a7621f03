"""The report's section on what `refine` found."""

from html import escape

import numpy as np
from matplotlib.figure import Figure

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.refinement import wording
from tetrascope.calibration.refinement.evidence import NOLLS
from tetrascope.calibration.refinement.record import Refinement, as_vector
from tetrascope.calibration.retrieval.wavefront import MAP_SAMPLES
from tetrascope.optics.microscope import pupil_grid
from tetrascope.optics.zernike import mode_name
from tetrascope.report import figures
from tetrascope.report.markup import figure, table


def refinement_section(channel: ChannelCalibration) -> str:
    """Empty for a channel that was never refined."""
    if not (refinement := Refinement.of(channel)):
        return ""
    parts = [
        f"<h3>Refinement on molecules</h3><p><b>{escape(wording.conclusion(refinement))}</b></p>",
        table(wording.evidence_figures(refinement).items()),
    ]
    if refinement.found_rad:
        title = "What changed" if refinement.outcome == "changed" else "What was found, and not added"
        parts.append(figure(title, "Noll's order, with standard errors.", _found(refinement, channel)))
    if refinement.sample_zernike_rad:
        parts.append(
            '<p class="note">The pupil and its modes below include the sample\'s aberration. All else is of '
            "the beads, which were measured without it.</p>"
        )
    return "\n".join(parts)


def _found(refinement: Refinement, channel: ChannelCalibration) -> Figure:
    found_rad, grid = as_vector(refinement.found_rad), pupil_grid(MAP_SAMPLES)
    drawing, (axes,) = figures.new_figure(1, 2, 3.6)
    drawing.subplots_adjust(left=0.24, right=0.96)
    names = [f"{noll} {mode_name(noll)}" for noll in NOLLS]
    axes[0].barh(names, found_rad, xerr=as_vector(refinement.error_rad), color=figures.COLOURS[0])
    axes[0].set(xlabel="rad RMS")
    axes[0].invert_yaxis()
    inside = grid.radius <= channel.pupil.effective_na / channel.pupil.microscope.na
    phase_rad = np.where(inside, np.tensordot(found_rad, grid.modes(NOLLS[0], len(NOLLS)), 1), np.nan)
    reach_rad = max(float(np.nanmax(abs(phase_rad))), 0.5)  # so that noise looks as small as it is
    figures.show_map(axes[1], phase_rad, "Over the pupil (rad)", "RdBu_r", (-reach_rad, reach_rad))
    return drawing
