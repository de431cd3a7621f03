"""A calibration's figures in words, the same in the terminal, the report and the window."""

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.refinement.wording import sample_figures
from tetrascope.optics.field import mask_distance_mm, mask_slide_per_um

HEADLINES = {
    "pass": "PASS: this calibration can be trusted",
    "warn": "WARN: usable, but read the reasons",
    "fail": "FAIL: do not use this calibration",
}


def mask_offset(channel: ChannelCalibration) -> str:
    """How far and which way the mask sits off centre. By Eq. 11 its centre is at minus the shift."""
    summary = channel.summary()
    if not channel.mask_shift_error.any() or not channel.pupil.mask.known:
        return "not measured: that needs the mask's own map, and a model with aberrations"
    in_um = summary["mask_shift_um"] is not None
    xi, eta = -np.array(summary["mask_shift_um"] if in_um else 100 * channel.pupil.mask_shift)
    error = np.max(summary["mask_shift_error_um"] if in_um else 100 * channel.mask_shift_error)
    unit = "µm" if in_um else "% of the pupil's radius"
    return (
        f"{np.hypot(xi, eta):.1f} ± {max(error, 0.1):.1f} {unit} off centre: {abs(xi):.1f} toward "
        f"{'+' if xi > 0 else '−'}ξ (the image's x) "
        f"and {abs(eta):.1f} toward {'+' if eta > 0 else '−'}η (its y)"
    )


def _xyz(values_nm: list[float] | None) -> str:
    return "not measured" if values_nm is None else ", ".join(f"{value:.1f}" for value in values_nm) + " nm"


def key_figures(channel: ChannelCalibration) -> dict[str, str]:
    details, (low_nm, high_nm) = channel.details, channel.spline.z_range_nm
    checked, kept = details["validation"], [step["step"] for step in details["model_steps"] if step["kept"]]
    figures = {
        "Model": details["model"] + (f", with {'; '.join(kept)}" if kept else ""),
        "z range": f"{1e-3 * low_nm:+.2f} to {1e-3 * high_nm:+.2f} µm",
        "Aberration": f"{np.linalg.norm(list(channel.zernike_rad.values())[1:]):.2f} rad RMS, defocus aside"
        + ("" if channel.pupil.mask.known else ", against a typical mask of this kind"),
        "Mask": mask_offset(channel),
        "Image correlation": f"{details['image_correlation']:.4f}",
        "Error in x, y, z": f"{_xyz(checked.get('rms_error_xyz_nm'))} RMS, "
        f"on {checked['frames']} frames that were not fitted",
        "Precision in x, y, z": _xyz(checked.get("precision_xyz_nm")),
        "CRLB in x, y, z": _xyz(checked.get("crlb_xyz_nm")),
    }
    if fit := details.get("registration_fit", {}).get("kind"):
        registration = details["registration_fit"]
        figures["Registration"] = (
            f"{registration['rms_error_nm']:.1f} nm RMS ({fit}, {registration['beads']} beads)"
        )
    return figures | _field_figures(channel) | sample_figures(channel) | {"Camera": camera_in_words(channel)}


def _field_figures(channel: ChannelCalibration) -> dict[str, str]:
    if not (left_out := channel.details.get("held_out_beads")):
        return {}
    beads, terms = left_out["beads"] + 1, channel.details["field_terms"]
    figures = {
        "Field": f"{beads} beads; what varies: {'; '.join(terms)}"
        if terms
        else f"{beads} beads share one pupil",
        "Beads left out": f"{_xyz(left_out.get('rms_error_xyz_nm'))} RMS, each predicted by the others",
    }
    if slide := mask_slide_per_um(channel.pupil, channel.field):
        distance_mm = mask_distance_mm(channel.pupil, channel.field)
        far = (
            ""
            if distance_mm is None
            else f"{'' if channel.pupil.mask.known else 'roughly '}{distance_mm:.2g} mm "
        )
        figures["Mask's plane"] = (
            f"{far}out of the Fourier plane: it slides by {1e3 * abs(slide):.2g}% of the pupil's radius "
            "in 10 µm of the field"
        )
    return figures


def camera_in_words(channel: ChannelCalibration) -> str:
    camera = channel.camera.typical()
    parts = {
        "offset_adu": "offset {:.4g} ADU",
        "adu_per_photon": "{:.3g} ADU per photon",
        "excess_noise": "excess noise {:g}",
    }
    return "; ".join(
        f"{text.format(getattr(camera, name))} ({camera.sources[name]})" for name, text in parts.items()
    )
