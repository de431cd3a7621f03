"""A calibration's figures in words, the same in the terminal, the report and the window."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.molecule_precision import (
    USUAL_BACKGROUND_PHOTONS,
    USUAL_PHOTONS,
    molecule_precisions,
)
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.refinement.wording import sample_figures
from tetrascope.calibration.retrieval.parameters import PAPER_MODES
from tetrascope.optics.field import mask_distance_mm, mask_slide_per_um
from tetrascope.settings import Channel, Settings
from tetrascope.text import file_name, lengths_in_words

HEADLINES = {
    "pass": "PASS: this calibration can be trusted",
    "warn": "WARN: usable, but read the reasons",
    "fail": "FAIL: do not use this calibration",
}
NOT_RECORDED = "not recorded"
_MOST_NAMED_SCANS = 3
_CAMERA_KINDS = {"emccd": "EMCCD", "scmos": "sCMOS", "ccd": "CCD", None: "kind not given"}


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
        "Aberration": _aberration(channel),
        "Mask": mask_offset(channel),
        "Image correlation": f"{details['image_correlation']:.4f}",
        "Error in x, y, z": f"{_xyz(checked.get('rms_error_xyz_nm'))} RMS, "
        f"on {checked['frames']} frames that were not fitted",
        "Precision in x, y, z": _xyz(checked.get("precision_xyz_nm")),
        "CRLB in x, y, z": _xyz(checked.get("crlb_xyz_nm")),
        "Measured at": _bead_light(checked),
        "A molecule": _molecule(channel),
    }
    if fit := details.get("registration_fit", {}).get("kind"):
        registration = details["registration_fit"]
        figures["Registration"] = (
            f"{registration['rms_error_nm']:.1f} nm RMS ({fit}, {registration['beads']} beads)"
        )
    return figures | _field_figures(channel) | sample_figures(channel) | {"Camera": camera_in_words(channel)}


def _bead_light(checked: dict) -> str:
    if "photons" not in checked:
        return "not measured"
    photons, background = (float(f"{checked[key]:.3g}") for key in ("photons", "background_photons"))
    return f"the bead's {photons:,.0f} photons a frame, on a background of {max(background, 0):g} a pixel"


def _molecule(channel: ChannelCalibration) -> str:
    """At the usual light or, if that is too dim for this PSF, the next that is not."""
    usual = [
        one
        for one in molecule_precisions(channel)
        if one.background_photons == USUAL_BACKGROUND_PHOTONS and one.photons >= USUAL_PHOTONS
    ]
    shown = next((one for one in usual if one.found_share == 1), usual[-1])
    light = f"{shown.photons:,} photons on a background of {shown.background_photons}"
    if shown.median_xyz_nm is None:
        return f"too dim to find even with {light}"
    where = "median over z" if shown.found_share == 1 else f"found over {shown.found_share:.0%} of the range"
    return f"expect {lengths_in_words(shown.median_xyz_nm)} in x, y, z from {light} ({where})"


def _aberration(channel: ChannelCalibration) -> str:
    mask, modes_rad = channel.pupil.mask, list(channel.zernike_rad.values())
    size = f"{np.linalg.norm(modes_rad[1:]):.2f} rad RMS, defocus aside"
    if mask.known or not mask.phase_rad.any():
        return size
    if len(modes_rad) > PAPER_MODES:
        return "not measured: without the mask's own map, the modes draw the mask too"
    return f"{size}, against a typical mask of this kind"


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


def origin_figures(calibration: CalibrationRecord) -> dict[str, str]:
    """When, from what and with which optics it was made: the key figures that all channels share."""
    known, settings = calibration.provenance, calibration.settings
    figures = {
        "Made": f"{_when(known['made'])}, by Tetrascope {known['version']}" if known else NOT_RECORDED,
        "From": _scans(known["scans"]) if known.get("scans") else NOT_RECORDED,
    }
    if rig := known.get("rig"):
        figures["Rig"] = rig
    for number, step in enumerate(known.get("refinements", ()), 1):
        figures["Refined" + f" ({number})" * (number > 1)] = (
            f"on {step['movie'] or 'an array'} ({step['frames']} frames), "
            f"from {calibration_in_words(step['parent'])}"
        )
    figures |= {"Optics": _optics(settings), "Sensor": _sensor(settings, calibration.acquisition)}
    return figures | {f"Light ({name})": _light(channel) for name, channel in settings.channels.items()}


def _when(made: object) -> str:
    """A recorded time as the clock showed it there."""
    try:
        return f"{datetime.fromisoformat(str(made)):%Y-%m-%d %H:%M %Z}".strip()
    except ValueError:
        return NOT_RECORDED


def calibration_in_words(label: Mapping[str, Any]) -> str:
    """From what a table or a refined calibration keeps of one."""
    made = f"made {_when(label['made'])}" if label.get("made") else f"date {NOT_RECORDED}"
    return f"{label.get('name') or 'an unsaved calibration'} ({made}; digest {label.get('digest')})"


def _scans(scans: list[dict[str, Any]]) -> str:
    named = [
        "{}: {frames} frames, {planes} planes from {:.2f} to {:.2f} µm".format(
            scan["file"] or "an array", *scan["stage_um"], **scan
        )
        for scan in scans[:_MOST_NAMED_SCANS]
    ]
    more = len(scans) - len(named)
    return "; ".join(named) + f"; and {more} more" * (more > 0)


def _optics(settings: Settings) -> str:
    optics = settings.optics
    parts = [
        f"NA {optics.na:g}, {optics.magnification:g}×",
        f"immersion {optics.immersion_index:g}, sample {optics.sample_index or optics.immersion_index:g}",
        optics.relay_focal_length_mm and f"relay of {optics.relay_focal_length_mm:g} mm",
        optics.bead_diameter_nm and f"beads of {optics.bead_diameter_nm:g} nm",
        optics.polarizer_deg is not None and f"polarizer at {optics.polarizer_deg:g}°",
    ]
    return _joined(parts)


def _sensor(settings: Settings, acquisition: Mapping[str, Any]) -> str:
    camera, exposure_ms = settings.camera, acquisition.get("exposure_ms")
    parts = [
        _CAMERA_KINDS[camera.kind],
        f"{settings.pixel_nm:.4g} nm a pixel in the sample",
        (camera.em_gain or 0) > 1 and f"EM gain {camera.em_gain:g}",
        exposure_ms and f"{exposure_ms:.4g} ms a frame",
    ]
    return _joined(parts)


def _light(channel: Channel) -> str:
    mask, band = channel.mask, f" ± {channel.bandwidth_nm / 2:g}" * bool(channel.bandwidth_nm)
    kind = "no mask" if mask.kind == "none" else f"{mask.kind} mask"
    span = f" for {mask.range_um:g} µm" if mask.range_um else ""
    detail = f" from {file_name(mask.file)}" if mask.file else span
    return f"{channel.wavelength_nm:g}{band} nm; {kind}{detail}"


def _joined(parts: list[Any]) -> str:
    return "; ".join(filter(None, parts))
