"""Many molecules' evidence together: the aberration that a model still lacks, and whether that matters."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.refinement.evidence import NOLLS, Evidence
from tetrascope.localization.results import crlbs_nm

LEAST_MOLECULES = 20  # with fewer, their disagreement does not show how far to trust them

# Spherical aberration nearly trades against every molecule's z, so it is held more firmly.
_PRIOR_WIDTHS_RAD = np.where(np.array(NOLLS) == 11, 0.25, 0.5)
_MOST_INFLUENCE = 4.0  # of one molecule, in information or squared score, over the median's
_SIGNIFICANT_CHI2 = 45.0  # of 11 modes: chance gives it 5 times in a million
_NOTABLE_RAD = 0.08  # a bead and a molecule differ by less, through the bead's size and spectrum
_NOTABLE_SHIFT = 0.5  # of the stated uncertainty, which makes the errors 12% larger than stated


@dataclass(frozen=True, eq=False)
class Estimate:
    """One step of Fisher scoring."""

    step_rad: np.ndarray
    covariance: np.ndarray  # from the noise, scaled up to how much the molecules disagree
    error_rad: np.ndarray  # and no less than their disagreement in that mode
    shifts_nm: np.ndarray  # `[sighting, axis, mode]`, less the mean: a common offset harms no picture
    uncertainties_nm: np.ndarray  # `[sighting, axis]`

    @classmethod
    def of(cls, evidence: list[Evidence], so_far_rad: np.ndarray | float = 0.0) -> "Estimate":
        """`so_far_rad` is what the model has beyond the beads' pupil, toward which the prior draws."""
        scores, fishers = _by_molecule(evidence)
        prior = np.diag(_PRIOR_WIDTHS_RAD**-2.0)
        inverse = np.linalg.inv(fishers.sum(axis=0) + prior)
        step_rad = inverse @ (scores.sum(axis=0) - so_far_rad * prior.diagonal())
        left = scores - fishers @ step_rad
        scatter = inverse @ left.T @ left
        covariance = inverse * max(np.trace(scatter) / len(NOLLS), 1)
        shifts_nm = np.array([one.shifts_nm for one in evidence])
        return cls(
            step_rad,
            covariance,
            np.sqrt(np.maximum(covariance.diagonal(), (scatter @ inverse).diagonal())),
            shifts_nm - shifts_nm.mean(axis=0),
            crlbs_nm(np.array([one.sighting.fit for one in evidence])),
        )

    @property
    def chi2(self) -> float:
        return float(self.step_rad @ np.linalg.solve(self.covariance, self.step_rad))

    @property
    def size_rad(self) -> float:
        """The step's RMS over the pupil, less what noise adds to it."""
        return float(np.sqrt(max(self.step_rad @ self.step_rad - self.error_rad @ self.error_rad, 0)))

    def scatter_nm(self, lacking_rad: np.ndarray) -> np.ndarray:
        """The RMS error in x, y and z that an aberration gives these molecules, to first order."""
        return np.sqrt(np.mean((self.shifts_nm @ lacking_rad) ** 2, axis=0))

    @property
    def matters(self) -> bool:
        """Whether the model surely lacks an aberration that makes its stated uncertainties too small."""
        relative = self.shifts_nm / self.uncertainties_nm[..., None]
        by_chance = np.sum(relative @ self.covariance * relative, axis=2)
        squared = np.mean((relative @ self.step_rad) ** 2 - by_chance, axis=0)
        is_large = self.size_rad > _NOTABLE_RAD and squared.max() > _NOTABLE_SHIFT**2
        return bool(is_large and self.chi2 > _SIGNIFICANT_CHI2)


def summed_by_molecule(evidence: list[Evidence], values: list) -> np.ndarray:
    """Sightings of one molecule share its surroundings, so only whole molecules are independent."""
    _, molecule = np.unique([one.sighting.emitter for one in evidence], return_inverse=True)
    sums = np.zeros((molecule.max() + 1, *np.shape(values[0])))
    np.add.at(sums, molecule, values)
    return sums


def _by_molecule(evidence: list[Evidence]) -> tuple[np.ndarray, np.ndarray]:
    """Scores and Fisher matrices, weighted so that neither a bright molecule nor an odd one decides."""
    scores = summed_by_molecule(evidence, [one.score for one in evidence])
    fishers = summed_by_molecule(evidence, [one.fisher for one in evidence])
    metric = np.linalg.pinv(fishers.sum(axis=0))
    sizes = np.array([np.sum(scores @ metric * scores, axis=1), np.sum(fishers * metric, axis=(1, 2))])
    influence = np.max(sizes / (np.median(sizes, axis=1, keepdims=True) + 1e-30), axis=0)
    weights = _MOST_INFLUENCE / np.maximum(influence, _MOST_INFLUENCE)
    return weights[:, None] * scores, weights[:, None, None] * fishers
