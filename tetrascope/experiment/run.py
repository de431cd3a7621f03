"""One run: what the rig's thread does with each frame."""

import threading
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tetrascope.acquisition import Rig
from tetrascope.calibration.localizer import Localizer
from tetrascope.errors import coded
from tetrascope.experiment.analyst import Analyst
from tetrascope.experiment.census import Census, Count
from tetrascope.experiment.density import Capacity
from tetrascope.experiment.gauge import ResolutionGauge
from tetrascope.experiment.journal import FIDUCIAL, LOG, MOVIE, LogWriter
from tetrascope.experiment.plan import Plan
from tetrascope.experiment.steering import BLEACHING, Ending, Steering
from tetrascope.frames import Frame, FrameInfo
from tetrascope.live.focus_hold import FocusServo
from tetrascope.live.localizing import LiveLocalizer
from tetrascope.live.monitor import Monitor, Reading
from tetrascope.live.recording import recording
from tetrascope.localization.channels import channel_image

_FRAMES_A_MOVE = 10  # a sample drifts slowly, and every move costs a frame or two their sharpness in z
_LEAST_MOVE_UM = 0.02  # what is less is left to the drift correction
_FIDUCIAL_FRAMES = 200  # of imaging: a fiducial that is in view has been recognised long before
_SAME_FIDUCIAL_NM = 500

Analysed = tuple[int, float, FrameInfo, Count]  # a frame's number, its time in the run, and what it showed


@dataclass(frozen=True, eq=False)
class RunSetup:
    plan: Plan
    localizer: Localizer  # of the one channel that is steered by
    target: Capacity | float
    laser: str | None  # the activation's
    ceiling: float | None
    powers: dict[str, float]  # of the other lasers, while imaging
    holds_focus: bool
    waits_for_analysis: bool  # as a rig on a virtual clock can
    focus_depth_um: float | None
    monitor: Monitor


