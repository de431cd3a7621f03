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

    def fit(self, localizer: Localizer, frame_adu: np.ndarray, number: int) -> np.ndarray:
        """ROW records. With another localizer than last time, what was learnt is forgotten."""
        if localizer is not self._localizer:
            self._localizer = localizer
            self._channels = [
                (FrameSequence(channel.fitter), FitCheck(name, channel))
                for name, channel in localizer.channels.items()
            ]
        parts = []
        for index, channel in enumerate(localizer.channels.values()):
            sequence, check = self._channels[index]
            fits = channel.corrected(sequence.fit(channel_image(frame_adu, channel.view)))
            if check.shows_other_psf(frame_adu, len(fits) > 0):
                fits["flags"] |= Flag.OTHER_PSF
            parts.append(as_rows(fits, number, index))
        return np.concatenate(parts)
