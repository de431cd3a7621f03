"""Before a calibration scan: find the focus from the PSF's shape, and an exposure that does not saturate."""

import numpy as np
from scipy import ndimage

from tetrascope.calibration.beads.finding import box_px, find_beads, projection
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.crops import crop_around
from tetrascope.errors import InputError, warn
from tetrascope.live.sweep import Sweeper
from tetrascope.localization.kernels.render import spare_columns
from tetrascope.localization.kernels.spikes import mask_spikes
from tetrascope.optics.microscope import Microscope

_PLANES = 15  # of one sweep over the scan's range
_MOST_SWEEPS = 3  # each moves the search by at most half the scan's range
_NEAR_ENOUGH_UM = 0.2  # then the user's own focus stands
_FULL, _TARGET = 0.85, 0.5  # of the camera's range
_SHORTEST_EXPOSURE_MS = 1.0
_CENTRAL_SHARE = 0.25  # of a sweep: a focus further from its middle is sought again
_BAND_RATIO = 1.5  # of the two blurs whose difference measures compactness
_PEAK_ROUGHNESS = 5  # the peak must exceed the curve's own roughness so many times
_PEAK_CONTRAST = 0.3  # and its lowest value by this share
_PEAK_LEVEL = 0.6  # of the peak; the focus is the centroid of what lies above
_FINE_POINTS = 400  # on which that centroid is taken


def prepare_scan(sweeper: Sweeper) -> float:
    """The stage position to centre the scan on. May shorten the rig's exposure."""
    rig, options = sweeper.rig, sweeper.rig.settings.scan
    start_um = centre_um = rig.z_um
    if not (options.autofocus or options.auto_exposure):
        return start_um
    channel, offsets_um = next(iter(rig.settings.channels)), sweeper.offsets_um(_PLANES)
    microscope = Microscope.from_settings(rig.settings, channel)
    for _ in range(_MOST_SWEEPS):
        stage_um = centre_um + offsets_um
        scan = sweeper.sweep("Finding the focus", stage_um, channel)
        focus_um = focus_position_um(scan, stage_um, microscope.pixel_nm) if options.autofocus else start_um
        if focus_um is None:
            warn(
                "no-focus",
                "No focus was found, so the scan is centred where the stage was. Check that a bead is in "
                "view.",
            )
            return start_um
        inside = abs(focus_um - stage_um.mean()) < _CENTRAL_SHARE * np.ptp(stage_um)
        centre_um = start_um if abs(focus_um - start_um) < _NEAR_ENOUGH_UM else focus_um
        _require_reach(sweeper, centre_um)
        if inside:
            break
    if options.auto_exposure:
        _limit_exposure(sweeper, scan, stage_um, channel, microscope)
    return centre_um


def focus_position_um(scan: BeadScan, stage_um: np.ndarray, pixel_nm: float) -> float | None:
    """Where the light is most compact on the scale of a micrometre. That holds for a tetrapod too, whose
    sharpest spots are far from its focus. None if no plane stands out.
    """
    sigma_px, compactness = 1e3 / pixel_nm, []
    for plane in scan.planes:
        image = scan.read(plane.frames[0]).astype(np.float32)
        smooth = ndimage.gaussian_filter(image, sigma_px)
        compactness.append(np.mean((smooth - ndimage.gaussian_filter(smooth, _BAND_RATIO * sigma_px)) ** 2))
    excess = np.array(compactness) - min(compactness)
    if not excess.max() > max(
        _PEAK_ROUGHNESS * np.median(abs(np.diff(excess, 2))), _PEAK_CONTRAST * min(compactness)
    ):
        return None
    fine_um = np.linspace(stage_um[0], stage_um[-1], _FINE_POINTS)
    top = np.maximum(
        np.interp(np.linspace(0, len(excess) - 1, _FINE_POINTS), np.arange(len(excess)), excess)
        - _PEAK_LEVEL * excess.max(),
        0,
    )
    return float(np.average(fine_um, weights=top))


def _require_reach(sweeper: Sweeper, centre_um: float) -> None:
    try:
        sweeper.rig.check_reach(centre_um + sweeper.offsets_um(2))
    except InputError as error:
        raise InputError(
            f"The focus is near {centre_um:.2f} µm, and a scan around it is out of reach: {error}"
        ) from error


def _limit_exposure(
    sweeper: Sweeper, scan: BeadScan, stage_um: np.ndarray, channel: str, microscope: Microscope
) -> None:
    """Go by the typical bead: one bright clump is no reason to starve the rest."""
    rig, box = sweeper.rig, box_px(microscope, np.ptp(stage_um))
    beads, asked_ms = find_beads(projection(scan), microscope.pixel_nm, box), rig.exposure_ms
    beads = [bead for bead in beads if bead.edge_px > box / 4] or beads  # or stray light would pass for beads
    shape = scan.read(0).shape
    crops = [crop_around((bead.y_px, bead.x_px), box, shape) for bead in beads]

    def peak_adu(image: np.ndarray) -> float:
        values = spare_columns(image - (dark_adu := np.float32(np.median(image))))
        mask_spikes(
            values, np.ones_like(values), shape[1], 1.0, microscope.spike_ratio
        )  # hot pixels do not count
        return float(np.median([values[crop].max() + dark_adu for crop in crops])) if crops else 0.0

    def levels_of(scan: BeadScan) -> np.ndarray:
        return np.array([peak_adu(scan.read(plane.frames[0])) for plane in scan.planes]) / rig.saturation_adu

    levels = levels_of(scan)
    while levels.max() > _FULL and rig.exposure_ms > _SHORTEST_EXPOSURE_MS:
        rig.exposure_ms = tried_ms = max(rig.exposure_ms * _TARGET / levels.max(), _SHORTEST_EXPOSURE_MS)
        stage_um = stage_um[levels > _FULL]  # of planes that clip, any may be the brightest
        levels = levels_of(sweeper.sweep("Setting the exposure", stage_um, channel))
        if (floor_ms := rig.exposure_ms) > tried_ms:  # under frame transfer, the readout time
            rig.exposure_ms = floor_ms
            break
    if levels.max() > _FULL:
        warn(
            "bright-beads",
            f"The beads fill the camera's range even at {rig.exposure_ms:.3g} ms, its shortest exposure. "
            "Lower the laser's power or the EM gain.",
        )
    elif rig.exposure_ms < asked_ms:
        warn(
            "bright-beads",
            f"The beads saturate the camera at {asked_ms:g} ms, so the scan is taken at "
            f"{rig.exposure_ms:.3g} ms.",
        )
