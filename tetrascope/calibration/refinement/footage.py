"""One channel of a movie, ready to be fitted with any version of that channel's calibration."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.channel_psf import ChannelPsf
from tetrascope.calibration.localizer import ChannelLocalizer
from tetrascope.calibration.refinement.evidence import Evidence, Optics, with_modes
from tetrascope.calibration.refinement.molecules import FrameReader, Sighting
from tetrascope.localization.channels import channel_image


@dataclass(frozen=True, eq=False)
class Footage:
    localizer: ChannelLocalizer  # prepared for this movie
    read_frame: FrameReader  # whole frames
    frame_count: int

    @property
    def channel(self) -> ChannelCalibration:
        return self.localizer.psf.channel

    @property
    def focus_depth_um(self) -> float | None:
        return self.localizer.psf.focus_depth_um

    def read(self, frame: int) -> np.ndarray:
        return channel_image(self.read_frame(frame), self.localizer.view)

    def shuffled_frames(self) -> np.ndarray:
        """In an order of which any beginning covers the whole movie, and which is always the same."""
        return np.random.default_rng(0).permutation(self.frame_count)

    def evidence(self, sightings: list[Sighting]) -> list[Evidence]:
        corner_px = self.localizer.corner_px
        optics = Optics(lambda xy_px: self.channel.pupil_at(xy_px + corner_px), self.focus_depth_um)
        return optics.evidence(sightings)

    def with_aberration(self, added_rad: np.ndarray) -> "Footage":
        """With so much more of each mode everywhere in the field, and the camera as it is for this movie."""
        channel = self.channel.with_pupil(with_modes(self.channel.pupil, added_rad))
        psf = ChannelPsf.of(channel, self.focus_depth_um)
        grid = psf.grid(self.localizer.corner_px, self.read(0).shape)
        fitter = replace(self.localizer.fitter, spline=psf.spline, grid=grid)
        return replace(self, localizer=replace(self.localizer, psf=psf, fitter=fitter, bias=psf.bias))
