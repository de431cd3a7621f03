"""A refinement in words, the same in the terminal and the report."""

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.refinement.estimate import LEAST_MOLECULES
from tetrascope.calibration.refinement.record import Refinement, as_vector

_SAME_DEPTH_UM = 1.0  # a sample's aberration grows with depth, and less than this changes it little


def conclusion(refinement: Refinement) -> str:
    if refinement.outcome == "changed":
        return (
            f"The pupil was changed by {_rms(refinement.found_rad)}: molecules in frames that were not "
            "fitted agree better with it."
        )
    if refinement.outcome == "kept":
        return (
            "The pupil was kept: frames that were not fitted do not clearly support a change of consequence."
        )
    counts = f"{refinement.fitted_molecules} to fit"
    if refinement.held_out_frames:
        counts += f" and {refinement.held_out_molecules} to hold out"
    return (
        f"The pupil was kept: there are too few clear molecules, {counts}. It takes {LEAST_MOLECULES} "
        f"different ones in a third of the frames; emitters that stay on do not count. Give a longer or "
        "brighter movie, or a sparser one if its molecules overlap."
    )


def evidence_figures(refinement: Refinement) -> dict[str, str]:
    """Of the latest attempt."""
    figures = {"Fitted": f"{refinement.fitted_molecules} molecules in {refinement.fitted_frames} frames"}
    if refinement.outcome == "too-few-molecules":
        return figures
    return figures | {
        "Found": f"{_rms(refinement.found_rad)}, where noise alone gives {_rms(refinement.error_rad)}",
        "Its effect in x, y, z": ", ".join(f"{one:.1f}" for one in refinement.scatter_xyz_nm) + " nm RMS",
        "Held out": f"{refinement.held_out_molecules} molecules in {refinement.held_out_frames} frames",
        "Better with it": f"{refinement.held_out_better_share:.0%} of them, a gain of "
        f"{refinement.held_out_gain_sigmas:.1f} standard errors",
        "Left in them": f"{refinement.remaining_rad:.2f} rad RMS beyond the noise",
    }


def sample_figures(channel: ChannelCalibration) -> dict[str, str]:
    """The line for a calibration's key figures, if it has been through `refine`."""
    if not (refinement := Refinement.of(channel)):
        return {}
    if not refinement.sample_zernike_rad:
        return {"Sample's aberration": "none was added by refining"}
    size, depth = _rms(refinement.sample_zernike_rad), _depth(refinement.sample_focus_depth_um)
    return {"Sample's aberration": f"{size}, from molecules {depth}"}


def depth_caution(channel: ChannelCalibration, focus_depth_um: float | None) -> str | None:
    """If the channel holds a sample's aberration that was measured at another depth."""
    refinement = Refinement.of(channel)
    if not refinement or not refinement.sample_zernike_rad:
        return None
    measured_um = refinement.sample_focus_depth_um
    if abs((measured_um or 0) - (focus_depth_um or 0)) <= _SAME_DEPTH_UM:
        return None
    return (
        f"The calibration holds a sample's aberration that was measured {_depth(measured_um)}, and is used "
        f"{_depth(focus_depth_um)}. Check --focus-depth-um, or refine on this movie."
    )


def _rms(modes_rad: dict[str, float]) -> str:
    return f"{np.linalg.norm(as_vector(modes_rad)):.2f} rad RMS"


def _depth(focus_depth_um: float | None) -> str:
    return "with no focus depth" if focus_depth_um is None else f"at a focus depth of {focus_depth_um:g} µm"
