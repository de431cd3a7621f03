"""Where to start the retrieval when the mask's rotation, strength or very shape is not known."""

from dataclasses import replace

import numpy as np

from tetrascope.calibration.retrieval.likelihood import Likelihood
from tetrascope.calibration.retrieval.optimizers import Solution, levenberg_marquardt
from tetrascope.calibration.retrieval.parameters import PAPER_MODES, Model
from tetrascope.calibration.sampling import spaced_indices
from tetrascope.optics import masks
from tetrascope.optics.imaging import Imager, on_axis
from tetrascope.optics.pupil import Pupil
from tetrascope.parallel import thread_map
from tetrascope.psf.spline import unit_vectors

_BLUR_UM = 0.2  # washes out the fringes, and with them most false minima
_PLANES = 7  # of the coarse problem, which is solved for many starts
_ROUNDS = ((8, 3), (4, 4), (2, 8))  # so many starts get so many more iterations
_HALF_TURN = np.radians(np.arange(-90, 90, 15))
_BLUR_SCALE_NM = 450  # the λ / NA that the blur is for; it grows with a wider PSF
_SAMPLES_SAVED = 16  # blurred images need a less fine pupil
_LEAST_SAMPLES = 48  # across the pupil
_SYMMETRIC_OVERLAP = 0.99  # 1 for a mask that is exactly its own half turn
_TETRAPOD_STRENGTHS = (1, 0.5, 0.7, 1.4)  # times the nominal phase, in steps of √2
_ASTIGMATISMS_RAD = (0.5, 1, 2)  # RMS, in steps of two
_HELIX_GAPS = (0.4, 0.55, 0.7)  # between its vortices, in pupil radii
_SPHERICAL_RAD = (0, -0.4, 0.4, -0.8, 0.8)  # Noll 11, of either sign
_ROUND_TOLERANCE = 5e-3  # of the loss; the starts need only be ranked


def coarse_problem(likelihood: Likelihood, pupil: Pupil) -> Likelihood:
    few = likelihood.subset(spaced_indices(len(likelihood.planes), _PLANES))
    blur_um = _BLUR_UM * max(pupil.microscope.wavelength_nm / pupil.microscope.na / _BLUR_SCALE_NM, 1)
    samples = pupil.microscope.pupil_samples(abs(few.planes.z_um).max(), likelihood.sensor.size)
    return few.coarse(blur_um, max(samples - _SAMPLES_SAVED, _LEAST_SAMPLES))


def is_symmetric(mask: masks.PhaseMask) -> bool:
    """Whether half a turn leaves the mask as it is."""
    return bool(abs(np.mean(np.exp(1j * (mask.phase_rad - mask.phase_rad[::-1, ::-1])))) > _SYMMETRIC_OVERLAP)


def _guesses(nominal: Pupil, kind: str) -> list[Pupil]:
    microscope, mask = nominal.microscope, nominal.mask
    family, turns = [mask], _HALF_TURN
    if mask.known:
        turns = _HALF_TURN if is_symmetric(mask) else np.concatenate([_HALF_TURN, _HALF_TURN + np.pi])
    elif kind == "tetrapod":
        family = [replace(mask, phase_rad=strength * mask.phase_rad) for strength in _TETRAPOD_STRENGTHS]
    elif kind == "astigmatic":
        family = [masks.astigmatic(microscope, rms_rad) for rms_rad in _ASTIGMATISMS_RAD]
    elif kind == "double-helix":
        family = [masks.double_helix(microscope, gap, hand) for gap in _HELIX_GAPS for hand in (1, -1)]
    else:  # no mask: spherical aberration is what tells above focus from below
        return [replace(nominal, zernike_rad=np.eye(PAPER_MODES)[7] * rad) for rad in _SPHERICAL_RAD]
    return [replace(nominal, mask=member, mask_rotation_rad=turn) for member in family for turn in turns]


def best_focus(coarse: Likelihood, pupil: Pupil) -> tuple[float, Pupil]:
    """The focus at which a pupil's images correlate best with the data, and that correlation."""
    z_um = coarse.planes.z_um
    step_um = np.ptp(z_um) / (2 * _PLANES - 2)
    library_um = z_um.min() + step_um * np.arange(2 - _PLANES, 3 * _PLANES - 3)
    images = Imager(pupil, coarse.sensor, coarse.samples).images(on_axis(library_um))
    used = coarse.planes.weight > 0
    data = unit_vectors(
        used * (coarse.planes.photons - np.median(coarse.planes.photons, axis=(1, 2), keepdims=True))
    )
    likeness = np.einsum("kyx,zyx->kz", data, unit_vectors(images * used.any(axis=0)))
    offsets_um = step_um * np.arange(2 - _PLANES, _PLANES - 1.5, 0.5)
    scores = np.mean(
        [np.interp(z + offsets_um, library_um, row) for z, row in zip(z_um, likeness, strict=True)], axis=0
    )
    return float(scores.max()), replace(pupil, focus_um=pupil.focus_um + float(offsets_um[scores.argmax()]))


def ranked_guesses(coarse: Likelihood, nominal: Pupil, kind: str) -> list[tuple[float, Pupil]]:
    scored = thread_map(lambda pupil: best_focus(coarse, pupil), _guesses(nominal, kind))
    return sorted(scored, key=lambda pair: -pair[0])


def successive_halving(coarse: Likelihood, guesses: list[Pupil], most_iterations: int) -> list[Solution]:
    """Fit the low orders from each guess, dropping the worse half after every few iterations. Best first."""
    solutions = [
        Solution(Model(pupil).with_modes("zernike_rad", PAPER_MODES), np.inf, False) for pupil in guesses
    ]
    for kept, iterations in _ROUNDS:

        def advance(start: Solution, steps: int = min(iterations, most_iterations)) -> Solution:
            if start.converged:
                return start
            return levenberg_marquardt(
                coarse, start.model, {"zernike_rad", "bead_xy_um"}, steps, tolerance=_ROUND_TOLERANCE
            )

        solutions = sorted(thread_map(advance, solutions[:kept]), key=lambda solution: solution.loss)
    return solutions
