"""How the pupil changes with an emitter's place in the field: each parameter is a polynomial of it."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.optics.pupil import Pupil

EXPONENTS = np.array([(1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)])  # of x and y
_LEAST_SLIDE = 0.002  # pupil radii at the field's edge; a shift of less changes no image


def monomials(places: np.ndarray) -> np.ndarray:
    """`[..., term]` for `[..., (x, y)]`."""
    return np.prod(np.asarray(places)[..., None, :] ** EXPONENTS, axis=-1)


def field_scale_px(places_px: np.ndarray) -> float:
    """Half of what some places span: a unit of distance in which the monomials stay near 1."""
    return max(float(np.ptp(places_px, axis=0).max()) / 2, 1.0)


@dataclass(frozen=True, eq=False)
class FieldVariation:
    """What is added to the pupil that holds at `centre_px`. Places are (x, y) in a channel's image."""

    centre_px: np.ndarray
    scale_px: float  # the polynomials' unit of distance
    coefficients: dict[str, np.ndarray]  # for some fields of Pupil, `[term, value]`

    def change(self, name: str, xy_px: np.ndarray) -> np.ndarray:
        """Of a field of Pupil, `[..., value]`."""
        return monomials((np.asarray(xy_px) - self.centre_px) / self.scale_px) @ self.coefficients[name]

    def applied(self, pupil: Pupil, xy_px: np.ndarray) -> Pupil:
        changed: dict = {}
        for name in self.coefficients:
            central, change = getattr(pupil, name), self.change(name, xy_px)
            changed[name] = padded_sum(central, change) if np.ndim(central) else central + float(change[0])
        return replace(pupil, **changed)


def padded_sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    total = np.zeros(max(len(one), len(other)))
    total[: len(one)] = one
    total[: len(other)] += other
    return total


def mask_slide_per_um(pupil: Pupil, field: FieldVariation | None) -> float:
    """Pupil radii that the mask slides by, for each µm across the field. 0 if the beads show none."""
    if not field or "mask_shift" not in field.coefficients:
        return 0.0
    at_edge = float(field.coefficients["mask_shift"][0, 0])
    return at_edge / (1e-3 * field.scale_px * pupil.microscope.pixel_nm) * (abs(at_edge) > _LEAST_SLIDE)


def mask_distance_mm(pupil: Pupil, field: FieldVariation | None) -> float | None:
    """From the Fourier plane, on either side. None without a slide, or without a relay focal length.

    A point x from the axis sends its light through that plane at the angle x NA / R, R being the pupil's
    radius there, and so meets a mask at the distance d that much times d off centre.
    """
    microscope, slide = pupil.microscope, mask_slide_per_um(pupil, field)
    if not slide or not microscope.pupil_radius_um:
        return None
    return 1e-3 * abs(slide) * microscope.pupil_radius_um**2 / microscope.na
