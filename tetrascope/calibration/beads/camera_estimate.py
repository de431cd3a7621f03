"""The camera model for a scan: what the settings give, and the rest from dark frames
or the scan's own noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.excess_noise import PLAIN, configured_excess_noise, measured_excess_noise
from tetrascope.calibration.findings import Finding
from tetrascope.calibration.retrieval.brightness import PlaneFit
from tetrascope.calibration.retrieval.likelihood import Planes
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.crops import crop_around
from tetrascope.errors import CalibrationError
from tetrascope.psf.camera import CameraModel
from tetrascope.psf.noise import NoiseCurve, noise_curve, residual_noise_curve, threshold_adu
from tetrascope.roi import Origin
from tetrascope.settings import Camera

_SAMPLE_PIXELS = 3_000_000  # of all bursts together: the cost must not grow with the scan
_SIDE_PX = 256  # of the square around a bead in which the noise is measured
_GAIN_TOLERANCE = 3 / 2  # a given gain may be this many times off the noise's before it warns
_MOST_DARK_FRAMES = 20  # each has every pixel, so a few give offset and read noise
_PLATEAU_BAND = 0.02  # of the counts' range; clipping piles this band up in its top value
_LEAST_CLIPPED_PIXELS = 4  # fewer may share the top value by chance
_LEAST_PLATEAU_ADU = 100  # above the median; in faint images whole counts coincide anyway
_DARKEST_FRAMES = 40  # searched for the darkest patch
_DARKEST_PERCENTILE = 2  # not the minimum, which one dead pixel would set
_LEAST_BACKGROUND = 0.05  # times the noise's slope, so that the darkest patch keeps some variance


@dataclass(frozen=True)
class CameraMaps:
    """An sCMOS camera's maps, cut and turned as the channel is."""

    offset_adu: np.ndarray | None = None
    adu_per_photon: np.ndarray | None = None
    variance_adu2: np.ndarray | None = None
    corner_px: Origin = (0, 0)  # see CameraModel


def estimate_camera(
    scan: BeadScan,
    given: Camera,
    maps: CameraMaps,
    around_px: tuple[int, int],
    curve: NoiseCurve | None = None,
) -> tuple[CameraModel, list[Finding]]:
    """`around_px` is a bead's (y, x): near it the images span the most brightness.

    `curve` is the noise, if known.
    """
    crop = crop_around(around_px, _SIDE_PX, scan.read(0).shape)
    bursts = _bursts(scan, crop)
    sample = np.nan_to_num(np.concatenate(bursts))
    saturation_adu = given.saturation_adu or _plateau_adu(sample)
    curve = curve or noise_curve(bursts, saturation_adu or np.inf)
    known, sources = _known_values(scan, given, maps)
    findings: list[Finding] = []
    if "offset_adu" in known:
        _check_offset(known, sources, sample, findings)
    slope_adu = _slope_adu(curve, known, sample)
    excess, sources["excess_noise"] = _excess_noise(given, known, slope_adu)
    if "adu_per_photon" not in known:
        known["adu_per_photon"], sources["adu_per_photon"] = (
            (slope_adu or 1.0) / excess,
            "estimated from noise",
        )
    gain = float(np.median(known["adu_per_photon"]))
    if slope_adu and not 1 / _GAIN_TOLERANCE < slope_adu / (gain * excess) < _GAIN_TOLERANCE:
        findings.append(_wrong_gain(gain, slope_adu / excess))

    zero_adu = _zero_adu(curve, sample, gain * excess, findings)
    if "offset_adu" not in known:
        floor_adu = np.median(known.get("read_noise_adu", 0)) ** 2 / (gain * excess)
        known["offset_adu"], sources["offset_adu"] = zero_adu + floor_adu, "estimated from noise"
    if "read_noise_adu" not in known:
        read_adu2 = max(np.median(known["offset_adu"]) - zero_adu, 0) * gain * excess
        known["read_noise_adu"], sources["read_noise_adu"] = float(np.sqrt(read_adu2)), "estimated from noise"
    camera = CameraModel(
        **known, excess_noise=excess, saturation_adu=saturation_adu, sources=sources, corner_px=maps.corner_px
    )
    return camera, findings


def curve_after_fit(planes: Planes, fits: list[PlaneFit], camera: CameraModel) -> NoiseCurve | None:
    """The noise in single frames of a bead, which shows better once the bead's image is taken out."""
    model = np.reshape([fit.mean for fit in fits], planes.photons.shape)
    counts_adu, model_adu = (camera.counts_adu(photons - planes.floor) for photons in (planes.photons, model))
    return residual_noise_curve(counts_adu, model_adu, planes.weight == 0)


