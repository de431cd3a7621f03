"""One channel of a movie, ready to be fitted with any version of that channel's calibration."""

from dataclasses import dataclass, replace

import numpy as np

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.localizer import ChannelLocalizer, Localizer
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.refinement.evidence import Evidence, Optics, with_modes
from tetrascope.calibration.refinement.molecules import FrameReader, Sighting
from tetrascope.localization.channels import channel_image
from tetrascope.localization.frames import FrameFitter
from tetrascope.psf.spline import PsfSpline


@dataclass(frozen=True, eq=False)
class Footage:
    calibration: CalibrationRecord
    name: str
    localizer: ChannelLocalizer  # of that calibration, prepared for this movie
    read_frame: FrameReader  # whole frames
    shape: tuple[int, ...]  # of the movie
    focus_depth_um: float | None

    @property
    def channel(self) -> ChannelCalibration:
        return self.calibration.channels[self.name]

    @property
    def fitter(self) -> FrameFitter:
        return self.localizer.fitter

    def read(self, frame: int) -> np.ndarray:
        return channel_image(self.read_frame(frame), self.localizer.view)

    def shuffled_frames(self) -> np.ndarray:
        """In an order of which any beginning covers the whole movie, and which is always the same."""
        return np.random.default_rng(0).permutation(self.shape[0])

    def evidence(self, sightings: list[Sighting]) -> list[Evidence]:
        return Optics(lambda xy_px: self.channel.pupil, self.focus_depth_um).evidence(sightings)

    def with_aberration(self, added_rad: np.ndarray) -> "Footage":
        """With so much more of each mode everywhere in the field, and the camera as it is for this movie."""
        pupil, old = with_modes(self.channel.pupil, added_rad), self.channel.spline
        spline = PsfSpline.from_pupil(
            pupil, (1e-3 * old.z_range_nm[0], 1e-3 * old.z_range_nm[1]), old.width_px
        )
        calibration = replace(
            self.calibration, channels={self.name: replace(self.channel, pupil=pupil, spline=spline)}
        )
        new = Localizer.of(calibration, self.focus_depth_um).channels[self.name]
        fitter = replace(self.fitter, spline=new.fitter.spline)
        return replace(self, calibration=calibration, localizer=replace(self.localizer, fitter=fitter))
