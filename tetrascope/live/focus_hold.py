"""Holding a bead at one z by feedback to the piezo."""

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.calibration.localizer import ChannelLocalizer
from tetrascope.calibration.validation.staircase import fit_near
from tetrascope.errors import InputError, warn
from tetrascope.frames import Frame, FrameInfo
from tetrascope.localization.channels import channel_image, origin_px
from tetrascope.localization.results import Flag

_FRAMES_A_MOVE = 3  # their median outvotes one wrong fit
_LONGEST_MOVE_UM = 0.5  # so that a wrong z cannot throw the bead out of range
_FARTHEST_UM = 10  # from where the hold began: past this it is more likely chasing something else
_PATIENCE_FRAMES = 40  # without the bead, before the hold ends
_UNUSABLE = Flag.NOT_CONVERGED | Flag.AMBIGUOUS_Z | Flag.OUT_OF_RANGE | Flag.FAINT


class FocusServo:
    """Moves the stage so that a measured z stays at `z_nm`, or else where it first was."""

    def __init__(
        self,
        rig: Rig,
        z_per_stage: int,
        z_nm: float | None,
        frames_a_move: int = _FRAMES_A_MOVE,
        least_move_um: float = 0.0,
    ) -> None:
        self._rig, self._z_per_stage, self._target_nm = rig, z_per_stage, z_nm
        self._frames_a_move, self._least_move_um = frames_a_move, least_move_um
        self._start_um: float | None = None
        self._wanted_um: list[float] = []
        self._still_since_s, self._to_skip = -np.inf, 0
        self.is_active = True

    def heeds(self, info: FrameInfo) -> bool:
        """Ask once for each frame: one taken while the stage moved tells nothing."""
        self._to_skip -= 1
        moving = self._to_skip >= 0 if info.time_s is None else info.time_s < self._still_since_s
        return self.is_active and info.position_um is not None and not moving

    def correct(self, info: FrameInfo, z_nm: float) -> None:
        """For a frame that it heeds."""
        stage_um = info.position_um
        assert stage_um is not None
        self._target_nm = z_nm if self._target_nm is None else self._target_nm
        self._start_um = stage_um if self._start_um is None else self._start_um
        self._wanted_um.append(stage_um - self._z_per_stage * 1e-3 * (z_nm - self._target_nm))
        if len(self._wanted_um) == self._frames_a_move:
            step_um = np.clip(np.median(self._wanted_um) - stage_um, -_LONGEST_MOVE_UM, _LONGEST_MOVE_UM)
            self._wanted_um.clear()
            if abs(step_um) >= self._least_move_um:
                self._move(stage_um + step_um)

    def _move(self, stage_um: float) -> None:
        if abs(stage_um - (self._start_um or 0)) > _FARTHEST_UM:
            return self._give_up(f"it would take the stage over {_FARTHEST_UM} µm from where it began")
        try:
            self._rig.move_to(stage_um)
        except InputError as error:
            return self._give_up(str(error).rstrip("."))
        self._still_since_s = self._rig.time_s
        self._to_skip = 2 + int(self._rig.settings.stage.settle_ms / self._rig.exposure_ms)

    def _give_up(self, why: str) -> None:
        self.is_active = False
        warn("focus-not-held", f"Focus hold has ended, and the stage stays where it is: {why}.")


class FocusHold(FocusServo):
    """Called with each frame on the rig's own thread, so that a slow reader cannot delay a correction."""

    def __init__(
        self,
        rig: Rig,
        channel: ChannelLocalizer,
        z_per_stage: int,
        xy_nm: tuple[float, float] | None,
        z_nm: float | None,
    ) -> None:
        super().__init__(rig, z_per_stage, z_nm)
        origin_nm = origin_px(channel.view) * channel.fitter.spline.pixel_nm
        self._xy_nm = None if xy_nm is None else np.subtract(xy_nm, origin_nm)
        self._channel, self._newest, self._missed = channel, channel, 0

    def use(self, channel: ChannelLocalizer) -> None:
        """From the next frame on. Any thread may call it."""
        self._newest = channel

    def __call__(self, frame: Frame) -> None:
        before, self._channel = self._channel.psf, self._newest
        now = self._channel.psf
        if now.channel is not before.channel or now.focus_depth_um != before.focus_depth_um:
            self._target_nm = None  # z has another meaning, and the stage must not jump to the old number
            self._wanted_um.clear()
        if self.heeds(frame.info) and (z_nm := self._measure_nm(frame)) is not None:
            self.correct(frame.info, z_nm)

    def _measure_nm(self, frame: Frame) -> float | None:
        image, fitter = channel_image(frame.image, self._channel.view), self._channel.fitter
        fits = fitter.fit(image) if self._xy_nm is None else fit_near(fitter, image, self._xy_nm)[None]
        if self._channel.psf.focus_depth_um is not None:
            # Heights begin at the coverslip, yet drift makes a bead that lies on it seem lower still.
            fits["flags"][fits["z_nm"] < 0] &= ~Flag.OUT_OF_RANGE
        fits = fits[(fits["flags"] & _UNUSABLE == 0) & np.isfinite(fits["z_nm"])]
        self._missed = 0 if len(fits) else self._missed + 1
        if self._missed > _PATIENCE_FRAMES:
            self._give_up("the bead is no longer seen")
        if not len(fits):
            return None
        bead = fits[[fits["photons"].argmax()]]
        self._xy_nm = np.array([bead["x_nm"][0], bead["y_nm"][0]])
        return float(self._channel.bias.correct(bead)["z_nm"][0])
