"""Linking tracks, with their mean squared displacement and diffusion coefficient."""

from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QPushButton

from tetrascope.errors import InputError, warnings_to
from tetrascope.gui import style
from tetrascope.gui.table.document import Document, Step
from tetrascope.gui.table.panel import Panel
from tetrascope.gui.widgets import Number, OptionalNumber
from tetrascope.gui.wording import in_window
from tetrascope.postprocess import TIME
from tetrascope.postprocess.diffusing import Diffusion, diffusion_by_channel
from tetrascope.postprocess.tracking import MAX_GAP_FRAMES, tracks_in_words
from tetrascope.workflows.table_work import TableWork

_USUAL_STEP_NM = 500  # suits 0.5 µm²/s at 10 ms a frame
_ABOUT = "Links rows of successive frames into tracks. The largest step should be about three usual ones."

Found = dict[str, Diffusion | InputError]


class TracksPanel(Panel):
    def __init__(self, document: Document, flagged: QCheckBox) -> None:
        self.step, self.step_z = Number(1, 1e5, 0, "nm", _USUAL_STEP_NM), OptionalNumber("In z", "the same")
        self.step.setSingleStep(50)
        self.gap = Number(0, MAX_GAP_FRAMES, 0)
        self.gap.setToolTip("Frames in a row that a track may miss.")
        self.frame_time = OptionalNumber("Frame time")
        self.frame_time.setToolTip("From one frame to the next, which may be longer than the exposure.")
        self.plot, self.note = style.line_plot(None, "lag (s)", "MSD (µm²)"), style.Note()
        button = QPushButton("Link tracks")
        linking = ("Largest step", self.step), ("In z (nm)", self.step_z), ("Gap (frames)", self.gap), button
        super().__init__(document, *linking, ("Frame time (ms)", self.frame_time), self.note, self.plot)
        self._flagged, self._worker = flagged, document.new_worker("diffusion")
        self._asked: tuple[TableWork, str] | None = None
        self._told: list[str] = []
        self.found: Found = {}
        button.clicked.connect(lambda: document.step("Linking", self._step, _report))

    def _step(self) -> Step:
        return partial(
            TableWork.linked,
            max_step_nm=self.step.value(),
            max_step_z_nm=self.step_z.value(),
            gap_frames=int(self.gap.value()),
            include_flagged=self._flagged.isChecked(),
        )

    def reset(self) -> None:
        self.frame_time.clear()  # another movie's would give a wrong D
        self._asked, self._told = None, []

    def show_work(self, work: TableWork) -> None:
        if (asked := (work, self.frame_time.text())) != self._asked:
            self._asked = asked
            self._worker.cancel_waiting()
            self._measure(asked)
        self._worker.poll()

    def _measure(self, asked: tuple[TableWork, str]) -> None:
        work, self.found = asked[0], {}
        self.plot.hide()
        self.frame_time.setPlaceholderText("the table's" if TIME in work.view.table else "needed")
        if "particle" not in work.view.table:
            self.note.say("", _ABOUT)
            return
        try:
            frame_ms = self.frame_time.value()
        except InputError as error:
            self.note.say("fail", str(error))
            return
        self.note.say("", "Measuring the diffusion…")
        self._worker.submit(lambda: _measured(work, frame_ms), lambda result: self._show(asked, *result))

    def _show(self, asked: tuple[TableWork, str], found: Found, warnings: list[str]) -> None:
        if asked is not self._asked:
            return
        self.found, names = found, asked[0].view.points.channel_names
        lines = [f"{name}: {one}" if len(names) > 1 else str(one) for name, one in found.items()]
        measured = {name: one for name, one in found.items() if isinstance(one, Diffusion)}
        level = "warn" if warnings or len(measured) < len(found) else ""
        self.note.say(level, in_window("\n".join(lines + warnings)))
        for warning in (one for one in warnings if one not in self._told):
            self.document.tell("warn", warning)
        self._told = warnings
        self.plot.clear()
        self.plot.setVisible(bool(measured))
        for name, one in measured.items():
            self._draw(one, style.channel_colour(name, names.index(name) if name in names else 0))
        self.plot.enableAutoRange()

    def _draw(self, found: Diffusion, colour: str) -> None:
        lags_s, msd_um2, error_um2 = found.msd[["lag_s", "msd_um2", "error_um2"]].to_numpy().T
        ends_s = np.array([0, lags_s[-1]])
        self.plot.plot(
            ends_s, found.offset_um2 + 2 * len(found.axes) * found.d_um2_per_s * ends_s, pen=colour
        )
        self.plot.addItem(pg.ErrorBarItem(x=lags_s, y=msd_um2, height=2 * error_um2, pen=colour))
        self.plot.plot(lags_s, msd_um2, pen=None, symbolSize=5, symbolBrush=colour, symbolPen=None)

    def shut_down(self) -> None:
        self._worker.close()


def _measured(work: TableWork, frame_ms: float | None) -> tuple[Found, list[str]]:
    warnings: list[str] = []
    with warnings_to(warnings.append):
        return diffusion_by_channel(work.table(), frame_ms), list(dict.fromkeys(warnings))


def _report(work: TableWork) -> str:
    return f"Linked {tracks_in_words(work.view.table)}."
