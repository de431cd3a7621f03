"""An uneven background as a smooth surface."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline


@lru_cache(32)
def _basis(size: int, spacing_px: float, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """B-splines along one axis, and their least-squares inverse.

    Across one PSF's width only a slope is safe.
    """
    spans = round(size / spacing_px)
    degree = 2 if spans > 2 else 1
    knots = np.pad(np.linspace(0, size - 1, (spans if spans > 2 else 1) + 1), degree, mode="edge")
    basis = BSpline.design_matrix(np.arange(size, dtype=float), knots, degree).toarray()
    basis = np.pad(basis, [(0, spare), (0, 0)])
    return basis.astype(np.float32), np.linalg.pinv(basis).astype(np.float32)


def smooth_part(
    image: np.ndarray, spacing_px: float, spare_columns: int = 0, out: np.ndarray | None = None
) -> np.ndarray:
    """The least-squares surface through an image, with knots about `spacing_px` apart.

    Spare columns get zero.
    """
    rows, fit_rows = _basis(len(image), spacing_px, 0)
    columns, fit_columns = _basis(image.shape[1] - spare_columns, spacing_px, spare_columns)
    return np.matmul(rows, fit_rows @ image @ fit_columns.T @ columns.T, out=out)
