"""What a channel keeps of its refinement, in `details["refinement"]`."""

from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.refinement.evidence import NOLLS

Outcome = Literal["changed", "kept", "too-few-molecules"]
_KEY = "refinement"


@dataclass(frozen=True)
class Refinement:
    """The latest attempt, and what the pupil holds of the sample after it. Modes are by Noll index.

    The fields are stored by name: add to them, with defaults, but rename none.
    """

    outcome: Outcome
    focus_depth_um: float | None
    fitted_frames: int
    fitted_molecules: int
    held_out_frames: int = 0
    held_out_molecules: int = 0
    found_rad: dict[str, float] = field(default_factory=dict)  # added to the pupil only if "changed"
    error_rad: dict[str, float] = field(default_factory=dict)
    held_out_gain_sigmas: float = 0.0  # how surely the held-out molecules fit better with it
    held_out_better_share: float = 0.0
    scatter_xyz_nm: list[float] = field(
        default_factory=list
    )  # that it gives the molecules, if not allowed for
    remaining_rad: float = 0.0  # that the held-out molecules still show with it
    sample_zernike_rad: dict[str, float] = field(default_factory=dict)  # of all refinements so far
    sample_focus_depth_um: float | None = None  # at which that was measured

    @classmethod
    def of(cls, channel: ChannelCalibration) -> "Refinement | None":
        return cls(**channel.details[_KEY]) if _KEY in channel.details else None

    def stored_in(self, channel: ChannelCalibration) -> ChannelCalibration:
        return replace(channel, details=channel.details | {_KEY: asdict(self)})


def by_noll(values: np.ndarray) -> dict[str, float]:
    return dict(zip(map(str, NOLLS), values.tolist(), strict=True))


def as_vector(modes: dict[str, float]) -> np.ndarray:
    return np.array([modes.get(str(noll), 0.0) for noll in NOLLS])


def sample_aberration_rad(channel: ChannelCalibration) -> np.ndarray:
    """What earlier refinements have added to the beads' pupil."""
    earlier = Refinement.of(channel)
    return as_vector(earlier.sample_zernike_rad if earlier else {})
