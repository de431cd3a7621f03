"""What the fitter works out once from a spline."""

from functools import cache

import numpy as np
from scipy import linalg, special

from tetrascope.localization.kernels.render import spare_columns
from tetrascope.localization.kernels.simd import RUN_PX
from tetrascope.localization.kernels.state import LEVELS
from tetrascope.psf.grid import Nodes
from tetrascope.psf.spline import LOOK_ALIKE, PsfSpline, kept_with_spline

# The share of the information on an emitter that each size of window may leave out, and the squared
# signal-to-noise up to which each serves: what it leaves out is then worth a χ² of 10 at most.
SIZE_LIMITS = (500.0, 2500.0, 20_000.0)
LOST_SHARES = (0.02, 0.004, 0.0005, 0.0)
_RIVAL_SPACING = 0.95  # the likeness of neighbouring starts, within which a fit finds its way
_FOOTPRINT_POINTS = 24
_SAMPLE_PX2 = 8  # the area of one independent sample of the residual's finest band


@cache
def _smoothing_matrices(size: int) -> list[np.ndarray]:
    """Along one axis: down to each level of a pyramid and up again, averaged over where its grid lies."""
    matrices, taps = [], np.ones(1)
    for level in range(LEVELS):
        binomial = np.zeros(6 * 2**level + 1)
        binomial[:: 2**level] = special.comb(6, np.arange(7)) / 64
        taps = np.convolve(taps, binomial)
        matrices.append(linalg.toeplitz(np.pad(taps[len(taps) // 2 :], (0, size))[:size]).astype(np.float32))
    return matrices


def _reach_px(derivatives: np.ndarray) -> np.ndarray:
    """`[z, size, (x, y)]`: the half-sides of windows, from each pixel's share of the information."""
    information = np.mean(derivatives**2, axis=0)
    half, reach = information.shape[1] // 2, []
    for across in (1, 2):
        profile = information.sum(axis=across)
        beyond = np.cumsum(profile + profile[:, ::-1], axis=1)[:, :half]
        reach.append(np.sum(beyond[:, None] >= np.array(LOST_SHARES)[:, None] / 2, axis=2) + 1)
    reach[0] = -(-reach[0] // (RUN_PX // 2)) * (RUN_PX // 2)
    return np.minimum(np.stack(reach, axis=2), half)


def _window_light(images: np.ndarray, reach_px: np.ndarray) -> np.ndarray:
    """`[z, size]`: the share of the photons that falls within each window."""
    half = images.shape[1] // 2
    return np.array(
        [
            [image[half - y : half + y, half - x : half + x].sum() for x, y in sizes]
            for image, sizes in zip(images, reach_px, strict=True)
        ]
    )


def _footprints(energy: np.ndarray) -> np.ndarray:
    """`[z, point, (x, y)]`: places around an emitter, as dense as the energy of its image is."""
    side, quantiles = energy.shape[1], (np.arange(_FOOTPRINT_POINTS) + 0.5) / _FOOTPRINT_POINTS
    flat = np.array([np.searchsorted(np.cumsum(plane), quantiles) for plane in energy])
    return np.stack([flat % side, flat // side], axis=2) - side // 2


def _images_and_derivatives(spline: PsfSpline) -> tuple[np.ndarray, np.ndarray]:
    """Of an emitter on a pixel's corner: `[z, y, x]`, and `[parameter, z, y, x]` of unit norm."""
    images = spline.pixel_images(np.arange(len(spline.knots)))
    along_z, along_y, along_x = np.gradient(images)
    derivatives = np.array([along_x, along_y, along_z, images])
    return images, derivatives / np.sqrt(np.sum(derivatives**2, axis=(2, 3), keepdims=True) + 1e-30)


@kept_with_spline
def envelopes_of(nodes: Nodes) -> np.ndarray:
    """`[node, z // 2, level - 1, y, x]`: the image, as smooth as each level of the background's pyramid.

    Each node needs its own: with a typical one's, a one-lobed image was 250 nm off.
    """
    z_knots, width_px = np.arange(0, len(nodes.splines[0].knots), 2), nodes.splines[0].width_px
    envelopes = np.zeros((len(nodes.splines), len(z_knots), LEVELS, width_px, width_px + RUN_PX), np.float32)
    for own, spline in zip(envelopes, nodes.splines, strict=True):
        images = spline.pixel_images(z_knots)
        for level, matrix in enumerate(_smoothing_matrices(width_px)):
            own[:, level, :, :-RUN_PX] = matrix @ images @ matrix
    return envelopes


def window_reach_px(spline: PsfSpline, nodes: Nodes) -> np.ndarray:
    """Wide enough for every node. Where the PSF is uniform, the spline's templates hold it already."""
    is_uniform = all(node.knots is spline.knots for node in nodes.splines)
    return templates_of(spline).reach_px if is_uniform else _widest_reach_px(nodes)


@kept_with_spline
def _widest_reach_px(nodes: Nodes) -> np.ndarray:
    return np.max([_reach_px(_images_and_derivatives(node)[1]) for node in nodes.splines], axis=0)


class Templates:
    def __init__(self, spline: PsfSpline) -> None:
        images, derivatives = _images_and_derivatives(spline)
        matrices = _smoothing_matrices(spline.width_px)

        # `[z, parameter, level - 1]`: the share of the information on each parameter that such a level holds
        self.smooth_shares = np.stack(
            [np.sum(derivatives * (one @ derivatives @ one), axis=(2, 3)).T for one in matrices], axis=2
        )
        self.reach_px = _reach_px(derivatives)
        self.light = _window_light(images, self.reach_px)
        self.energy = np.sum(images**2, axis=(1, 2))
        self.footprints = _footprints(derivatives[3].astype(float) ** 2)
        self.samples = 1 / np.sum(derivatives[3] ** 4, axis=(1, 2)) / _SAMPLE_PX2 + 4
        # Starts for an emitter whose z has look-alikes; none if no z has.
        is_ambiguous = spline.look_alikes[1].max() > LOOK_ALIKE
        self.rival_knots = spline.spread_knots(_RIVAL_SPACING).tolist() if is_ambiguous else []
        self.wings = spare_columns(spline.wing_planes)


templates_of = kept_with_spline(Templates)
