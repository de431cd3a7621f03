"""The field's curvature, from the z of beads that lie on one coverslip in one scan.

A tilt is left out: it may be the slide's. So are the offsets between scans, each of which was focused anew.
"""

from dataclasses import replace

import numpy as np

from tetrascope.optics.field import EXPONENTS, FieldVariation, field_scale_px

_LEAST_SIGMAS, _LEAST_SAG_UM = 4.0, 0.01  # at the field's edge; beads themselves differ by about that
_SPARE_BEADS = 3  # beyond the unknowns, to tell how well they agree


def with_curvature(
    variation: FieldVariation | None, places_px: np.ndarray, z_um: np.ndarray, scans: np.ndarray
) -> FieldVariation | None:
    """The first place is the centre. `scans` numbers the scan of each bead."""
    base = variation or FieldVariation(places_px[0], field_scale_px(places_px), {})
    places = (places_px - base.centre_px) / base.scale_px
    middle = places.mean(axis=0)
    design = np.column_stack(
        [np.sum((places - middle) ** 2, axis=1), places, scans[:, None] == np.unique(scans)]
    )
    if len(design) < design.shape[1] + _SPARE_BEADS or np.linalg.matrix_rank(design) < design.shape[1]:
        return variation
    solver = np.linalg.pinv(design)
    scatter_um = np.linalg.norm(z_um - design @ solver @ z_um) / np.sqrt(len(design) - design.shape[1])
    sag_um = solver[0] @ z_um
    if abs(sag_um) < max(_LEAST_SIGMAS * scatter_um * np.linalg.norm(solver[0]), _LEAST_SAG_UM):
        return variation
    focus_um = np.zeros((len(EXPONENTS), 1))
    focus_um[:5, 0] = sag_um * np.append(-2 * middle, [1, 0, 1])
    return replace(base, coefficients=base.coefficients | {"focus_um": focus_um})
