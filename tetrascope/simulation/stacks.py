"""Scans and movies made without a rig, for experiments that need hundreds of them."""

import numpy as np

from tetrascope.optics.field import FieldVariation
from tetrascope.optics.pupil import Pupil
from tetrascope.simulation import BACKGROUND_PHOTONS
from tetrascope.simulation.scene import Projector

OFFSET_ADU, ADU_PER_PHOTON, READ_NOISE_ADU = 100.0, 10.0, 5.0


def expose(photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An EMCCD's counts for these expected photons."""
    counts = rng.gamma(rng.poisson(photons), ADU_PER_PHOTON) + rng.normal(
        OFFSET_ADU, READ_NOISE_ADU, photons.shape
    )
    return np.clip(np.rint(counts), 0, 65535).astype(np.uint16)


def expected_frames(
    pupil: Pupil,
    emitters: list[np.ndarray],
    shape: tuple[int, int],
    background: float,
    variation: FieldVariation | None = None,
) -> np.ndarray:
    """Photons `[frame, y, x]`, from each frame's rows of (x, y, z in µm, photons)."""
    frames, projector = np.full((len(emitters), *shape), background, np.float32), Projector(pupil, variation)
    for frame, rows in zip(frames, emitters, strict=True):
        projector.draw(frame, rows)
    return frames


def expected_scan(
    pupil: Pupil,
    z_um: np.ndarray,
    beads: np.ndarray | None = None,
    side_px: int = 80,
    background: float = BACKGROUND_PHOTONS,
    variation: FieldVariation | None = None,
) -> np.ndarray:
    """Photons `[plane, y, x]` as the beads' z runs through `z_um`.

    By default one bead of 50,000 photons, mid-frame.
    """
    middle_um = 1e-3 * pupil.microscope.pixel_nm * side_px / 2
    rows = (
        np.array([[middle_um + 0.03, middle_um - 0.04, 0, 50_000]]) if beads is None else np.atleast_2d(beads)
    )
    return expected_frames(
        pupil, [rows + np.array([0, 0, z, 0]) for z in z_um], (side_px, side_px), background, variation
    )


def random_emitters(
    rng: np.random.Generator, count: int, side_um: float, reach_um: float = 3, photons: float = 5000
) -> np.ndarray:
    """Rows for one frame: anywhere in a square field, up to its edges, and within ±`reach_um` of focus."""
    return np.column_stack(
        [rng.uniform([0, 0, -reach_um], [side_um, side_um, reach_um], (count, 3)), np.full(count, photons)]
    )
