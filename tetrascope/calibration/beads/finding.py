"""Finding beads in a scan without knowing their PSF, and cutting them out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.beads.surface import smooth_part
from tetrascope.calibration.retrieval.likelihood import Planes
from tetrascope.crops import crop_around
from tetrascope.localization.kernels.render import spare_columns
from tetrascope.localization.kernels.spikes import mask_spikes
from tetrascope.optics.microscope import Microscope
from tetrascope.psf.camera import CameraModel

MAX_BOX_PX = 192  # bounds the cost of drawing one image
_SMOOTHING_UM = 0.5  # merges a bead's lobes into one peak
_LEAST_CONTRAST = 8  # standard deviations of the smoothed projection
_FAINTEST_BEAD = 0.01  # of the brightest
_SPOT_WIDTHS = 2.4  # λ / NA: about the Airy disc's diameter
_SPREAD_SHARE = 0.85  # of the defocused cone's radius over the whole span
_MOST_RAY_SLOPE = 1.1  # the marginal ray's slope has no bound as the NA nears the index
_LEAST_BOX_PX = 24  # three vectors of eight
_PROJECTED_FRAMES = 4  # of each plane; the projection averages over the planes too
_BACKGROUND_PERCENTILE = 60  # light above it is clipped, or beads would lift the surface
_MAD_TO_SIGMA = 1.4826  # for Gaussian noise
_MOST_PEAKS = 500  # their distances are compared pair by pair
_LOBE_SHARE = 0.35  # of a bead's peak: what its own lobes may reach within its box
_HOT_SHARE = 0.25  # of the planes; a cosmic ray strikes only one
_CORE_SHARE = 0.2  # of a plane's peak; below it background would count as area
_NEIGHBOUR_BOXES = 1.3  # from further off, a neighbour's light does not reach into the box
_NEIGHBOUR_MARGIN = 1.2  # a pixel must be this much nearer its own bead than the neighbour
_NEIGHBOUR_REACH_BOXES = 0.55  # just over half a box, which holds a bead's image


@dataclass(frozen=True)
class Candidate:
    y_px: int
    x_px: int
    brightness: float
    neighbour_px: float  # distance to the nearest other bead
    edge_px: int  # distance to the frame's nearest edge

    @property
    def xy_px(self) -> np.ndarray:
        return np.array([self.x_px, self.y_px])


def box_px(microscope: Microscope, span_um: float) -> int:
    """The side of a square that holds a bead's image at the ends of a scan, in whole vectors of eight."""
    sine = microscope.propagating_na / microscope.immersion_index
    side_um = (
        _SPOT_WIDTHS * microscope.wavelength_nm / microscope.na * 1e-3
        + 2
        + _SPREAD_SHARE * span_um * min(sine / math.sqrt(1 - sine**2), _MOST_RAY_SLOPE)
    )
    return int(np.clip(8 * round(1e3 * side_um / microscope.pixel_nm / 8), _LEAST_BOX_PX, MAX_BOX_PX))


def projection(scan: BeadScan) -> np.ndarray:
    """The mean over the scan of a few frames a plane, with hot pixels taken out."""
    total = sum(
        scan.burst(plane.frames[:_PROJECTED_FRAMES]).mean(axis=0, dtype=np.float32) for plane in scan.planes
    )
    return ndimage.median_filter(np.nan_to_num(total / len(scan.planes), posinf=0, neginf=0), 3)


def find_beads(image: np.ndarray, pixel_nm: float, box: int) -> list[Candidate]:
    """Peaks of the smoothed projection, brightest first.

    Whatever the mask, the lobes of all planes circle the bead.
    """
    sigma_px = 1e3 * _SMOOTHING_UM / pixel_nm
    background = smooth_part(image, box)
    for _ in range(3):  # settle the surface under the beads
        above = image - background
        background = smooth_part(
            background + np.minimum(above, np.percentile(abs(above), _BACKGROUND_PERCENTILE)), box
        )
    smooth = ndimage.gaussian_filter(image - background, sigma_px, mode="constant")
    fine = image - ndimage.uniform_filter(image, 5)
    # The median filter has spread each pixel's noise over about nine.
    noise = 3 * _MAD_TO_SIGMA * np.median(abs(fine)) / (2 * math.sqrt(math.pi) * sigma_px)
    contrast = smooth - ndimage.gaussian_filter(smooth, 3 * sigma_px, mode="constant")
    floor = max(_LEAST_CONTRAST * noise, _FAINTEST_BEAD * contrast.max(), 1e-6 * abs(image).max())
    y, x = np.nonzero(
        (smooth == ndimage.maximum_filter(smooth, 2 * round(sigma_px) + 1)) & (contrast > floor)
    )
    order = np.argsort(-smooth[y, x])[:_MOST_PEAKS]
    y, x = y[order], x[order]
    distance = np.hypot(y - y[:, None], x - x[:, None]) + np.diag(np.full(len(y), np.inf))
    # A faint peak near a brighter bead is one of that bead's own lobes or rays.
    shadow = _LOBE_SHARE * np.minimum(box / 2 / distance, 1) ** 3
    real = ~np.any(smooth[y, x, None] < shadow * smooth[y, x], axis=1)
    edge = np.min([y, x, image.shape[0] - 1 - y, image.shape[1] - 1 - x], axis=0)
    return [
        Candidate(
            int(y[i]), int(x[i]), float(smooth[y[i], x[i]]), float(distance[i, real].min()), int(edge[i])
        )
        for i in np.flatnonzero(real)
    ]


