"""Two versions of a calibration, compared on molecules that neither was fitted to."""

from dataclasses import dataclass

import numpy as np

from tetrascope.calibration.refinement.estimate import Estimate, summed_by_molecule
from tetrascope.calibration.refinement.evidence import Evidence
from tetrascope.calibration.refinement.footage import Footage
from tetrascope.calibration.refinement.molecules import Sighting, means_under

_CLIPPED_PERCENTILE = 90  # a neighbour that only one version finds gives a gain beyond all the others


@dataclass(frozen=True, eq=False)
class Comparison:
    gains: np.ndarray  # of each molecule, in log-likelihood
    remaining: Estimate  # what the new version still lacks

    @classmethod
    def of(cls, old: Footage, new: Footage, sightings: list[Sighting]) -> "Comparison":
        """`sightings` are the new version's. Each version fits their frames by itself."""
        evidence, old_means = new.evidence(sightings), means_under(old.localizer.fitter, old.read, sightings)
        gains = [_gain(*pair) for pair in zip(evidence, old_means, strict=True)]
        return cls(summed_by_molecule(evidence, gains), Estimate.of(evidence))

    @property
    def gain_sigmas(self) -> float:
        """The mean gain over its standard error."""
        most = np.percentile(abs(self.gains), _CLIPPED_PERCENTILE)
        gains = self.gains.clip(-most, most)
        return float(gains.mean() * np.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-30))


def _gain(evidence: Evidence, old_mean: np.ndarray) -> float:
    """On the molecule's own pixels, so that none counts for two molecules."""
    seen = evidence.sighting
    gains = seen.weight * (seen.photons * np.log(seen.mean / old_mean) - seen.mean + old_mean)
    return float(gains[evidence.own_pixels].sum(dtype=float))