class Run:
    """Whoever takes its `frames` drives the rig. The light is off as soon as they end, however they do."""

    def __init__(self, rig: Rig, setup: RunSetup, folder: Path, stop: threading.Event) -> None:
        self._rig, self._setup, self._folder, self._stop = rig, setup, folder, stop
        self.most_frames = setup.plan.end.most_frames(rig.exposure_ms)
        self.steering = Steering(setup.plan, setup.ceiling)
        self.ending = Ending(f"The planned {self.most_frames} frames were taken.")
        self._live = LiveLocalizer()
        self._wait_until = stop if setup.waits_for_analysis else None
        self._servo: FocusServo | None = None
        self._fiducial_nm = np.full(3, np.inf)
        self._frames_without_fiducial = 0

    def frames(self) -> Generator[Frame, None, None]:
        rig, first_s = self._rig, None
        self._set_lasers()  # first, for the movie to record their powers
        with ExitStack() as stack:
            self._census = Census(self._setup.target, self._gauge(stack))
            analyst = stack.enter_context(closing(Analyst[Analysed](self._setup.plan.end.patience_s)))
            write = stack.enter_context(
                recording(
                    rig,
                    self._folder / MOVIE,
                    True,
                    holds_focus=True,
                    focus_depth_um=self._setup.focus_depth_um,
                )
            )
            log = stack.enter_context(closing(LogWriter(self._folder / LOG)))
            frames = stack.enter_context(closing(rig.frames(self.most_frames, stop=self._stop)))
            for number, frame in enumerate(frames, 1):
                write(frame)
                now_s = rig.time_s if frame.info.time_s is None else frame.info.time_s
                first_s = now_s if first_s is None else first_s
                if ending := self._steer(number, now_s - first_s, frame, analyst, log):
                    self.ending = ending
                    return
                yield frame

    def _steer(
        self, number: int, time_s: float, frame: Frame, analyst: Analyst[Analysed], log: LogWriter
    ) -> Ending | None:
        log.add(
            frame=number,
            time_s=round(time_s, 4),
            phase=self.steering.phase,
            activation_power=self.steering.power if self._setup.laser else None,
            stage_um=frame.info.position_um,
        )
        analysed = analyst.collect(self._wait_until)
        analyst.offer(partial(self._analyse, number, time_s, frame))
        if analysed:
            number, then_s, info, count = analysed
            fiducial = (
                {} if count.fiducial_nm is None else zip(FIDUCIAL, count.fiducial_nm.round(1), strict=True)
            )
            log.complete(
                number, sound_rows=count.sound_rows, target_rows=round(count.target_rows, 2), **dict(fiducial)
            )
            self._show(number, info, count)
            self.steering.observe(number, then_s, count)
            self._set_lasers()
            self._hold_focus(info, count.fiducial_nm)
        return self.steering.ending(time_s) or self._lack_of_fiducial()

    def _analyse(self, number: int, time_s: float, frame: Frame) -> Analysed:
        """On the analyst's thread."""
        localizer = self._setup.localizer
        [rows], [channel] = self._live.fit(localizer, [frame.image], [number]), localizer.channels.values()
        self._setup.monitor.show_rows(number, frame, localizer, rows)
        camera = channel.fitter.camera.typical()
        light = (channel_image(frame.image, channel.view).mean() - camera.offset_adu) / camera.adu_per_photon
        return number, time_s, frame.info, self._census.count(rows, float(light))

    def _gauge(self, stack: ExitStack) -> Callable[[np.ndarray], float] | None:
        """Only if the plan or a display wants the resolution."""
        if not (self._setup.plan.end.resolution_nm or self._setup.monitor.watched):
            return None
        gauge = stack.enter_context(closing(ResolutionGauge(self._setup.localizer, self._wait_until)))
        return lambda rows: np.nan if self.steering.phase == BLEACHING else gauge.add(rows)  # as the report

    def _show(self, number: int, info: FrameInfo, count: Count) -> None:
        self._setup.monitor.show_reading(
            Reading(
                number,
                count.sound_rows,
                count.target_rows,
                self.steering.power if self._setup.laser else np.nan,
                np.nan if info.position_um is None else info.position_um,
                np.nan if count.fiducial_nm is None else count.fiducial_nm[2],
                count.resolution_nm,
            )
        )

    def _set_lasers(self) -> None:
        setup = self._setup
        powers = setup.powers | (setup.plan.bleaching.powers if self.steering.phase == BLEACHING else {})
        for name, power in (powers | ({setup.laser: self.steering.power} if setup.laser else {})).items():
            if power != self._rig.lasers[name].power:
                self._rig.set_laser_power(name, power)

    def _hold_focus(self, info: FrameInfo, fiducial_nm: np.ndarray | None) -> None:
        if not self._setup.holds_focus:
            return
        if fiducial_nm is None:
            self._frames_without_fiducial += self.steering.phase != BLEACHING
            return
        is_another = np.hypot(*(fiducial_nm - self._fiducial_nm)[:2]) > _SAME_FIDUCIAL_NM
        if self._servo is None or (is_another and self._servo.is_active):  # it has a z of its own
            z_per_stage = self._rig.settings.stage.z_per_stage
            self._servo = FocusServo(self._rig, z_per_stage, None, _FRAMES_A_MOVE, _LEAST_MOVE_UM)
        self._fiducial_nm, self._frames_without_fiducial = fiducial_nm, 0
        if self._servo.heeds(info):
            self._servo.correct(info, float(fiducial_nm[2]))

    def _lack_of_fiducial(self) -> Ending | None:
        if self._setup.plan.focus.hold == "fiducial" and self._frames_without_fiducial > _FIDUCIAL_FRAMES:
            return Ending(
                f"No fiducial was seen in {_FIDUCIAL_FRAMES} frames. Bring one into view, or set "
                'focus.hold = "auto" to go on without.',
                is_planned=False,
            )
        return None

    @property
    def notes(self) -> list[str]:
        is_unheld = self._setup.holds_focus and self._servo is None
        unheld = coded("focus-not-held", "No fiducial was found, so the focus was not held.")
        return self.steering.notes + [unheld] * is_unheld
