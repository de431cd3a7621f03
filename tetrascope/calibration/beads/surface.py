"""The uneven background of a bead scan, as a smooth surface."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline


@lru_cache(32)
def _basis(size: int, spacing_px: float) -> tuple[np.ndarray, np.ndarray]:
    """B-splines along one axis, and their least-squares inverse.

    Across one PSF's width only a slope is safe.
    """
    spans = round(size / spacing_px)
    degree = 2 if spans > 2 else 1
    knots = np.pad(np.linspace(0, size - 1, (spans if spans > 2 else 1) + 1), degree, mode="edge")
    basis = BSpline.design_matrix(np.arange(size, dtype=float), knots, degree).toarray()
    return basis.astype(np.float32), np.linalg.pinv(basis).astype(np.float32)


def smooth_part(image: np.ndarray, spacing_px: float) -> np.ndarray:
    """The least-squares surface through an image, with knots about `spacing_px` apart."""
    (rows, fit_rows), (columns, fit_columns) = (_basis(size, spacing_px) for size in image.shape)
    return rows @ (fit_rows @ image @ fit_columns.T @ columns.T)
