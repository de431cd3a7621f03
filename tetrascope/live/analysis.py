"""What a rig's live frames are localized with, kept ready as the rig and the user's choices change."""

import threading
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

from tetrascope.acquisition import Rig
from tetrascope.calibration.localizer import Localizer
from tetrascope.errors import InputError, warn
from tetrascope.frames import Frame
from tetrascope.live.focus_depth import FocusDepth, checked_depth_um
from tetrascope.live.focus_hold import FocusHold
from tetrascope.live.localizing import LiveLocalizer
from tetrascope.live.monitor import LiveFrame, Monitor
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.parallel import serial_blas
from tetrascope.roi import Roi
from tetrascope.workflows.calibration import Calibration
from tetrascope.workflows.preparation import FrameSource, prepare_localizers


class LiveAnalysis:
    """Any thread may set `depth`, `false_alarms_per_frame` and `hold`. `read_roi` asks the rig safely."""

    def __init__(self, rig: Rig, monitor: Monitor, read_roi: Callable[[], Roi]) -> None:
        self._rig, self._monitor, self._read_roi = rig, monitor, read_roi
        self.depth, self.false_alarms_per_frame = FocusDepth(), FALSE_ALARMS_PER_FRAME
        self.hold: FocusHold | None = None
        self.roi: Roi | None = None  # of the last stream; None once the region has changed
        self._building = threading.Lock()
        self._ready: tuple[tuple, Localizer] | None = None
        self._has_warned = False

    @property
    def is_holding(self) -> bool:
        return bool((hold := self.hold) and hold.is_active)

    def begin_stream(self, calibration: Calibration | None, localize: bool) -> None:
        """Before any light is on. It raises if the calibration does not fit the rig."""
        self.roi, self._has_warned = self._rig.roi, False
        if localize or self.is_holding:
            self._usable_localizer(calibration, self.depth.now_um)

    def move_to(self, z_um: float) -> float:
        """On the rig's thread. A focus hold undoes the move, and so then the depth stays."""
        stage = self._rig.stage
        measured_um = self._rig.z_um
        from_um = measured_um if stage.commanded_um is None else stage.commanded_um  # it has no noise
        settled_um = self._rig.move_to(z_um)
        if not self.is_holding:
            self.depth.follow(-self._rig.settings.stage.z_per_stage * (z_um - from_um), self._rig.time_s)
        return settled_um

    def hold_focus(
        self, calibration: Calibration, xy_nm: tuple[float, float] | None, z_nm: float | None
    ) -> None:
        channel = next(iter(self._localizer(calibration, self.depth.now_um).channels.values()))
        low_nm, high_nm = channel.fitter.spline.z_range_nm
        if z_nm is not None and not low_nm <= z_nm <= high_nm:
            raise InputError(
                f"Cannot hold a bead at {z_nm:g} nm. Choose a z from {low_nm:.0f} to {high_nm:.0f} nm."
            )
        self.hold = FocusHold(self._rig, channel, calibration.settings.stage.z_per_stage, xy_nm, z_nm)

    def live_frames(
        self, batch: list[tuple[int, Frame]], calibration: Calibration | None, live: LiveLocalizer | None
    ) -> list[LiveFrame]:
        """On the reader's thread, which also builds what a change calls for. Without `live`, no rows."""
        self.roi = self.roi and replace(self.roi, shape=batch[0][1].image.shape)  # a sequence may bin
        frames: list[LiveFrame] = []
        for depth_um, alike in groupby(batch, lambda each: self.depth.at_um(each[1].info.time_s)):
            localizer = self._usable_localizer(calibration, depth_um) if live or self.is_holding else None
            frames += self._with_rows([(index + 1, frame) for index, frame in alike], localizer, live)
        return frames

    def _with_rows(
        self, frames: list[tuple[int, Frame]], localizer: Localizer | None, live: LiveLocalizer | None
    ) -> list[LiveFrame]:
        if localizer is None or live is None:
            self._monitor.localized = None
            return [LiveFrame(number, frame.image, frame.info, None) for number, frame in frames]
        with serial_blas():
            rows = live.fit(localizer, [frame.image for _, frame in frames], [number for number, _ in frames])
        return [self._monitor.show_rows(*one, localizer, own) for one, own in zip(frames, rows, strict=True)]

    def _usable_localizer(self, calibration: Calibration | None, depth_um: float | None) -> Localizer | None:
        """A move may take the focus where no PSF can be drawn, which must not end a recording."""
        if calibration is None:
            return None
        try:
            checked_depth_um(depth_um, calibration)
        except InputError as error:
            if not self._has_warned:
                warn("depth-unusable", f"Frames are not localized while the focus is at this depth. {error}")
            self._has_warned = True
            return None
        self._has_warned = False
        return self._localizer(calibration, depth_um)

    def _localizer(self, calibration: Calibration, depth_um: float | None) -> Localizer:
        """With its tables built and its kernels loaded. Only the last is kept: each takes tens of MB."""
        self.roi = self.roi or self._read_roi()
        source = FrameSource(self.roi, self._rig.em_gain, self._rig.settings.pixel_nm)
        false_alarms = self.false_alarms_per_frame
        key = calibration, source, depth_um, false_alarms
        with self._building:
            if self._ready is None or self._ready[0] != key:
                self._monitor.localized = None  # a display shows the bare frames meanwhile
                [localizer] = prepare_localizers(calibration, [source], depth_um, false_alarms)
                localizer.warm_up()
                self._ready = key, localizer
            if hold := self.hold:
                hold.use(next(iter(self._ready[1].channels.values())))
            return self._ready[1]
