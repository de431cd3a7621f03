"""What an EMCCD makes of light: shot noise, multiplication, read noise, offset and saturation.

The laws are the exact ones. numpy's own samplers would cost several times as much, so the common cases
are drawn here from bulk uniform numbers, and numpy gets only the bright and the rejected pixels.
"""

import math

import numpy as np
from numba import njit

FULL_SCALE_ADU = 65535
_INVERSION_LIMIT_PHOTONS = 60.0  # above this, numpy's rejection sampling is the quicker
_FLOOD_PHOTONS = 1e12  # saturates at any gain, and keeps the count within an integer
_MAX_DIM_COUNT = 200  # out of reach of a mean of 60
_BLOCK = 128
_CHUNK = 40_960  # pixels whose temporary arrays stay in the cache
_UNDRAWN = -1.0


def read_out(
    photons: np.ndarray,
    em_gain: float,
    adu_per_electron: float,
    offset_adu: float,
    read_noise_adu: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw one frame from the mean photons of each pixel."""
    means, image = np.ravel(photons), np.empty(photons.size, np.uint16)
    for start in range(0, means.size, _CHUNK):
        electrons = _poisson(means[start : start + _CHUNK], rng)
        for_gain, for_readout = _normal_pairs(electrons.size, rng)
        if em_gain > 1:
            electrons = np.float32(em_gain) * _gamma(electrons, for_gain, rng)
        adu = np.float32(adu_per_electron) * electrons + np.float32(read_noise_adu) * for_readout
        adu += offset_adu + 0.5  # the cast rounds down
        image[start : start + _CHUNK] = adu.clip(0, FULL_SCALE_ADU, out=adu)
    return image.reshape(photons.shape)


def warm_up() -> None:
    """Compile now, since a burst would take the pause for a hung camera."""
    read_out(np.zeros((1, 1)), 2.0, 1.0, 0.0, 0.0, np.random.default_rng(0))


def _normal_pairs(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Box and Muller's transform, which numpy vectorises in single precision."""
    for_radius, angle = rng.random((2, size), np.float32)
    radius = np.sqrt(-2 * np.log(1 - for_radius))
    angle *= 2 * math.pi
    return radius * np.cos(angle), radius * np.sin(angle)


def _poisson(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    bright = np.flatnonzero(means > _INVERSION_LIMIT_PHOTONS)
    dim = np.where(means > 0, means, 0.0)
    dim[bright] = 0
    counts = np.zeros(means.size, np.float32)
    _invert_poisson(dim, np.exp(-dim), rng.random(means.size), counts)
    counts[bright] = rng.poisson(np.minimum(means[bright], _FLOOD_PHOTONS))
    return counts


def _gamma(shapes: np.ndarray, normals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    draws = np.empty_like(shapes)
    _try_gamma(shapes, normals, rng.random(shapes.size, np.float32), draws)
    rejected = np.flatnonzero(draws == _UNDRAWN)
    draws[rejected] = rng.standard_gamma(shapes[rejected])
    return draws


@njit(cache=True, nogil=True)
def _invert_poisson(means: np.ndarray, terms: np.ndarray, uniforms: np.ndarray, counts: np.ndarray) -> None:
    """Count the terms of the series that each uniform number covers; a block at a time, which vectorises."""
    for start in range(0, means.size, _BLOCK):
        end = start + _BLOCK
        mean, term, left, count = means[start:end], terms[start:end], uniforms[start:end], counts[start:end]
        for k in range(1, _MAX_DIM_COUNT):
            reciprocal, unfinished = 1 / k, 0
            for i in range(mean.size):
                goes_on = left[i] > term[i]
                left[i] -= term[i]
                term[i] *= mean[i] * reciprocal
                count[i] += np.float32(goes_on)
                unfinished += goes_on
            if not unfinished:
                break


@njit(cache=True, nogil=True, error_model="numpy")
def _try_gamma(shapes: np.ndarray, normals: np.ndarray, uniforms: np.ndarray, draws: np.ndarray) -> None:
    """One round of Marsaglia and Tsang's rejection method, which accepts at least 95 draws in 100."""
    for i in range(shapes.size):
        if shapes[i] == 0:
            draws[i] = 0
            continue
        scale, normal, uniform = shapes[i] - 1 / 3, normals[i], 1.0 - uniforms[i]
        root = 1 + normal / math.sqrt(9 * scale)
        cube, square = root * root * root, normal * normal
        is_accepted = root > 0 and (
            uniform < 1 - 0.0331 * square * square
            or math.log(uniform) < square / 2 + scale * (1 - cube + math.log(cube))
        )
        draws[i] = scale * cube if is_accepted else _UNDRAWN
