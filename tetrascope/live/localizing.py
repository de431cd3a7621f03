"""Localizing frames as they come, with what the frames before them tell."""

import numpy as np

from tetrascope.calibration.localizer import Localizer, as_rows
from tetrascope.live.fit_check import FitCheck
from tetrascope.localization.channels import channel_image
from tetrascope.localization.results import Flag
from tetrascope.localization.sequence import FrameSequence


class LiveLocalizer:
    """For one stream of frames."""

    def __init__(self) -> None:
        self._localizer: Localizer | None = None
        self._channels: list[tuple[FrameSequence, FitCheck]] = []

    def fit(self, localizer: Localizer, frames_adu: list[np.ndarray], numbers: list[int]) -> list[np.ndarray]:
        """ROW records for each of the next few frames. Another localizer forgets what was learnt."""
        if localizer is not self._localizer:
            self._localizer = localizer
            self._channels = [
                (FrameSequence(channel.fitter), FitCheck(name, channel))
                for name, channel in localizer.channels.items()
            ]
        parts: list[list[np.ndarray]] = [[] for _ in frames_adu]
        for index, channel in enumerate(localizer.channels.values()):
            sequence, check = self._channels[index]
            found = sequence.fit([channel_image(frame, channel.view) for frame in frames_adu])
            for k, fits in enumerate(map(channel.corrected, found)):
                if check.shows_other_psf(frames_adu[k], len(fits) > 0):
                    fits["flags"] |= Flag.OTHER_PSF
                parts[k].append(as_rows(fits, numbers[k], index))
        return [np.concatenate(part) for part in parts]
