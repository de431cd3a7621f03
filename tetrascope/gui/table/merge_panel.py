"""Merging the rows of each blink."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QPushButton

from tetrascope.gui import style
from tetrascope.gui.table.document import Document, Step
from tetrascope.gui.table.panel import Panel
from tetrascope.gui.widgets import Number, OptionalNumber
from tetrascope.postprocess import MERGE_GAP_FRAMES
from tetrascope.postprocess.tracking import MAX_GAP_FRAMES
from tetrascope.workflows.table_work import TableWork

_ABOUT = (
    "Makes one row of the rows of each blink. If the sample drifts fast, correct that first. The "
    "uncertainties, in nm, are only for rows that state none."
)


class MergePanel(Panel):
    def __init__(self, document: Document, flagged: QCheckBox) -> None:
        self.gap = Number(0, MAX_GAP_FRAMES, value=MERGE_GAP_FRAMES)
        self.gap.setToolTip("Frames in a row that a blink may miss.")
        self.xy, self.z = (OptionalNumber(f"Uncertainty in {axes}", "the table's") for axes in ("x, y", "z"))
        button = QPushButton("Merge blinks")
        given = (self.xy.name, self.xy), (self.z.name, self.z)
        super().__init__(document, style.Note(_ABOUT), ("Gap (frames)", self.gap), *given, button)
        self._flagged = flagged
        button.clicked.connect(lambda: document.step("Merging", self._step, _report))

    def _step(self) -> Step:
        return partial(
            TableWork.merged,
            gap_frames=int(self.gap.value()),
            uncertainty_xy_nm=self.xy.value(),
            uncertainty_z_nm=self.z.value(),
            include_flagged=self._flagged.isChecked(),
        )

    def reset(self) -> None:
        self.xy.clear()
        self.z.clear()


def _report(work: TableWork) -> str:
    assert work.before is not None
    done = f"Merged {len(work.before.view.table):,} rows into {len(work.view.table):,}."
    return done + " The filter now applies to these, whose photons are sums: check its ranges." * bool(
        work.ranges
    )
