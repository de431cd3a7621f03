"""Small symmetric positive matrices."""

import numpy as np

from tetrascope.localization.kernels.jit import internal, keep_compact


@internal
def invert(matrix: np.ndarray, size: int, damping: float, inverse: np.ndarray) -> None:
    """Invert the top left of a matrix, its diagonal raised by the share `damping`, by Gauss-Jordan."""
    keep_compact()
    for a in range(size):
        for b in range(size):
            inverse[a, b] = matrix[a, b]
        inverse[a, a] = matrix[a, a] * (1 + damping) + 1e-20
    for pivot in range(size):
        scale = 1 / inverse[pivot, pivot]
        inverse[pivot, pivot] = 1
        for b in range(size):
            inverse[pivot, b] *= scale
        for a in range(size):
            if a != pivot:
                factor, inverse[a, pivot] = inverse[a, pivot], 0.0
                for b in range(size):
                    inverse[a, b] -= factor * inverse[pivot, b]


@internal
def newton_step(inverse: np.ndarray, score: np.ndarray, size: int, step: np.ndarray) -> float:
    """step = inverse × score. Returns the fall in χ² that it promises."""
    keep_compact()
    promised = 0.0
    for a in range(size):
        step[a] = 0
        for b in range(size):
            step[a] += inverse[a, b] * score[b]
        promised += step[a] * score[a]
    return promised
