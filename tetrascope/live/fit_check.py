"""Checking, as frames stream, that the calibration still describes them."""

from collections import deque

import numpy as np

from tetrascope.calibration.localizer import ChannelLocalizer
from tetrascope.errors import warn
from tetrascope.localization.channels import channel_image
from tetrascope.localization.mismatch import Mismatch, busiest_part, examine

_KEPT_FRAMES = 6  # as many as the check of a movie samples
EVERY_FRAMES = 200  # the check costs several fits, and must not slow the stream


class FitCheck:
    """Looks at a channel's first frame with an emitter, again once it has a few, and then now and again.

    It warns and flags but never refuses: the frames are still worth recording.
    """

    def __init__(self, name: str, channel: ChannelLocalizer) -> None:
        self._name, self._channel = name, channel
        self._images: deque[np.ndarray] = deque(maxlen=_KEPT_FRAMES)
        self._count, self._cleared_misfit = 0, 0.0
        self._mismatch: Mismatch | None = None

    def shows_other_psf(self, frame_adu: np.ndarray, has_emitters: bool) -> bool:
        if not (has_emitters or self._count):
            return False
        self._images.append(channel_image(frame_adu, self._channel.view).copy())  # the reader may change it
        self._count += 1
        if self._count == 1 or self._count % EVERY_FRAMES == _KEPT_FRAMES:
            self._check()
        return bool(self._mismatch and self._mismatch.severe)

    def _check(self) -> None:
        fitter, crop, before = self._channel.fitter, busiest_part(self._images[-1]), self._mismatch
        found, misfit = examine(
            fitter.cropped(*crop), [image[crop] for image in self._images], self._cleared_misfit
        )
        self._mismatch = found
        # A crowd always leaves some misfit, and looking for a cause each time would hold up the stream.
        if found is None and len(self._images) == _KEPT_FRAMES and not self._cleared_misfit:
            self._cleared_misfit = misfit
        if found and (before is None or found.severe > before.severe):
            flagged = " Its rows are flagged." if found.severe else ""
            warn(
                "other-psf",
                f"The calibration may not fit the live frames of channel {self._name}. {found.cause}."
                f"{flagged} Load this rig's calibration, or calibrate again.",
            )
