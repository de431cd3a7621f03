"""A quick look at whether refining would help, for `localize`."""

from tetrascope.calibration.refinement.estimate import LEAST_MOLECULES, Estimate
from tetrascope.calibration.refinement.footage import Footage
from tetrascope.calibration.refinement.molecules import emitter_count, survey

_SIGHTINGS, _CHOICE, _MOST_FRAMES = 32, 2, 48
_MOST_SHARE = 0.25  # of the movie's frames, so that the look costs little beside localizing them


def lacking_aberration_rad(footage: Footage) -> float | None:
    """A first estimate of the RMS aberration that the calibration lacks; None unless it surely matters."""
    frames = footage.shuffled_frames()[: min(_MOST_FRAMES, int(_MOST_SHARE * footage.frame_count))]
    sightings = survey(footage.localizer, footage.read, frames, _SIGHTINGS, _CHOICE)[0]
    if emitter_count(sightings) < LEAST_MOLECULES:
        return None
    estimate = Estimate.of(footage.evidence(sightings))
    return estimate.size_rad if estimate.matters else None
