"""What one sighting says of the aberration: its score and its Fisher matrix.

The residual is the fitter's own, so it is as exact as the calibration. The derivatives only weigh it: rough
ones cost a little precision and leave no bias. They are of one colour, on a coarse pupil grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from tetrascope.calibration.refinement.molecules import Sighting
from tetrascope.optics.field import padded_sum
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.optics.pupil import Pupil
from tetrascope.optics.zernike import FIRST_MODE
from tetrascope.parallel import thread_map

NOLLS = tuple(range(5, 16))  # tilt and defocus only move the molecules, and are held
MODES = slice(NOLLS[0] - FIRST_MODE, NOLLS[-1] + 1 - FIRST_MODE)  # their place in `Pupil.zernike_rad`

_BACKGROUND_DEGREE = 4  # of the polynomial that each square's background may be wrong by
_MODEL_ERROR = 0.05  # of the light on a pixel, so that a bright neighbour's misfit counts for little
_OWN_SHARE = 0.5  # of the light, on a pixel that counts as the molecule's own
_RIDGE = 1e-6  # for squares that the frame's edge cuts


@dataclass(frozen=True, eq=False)
class Evidence:
    """With the molecule's position, photons and blur, and a smooth background, all left free."""

    sighting: Sighting
    score: np.ndarray  # d log-likelihood / d coefficient
    fisher: np.ndarray
    shifts_nm: np.ndarray  # `[axis, mode]`: how far 1 rad that the model lacks moves the fit
    own_pixels: np.ndarray


@dataclass(frozen=True, eq=False)
class Optics:
    pupil_at: Callable[[np.ndarray], Pupil]  # (x, y) in pixels of the movie's channel image
    focus_depth_um: float | None

    def evidence(self, sightings: list[Sighting]) -> list[Evidence]:
        return thread_map(lambda one: _evidence(one, self._images(one)), sightings)

    def _images(self, sighting: Sighting) -> np.ndarray:
        """One photon's derivatives by the modes, by x, y and z in µm and by blur; then its image."""
        x_um, y_um, z_um = (1e-3 * float(sighting.fit[f"{axis}_nm"]) for axis in "xyz")
        side_px, depth_um = len(sighting.mean), self.focus_depth_um
        pupil = self.pupil_at(sighting.corner_px + side_px / 2)
        pixel_um = 1e-3 * pupil.microscope.pixel_nm
        pupil = replace(
            with_modes(pupil, 0),
            microscope=replace(pupil.microscope, bandwidth_nm=0.0),
            height_um=pupil.height_um if depth_um is None else z_um,
        )
        defocus_um = z_um if depth_um is None else -depth_um
        reach_um = abs(z_um + pupil.focus_um) if depth_um is None else max(abs(z_um), abs(depth_um))
        samples = pupil.microscope.pupil_samples(reach_um, 2 * side_px)
        imager = Imager(pupil, Sensor(side_px, pixel_um), samples)
        offset_um = [x_um, y_um] - pixel_um * (sighting.corner_px + side_px / 2)
        view, [field] = View(imager, np.array([*offset_um, defocus_um])), imager.fields
        position = field.tangents("position")
        if depth_um is not None:
            position[2] = field.height_tangent
        tangents = np.concatenate([field.tangents("zernike_rad")[MODES], position], dtype="c8")
        return np.concatenate([view.derivatives(tangents[None]), [view.by_blur(), view.image]])


def with_modes(pupil: Pupil, added_rad: np.ndarray | float) -> Pupil:
    """With so much more of each of NOLLS."""
    change_rad = np.zeros(MODES.stop)
    change_rad[MODES] = added_rad
    return replace(pupil, zernike_rad=padded_sum(pupil.zernike_rad, change_rad))


@cache
def _background_basis(side_px: int) -> np.ndarray:
    """`[term, pixel]`."""
    lines = legendre.legvander(np.linspace(-1, 1, side_px), _BACKGROUND_DEGREE).T
    degrees = [(i, j) for i in range(len(lines)) for j in range(len(lines) - i)]
    return np.array([np.outer(lines[i], lines[j]).ravel() for i, j in degrees])


def _evidence(sighting: Sighting, unit_images: np.ndarray) -> Evidence:
    images, n = sighting.fit["photons"] * unit_images, len(NOLLS)
    precision = sighting.weight / (sighting.mean + sighting.weight * (_MODEL_ERROR * sighting.light) ** 2)
    root = np.sqrt(precision).ravel()
    rows = np.concatenate([images.reshape(len(images), -1), _background_basis(len(images[0]))]) * root
    gram, score = rows @ rows.T, rows @ (root * (sighting.photons - sighting.mean).ravel())
    free = gram[n:, n:]
    following = np.linalg.solve(free + np.diag(_RIDGE * free.diagonal() + 1e-30), gram[n:, :n])
    return Evidence(
        sighting,
        score[:n] - score[n:] @ following,
        gram[:n, :n] - gram[:n, n:] @ following,
        1e3 * following[:3],
        images[-1] > _OWN_SHARE * sighting.light,
    )
