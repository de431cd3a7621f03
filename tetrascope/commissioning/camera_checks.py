"""Whether the camera keeps its pace, and what it shows in the dark."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tetrascope.acquisition import Rig, scan_frame_count
from tetrascope.acquisition.camera import MAX_EXPOSURE_MS
from tetrascope.acquisition.device import same_value
from tetrascope.acquisition.physical_camera import BINNING
from tetrascope.commissioning.check import Check
from tetrascope.crops import crop_inside

FRAMES = 16  # in a burst: enough for a variance in each pixel, and under a second at 50 ms
_SIDE_PX = 512  # of a larger sensor, the middle is enough
# A frame's period against the exposure, as a factor and ms on top. With frame transfer they all but agree.
_GOOD_FACTOR, _GOOD_EXTRA_MS = 1.05, 1
_WORST_FACTOR, _WORST_EXTRA_MS = 2, 10
_LARGE_SCAN_GB = 4  # the scan of a 1024 × 1024 EMCCD stays below it
_MAX_CLIPPED_SHARE = 0.01  # more pixels at 0 would bias the offset and the read noise


def take_burst(rig: Rig, *, dark: bool) -> np.ndarray:
    """[frame, y, x], in ADU."""
    height, width = rig.frame_shape
    crop = crop_inside((height // 2, width // 2), _SIDE_PX, (height, width))
    return np.array([frame.image[crop] for frame in rig.frames(FRAMES, dark=dark)], np.float32)


@contextmanager
def exposure_scaled(rig: Rig, factor: float) -> Iterator[None]:
    exposure_ms = rig.exposure_ms
    try:
        rig.exposure_ms = min(factor * exposure_ms, MAX_EXPOSURE_MS)
        yield
    finally:
        rig.exposure_ms = exposure_ms


def temporal_noise_adu(burst: np.ndarray) -> float:
    return float(np.sqrt(burst.var(axis=0, ddof=1).mean()))


def check_frames(rig: Rig) -> Check:
    """Their region, their binning, and the size of a scan of them."""
    roi, hardware = rig.roi, rig.settings.hardware
    scan_gb = scan_frame_count(rig.settings.scan) * rig.frame_bytes / 1e9
    finding = f"{roi.shape[1]} × {roi.shape[0]} pixels from {roi.origin_px}; a scan takes {scan_gb:.2g} GB"
    camera = rig.camera.physical[0]
    binning = camera.read(BINNING).partition("x")[0] if camera.has(BINNING) else "1"
    if not same_value(binning, "1") and not (hardware and hardware.binning):
        fix = f"Set hardware.binning, or see that camera.pixel_size_um is {binning} times the sensor's own."
        return Check("Frames", "warn", f"{finding}. The camera bins by {binning}, unasked.", fix)
    if scan_gb > _LARGE_SCAN_GB:
        return Check(
            "Frames", "warn", f"{finding}.", "Read only the part that you use, with hardware.region."
        )
    return Check("Frames", "ok", finding)


def check_frame_rate(rig: Rig) -> Check:
    asked_ms = rig.settings.scan.exposure_ms  # the camera may lengthen it to its readout time
    frames = rig.frames(FRAMES, dark=rig.can_darken)
    times_s = [rig.time_s if frame.info.time_s is None else frame.info.time_s for frame in frames]
    period_ms = max(1e3 * float(np.median(np.diff(times_s))), 1e-3)
    finding = f"{1e3 / period_ms:.1f} frames a second at an exposure of {asked_ms:g} ms"
    if (turns := len(rig.colours.turns)) > 1:  # the camera starts anew for each, and filters have to move
        return Check("Frame rate", "ok", f"{finding}, each with {turns} colours in turn")
    if period_ms <= _GOOD_FACTOR * asked_ms + _GOOD_EXTRA_MS:
        return Check("Frame rate", "ok", finding)
    return Check(
        "Frame rate",
        "fail" if period_ms > _WORST_FACTOR * asked_ms + _WORST_EXTRA_MS else "warn",
        f"Only {finding}: each takes {period_ms - asked_ms:.1f} ms more.",
        "Switch frame transfer on or choose a faster readout in [hardware.camera_properties], crop the "
        "sensor, or lengthen scan.exposure_ms.",
    )


def check_dark_level(rig: Rig) -> Check:
    name = "Dark level"
    if not rig.can_darken:
        fix = "With scan.dark_frames = 0, give camera.offset_adu."
        return Check(name, "warn", "Not measured: there is no shutter.", fix)
    dark = take_burst(rig, dark=True)
    with exposure_scaled(rig, 3):
        rise_adu = float(take_burst(rig, dark=True).mean() - dark.mean())
    level_adu, noise_adu, configured_adu = (
        float(dark.mean()),
        temporal_noise_adu(dark),
        rig.settings.camera.offset_adu,
    )
    finding = f"{level_adu:.1f} ADU, with a noise of {noise_adu:.1f} ADU"
    if (clipped := np.mean(dark <= 0)) > _MAX_CLIPPED_SHARE:
        fix = "Raise the camera's offset, or switch its baseline clamp on."
        return Check(name, "fail", f"{finding}; {clipped:.0%} of the pixels are clipped at 0.", fix)
    if rise_adu > max(noise_adu / 2, 1) or level_adu > 0.5 * rig.saturation_adu:
        fix = (
            "Darken the room, check that hardware.shutter is what blocks the light, and let the sensor cool."
        )
        return Check(
            name,
            "fail",
            f"Not dark: {finding}, and {rise_adu:.1f} ADU more at three times the exposure.",
            fix,
        )
    if configured_adu is not None and abs(level_adu - configured_adu) > max(noise_adu / 2, 2):
        fix = f"Set camera.offset_adu = {level_adu:.1f}, or leave it out."
        return Check(name, "fail", f"{finding}, but camera.offset_adu is {configured_adu:g}.", fix)
    return Check(name, "ok", finding)