def _bursts(scan: BeadScan, crop: tuple) -> list[np.ndarray]:
    """Repeats of a plane where there are any; otherwise the planes themselves, in order."""
    budget = max(_SAMPLE_PIXELS // scan.read(0)[crop].size, 8)
    if len(scan.planes[0].frames) == 1:
        return [
            scan.burst(
                tuple(scan.planes[i].frames[0] for i in spaced_indices(len(scan.planes), budget)), crop
            )
        ]
    chosen = spaced_indices(len(scan.planes), budget // 4)
    return [scan.burst(scan.planes[i].frames[: max(budget // len(chosen), 2)], crop) for i in chosen]


def _plateau_adu(sample: np.ndarray) -> float | None:
    """The highest value, if so many pixels share it that the camera must have clipped there."""
    top = float(sample.max())
    at_top, just_below = (
        np.sum(sample == top),
        np.sum(sample > top - _PLATEAU_BAND * (top - np.median(sample))),
    )
    return (
        top
        if at_top >= _LEAST_CLIPPED_PIXELS
        and at_top > 0.5 * just_below
        and top - np.median(sample) > _LEAST_PLATEAU_ADU
        else None
    )


def _known_values(scan: BeadScan, given: Camera, maps: CameraMaps) -> tuple[dict, dict[str, str]]:
    origins: dict[str, dict] = {
        "map": {
            "offset_adu": maps.offset_adu,
            "adu_per_photon": maps.adu_per_photon,
            "read_noise_adu": None if maps.variance_adu2 is None else np.sqrt(maps.variance_adu2),
        },
        "settings": given.model_dump(include={"offset_adu", "adu_per_photon", "read_noise_adu"}),
    }
    if len(scan.dark_frames) > 1:
        dark = scan.burst(scan.dark_frames[:_MOST_DARK_FRAMES]).astype(np.float32)
        offset_adu, read_adu = (
            float(np.median(dark.mean(axis=(0, 1)))),
            float(np.sqrt(dark.var(0, ddof=1).mean())),
        )
        origins["measured in the dark"] = {"offset_adu": offset_adu, "read_noise_adu": read_adu}
    known, sources = {}, {}
    for source, values in origins.items():
        for name, value in values.items():
            if value is not None and name not in known:
                known[name], sources[name] = value, source
    return known, sources


def _check_offset(known: dict, sources: dict[str, str], sample: np.ndarray, findings: list[Finding]) -> None:
    """Forget an offset that lies above the background: it would make photons negative."""
    low, middle = np.percentile(sample, [16, 50])
    if (offset_adu := np.median(known["offset_adu"])) > middle + 0.5 * (middle - low) + 1:
        findings.append(
            Finding.warn(
                "settings",
                f"The camera offset ({offset_adu:.0f} ADU, from the {sources['offset_adu']}) is above the "
                "images' "
                f"background ({middle:.0f} ADU), so it was estimated from the data.",
                "Correct camera.offset_adu, or leave it out.",
            )
        )
        del known["offset_adu"]


def _slope_adu(curve: NoiseCurve | None, known: dict, sample: np.ndarray) -> float | None:
    if not np.ptp(sample):
        raise CalibrationError(
            "No bead was found: every pixel of the scan has the same value. Check the shutter, the light "
            "and the file."
        )
    if curve is None:
        return None
    slope_adu = curve.slope_adu()
    if slope_adu is None and "offset_adu" in known:  # a faint bead: the background's noise alone has to do
        return curve.slope_adu(float(np.median(known["offset_adu"])))
    return slope_adu


def _excess_noise(given: Camera, known: dict, slope_adu: float | None) -> tuple[float, str]:
    if configured := configured_excess_noise(given):
        return configured, "settings"
    if slope_adu and "adu_per_photon" in known:
        return measured_excess_noise(slope_adu / np.median(known["adu_per_photon"])), "estimated from noise"
    return PLAIN, "assumed; on an EMCCD the photons are twice those reported"


def _zero_adu(
    curve: NoiseCurve | None, sample: np.ndarray, slope_adu: float, findings: list[Finding]
) -> float:
    """The counts that would have no variance."""
    gap_adu = threshold_adu(sample)
    if gap_adu is None or gap_adu < 2 * slope_adu:
        zero_adu = curve.zero_adu(slope_adu) if curve else np.inf
        # Where the bead fills the frame the line is a long extrapolation, and must not end above the darkest
        # parts.
        darkest_adu = float(
            np.percentile(
                ndimage.uniform_filter(sample[:_DARKEST_FRAMES].astype(np.float32), (1, 5, 5)),
                _DARKEST_PERCENTILE,
            )
        )
        return min(zero_adu, darkest_adu - _LEAST_BACKGROUND * slope_adu)
    findings.append(
        Finding.warn(
            "thresholded",
            f"{np.mean(sample == sample.min()):.0%} of the pixels were set to {sample.min():g} by a "
            "threshold, so "
            "the noise is no longer a camera's and the uncertainties are rough.",
            "Calibrate from raw frames if you have them.",
        )
    )
    return (
        float(sample.min()) - gap_adu**2 / slope_adu
    )  # a blanked pixel is known only to within the threshold


def _wrong_gain(given: float, seen: float) -> Finding:
    return Finding.warn(
        "settings",
        f"The noise suggests {seen:.3g} ADU per photon, not the {given:.3g} given, so photon counts and "
        "uncertainties would be wrong by that much.",
        "Check camera.adu_per_photon (EM gain included) and camera.kind, or leave the gain out.",
    )