@dataclass(frozen=True, eq=False)
class Bead:
    """A candidate's planes, and what they show of its quality."""

    scan: BeadScan
    candidate: Candidate
    planes: Planes  # centred on the top left corner of the pixel at the candidate
    saturated_share: float  # of its light
    sharpness: float  # lower for a clump

    @property
    def place_px(self) -> np.ndarray:
        """(x, y) in the channel's image of the first scan."""
        return self.candidate.xy_px + self.scan.corner_px


def cut_out(
    scan: BeadScan, candidates: list[Candidate], neighbours: list[Candidate], camera: CameraModel, box: int
) -> list[Bead]:
    """The candidates' beads, in one pass over the frames. A box may overhang the frame."""
    shape, camera = scan.read(0).shape, scan.own(camera)
    crops = [crop_around((candidate.y_px, candidate.x_px), box, shape) for candidate in candidates]
    cameras = [camera.cropped(*crop) for crop in crops]
    planes = []
    for plane in scan.planes:
        cuts = zip(
            *([frame[crop].copy() for crop in crops] for frame in map(scan.read, plane.frames)), strict=True
        )
        planes.append([_mean_frame(np.array(burst), own) for burst, own in zip(cuts, cameras, strict=True)])
    beads = []
    for i, candidate in enumerate(candidates):
        means, spiked, saturated = map(np.array, zip(*(plane[i] for plane in planes), strict=True))
        spiked |= spiked.mean(axis=0) > _HOT_SHARE  # a hot pixel stays hot where the bead's light hides it
        saturated &= ~spiked
        clips = saturated.sum() > 2  # or it is a cosmic ray
        usable = ~spiked & ~saturated & _nearest_to(candidate, neighbours, crops[i], box)
        light = np.maximum(means - np.median(means, axis=(1, 2), keepdims=True), 0)
        padded = _as_planes(scan, means, usable, cameras[i], candidate, box)
        beads.append(
            Bead(
                scan,
                candidate,
                padded,
                float(clips * light[saturated].sum() / (light.sum() + 1e-30)),
                _sharpness(light),
            )
        )
    return beads


def _as_planes(
    scan: BeadScan, means: np.ndarray, usable: np.ndarray, camera: CameraModel, candidate: Candidate, box: int
) -> Planes:
    before = [max(box // 2 - at, 0) for at in (candidate.y_px, candidate.x_px)]
    margins = [
        (0, 0),
        *[(lead, box - lead - size) for lead, size in zip(before, means.shape[1:], strict=True)],
    ]
    frames = np.array([len(plane.frames) for plane in scan.planes])[:, None, None]
    floor = np.broadcast_to(np.float32(camera.floor_photons), means.shape)
    return Planes(
        photons=np.pad(means + floor, margins, mode="edge"),
        weight=np.pad(usable * frames / camera.excess_noise, margins).astype(np.float32),
        floor=np.pad(floor, margins, mode="edge"),
        z_um=scan.z_um,
    )


def _sharpness(light: np.ndarray) -> float:
    """One over the area of the bright parts, in a typical plane."""
    core = ndimage.gaussian_filter(light, (0, 1, 1))
    core = np.maximum(core - _CORE_SHARE * core.max(axis=(1, 2), keepdims=True), 0)
    return float(np.median(np.sum(core**2, axis=(1, 2)) / (np.sum(core, axis=(1, 2)) ** 2 + 1e-30)))


def _mean_frame(burst: np.ndarray, camera: CameraModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A plane's mean photons, the pixels that spiked, and those that saturated."""
    photons, saturated = spare_columns(camera.photons(burst)), camera.saturated(burst)
    weight, width = np.ones(photons.shape[1:], np.float32), burst.shape[2]
    for frame in photons:
        mask_spikes(frame, weight, width, camera.excess_noise, camera.spike_ratio)
    mean = photons.mean(axis=0)
    # A warm pixel shows only in the mean.
    mask_spikes(mean, weight, width, camera.excess_noise / len(burst), camera.spike_ratio)
    return mean[:, :width], weight[:, :width] == 0, np.asarray(saturated.any(axis=0))


def _nearest_to(
    candidate: Candidate, others: list[Candidate], crop: tuple[slice, slice], box: int
) -> np.ndarray:
    """False where a neighbour's light may outweigh the bead's own."""
    y, x = np.ogrid[crop]
    own = np.hypot(y - candidate.y_px, x - candidate.x_px)
    keep = np.ones(own.shape, bool)
    for other in others:
        if (
            other is not candidate
            and math.hypot(other.y_px - candidate.y_px, other.x_px - candidate.x_px) < _NEIGHBOUR_BOXES * box
        ):
            keep &= np.hypot(y - other.y_px, x - other.x_px) > np.minimum(
                _NEIGHBOUR_MARGIN * own, _NEIGHBOUR_REACH_BOXES * box
            )
    return keep
