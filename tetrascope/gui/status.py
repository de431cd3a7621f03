"""Which rig, file and calibration are loaded, always in view; and how far the job has come."""

import time

from PySide6.QtWidgets import QProgressBar, QStatusBar

from tetrascope.gui import style
from tetrascope.gui.session import Session
from tetrascope.settings import Settings

_UNITS_TO_ESTIMATE = 10  # done, before the time left is worth showing


class StatusBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__(sizeGripEnabled=False)
        self._session = session
        self.rig, self.file, self.calibration = (style.Line() for _ in range(3))
        for label, stretch in ((self.rig, 4), (self.file, 3), (self.calibration, 5)):
            self.addWidget(label, stretch)
        session.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        session, controller, calibration = self._session, self._session.controller, self._session.calibration
        self.rig.say(
            "",
            f"Rig: {_rig_name(session)}; {optics_in_words(controller.settings)}" if controller else "No rig",
        )
        self.file.say("", f"File: {files_in_words(session)}" if session.movies else "")
        if calibration is None:
            self.calibration.say("", "No calibration")
        else:
            name = f", {session.calibration_folder.name}" if session.calibration_folder else ""
            optics = optics_in_words(calibration.settings)
            self.calibration.say(
                calibration.verdict, f"Calibration: {calibration.verdict.upper()}{name}; {optics}"
            )


class Progress(QProgressBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._began: tuple[str, float, int] = "", 0.0, 0  # the step, when, and with how many units done

    def refresh(self) -> None:
        step, done, total = self._session.step or (self._session.job or "Ready", 0, 0)
        if self._session.is_stopping:  # a step that has begun may take a while to notice
            step, done, total = "Stopping…", 0, 0
        if step != self._began[0] or done < self._began[2]:
            self._began = step, time.monotonic(), done
        _, began_s, first = self._began
        left = ""
        if done > first + _UNITS_TO_ESTIMATE:
            left = f", {(time.monotonic() - began_s) * (total - done) / (done - first):.0f} s left"
        self.setValue(100 * done // max(total, 1))
        self.setFormat(f"{step}{f': {done} of {total}' * (total > _UNITS_TO_ESTIMATE)}{left}")


def optics_in_words(settings: Settings) -> str:
    channels = ", ".join(f"{one.mask.kind} at {one.wavelength_nm:g} nm" for one in settings.channels.values())
    return f"NA {settings.optics.na:g}, {settings.pixel_nm:.0f} nm pixels, {channels}"


def files_in_words(session: Session) -> str:
    first, *others = session.movies
    return first.path.name + (f" and {len(others)} more" if others else "")


def _rig_name(session: Session) -> str:
    if session.played:
        return f"playing {session.played.path.name}"
    names = [path.name] if (path := session.rig_source and session.rig_source[0]) else []
    if session.controller and session.controller.is_simulated:
        names.append("simulated")
    return ", ".join(names) or "from a script"
