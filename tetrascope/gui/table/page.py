"""The picture of a table, its tools one click further, and the ways in and out."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from PySide6.QtCore import QEventLoop, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from tetrascope.errors import InputError
from tetrascope.gui import dialogs, style
from tetrascope.gui.table import saving
from tetrascope.gui.table.display import Display
from tetrascope.gui.table.document import OPENING, SAVING, Document, Tell
from tetrascope.gui.table.picture import PictureView
from tetrascope.gui.table.tools import Tools
from tetrascope.gui.widgets import OptionalNumber, push_button, row
from tetrascope.gui.worker import in_words
from tetrascope.postprocess.pictures import Range

_POLL_MS = 20
_EDITED = "_edited"


class TablePage(QWidget):
    """`tell(level, text)` must be safe from any thread. `folder()` is where saving starts."""

    changed = Signal()  # what is on show, whether it is saved, or the work under way

    def __init__(self, tell: Tell, folder: Callable[[], Path]) -> None:
        super().__init__()
        self.document, self._folder, self._is_waiting = Document(tell), folder, False
        self.picture, self.display, self.caption = PictureView(self.document), Display(), style.Note()
        self.tools = Tools(self.document, self.display)
        self.camera_pixel = OptionalNumber("Camera pixel", "nm")
        self.camera_pixel.setToolTip("In the sample. The table does not state it; Picasso and SMAP need it.")
        self.camera_pixel.setFixedWidth(70)
        self._pixel_label = QLabel("Camera pixel")
        self._undo, self._clear = (
            push_button("Undo", self.document.undo),
            push_button("Clear", self._clear_preview),
        )
        self._saves = (
            push_button("Save table…", self.save_table),
            push_button("Save picture…", self.save_picture),
        )
        self._lay_out()
        self.display.whole.clicked.connect(self._show_whole)
        self.picture.picked.connect(self.tools.drift.add_bead)
        self._source = 0
        self._state: tuple = ()
        self.refresh()

    def _lay_out(self) -> None:
        tools = *self.tools.buttons, self._undo, None, self.display.choices, None
        heading, middle, column = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        heading.addWidget(self.caption, 1)
        heading.addLayout(row(self._pixel_label, self.camera_pixel))
        middle.addWidget(self.picture, 1)
        middle.addWidget(self.tools)
        column.setContentsMargins(6, 6, 6, 6)
        column.setSpacing(4)
        column.addLayout(row(*tools, self._clear, *self._saves))
        column.addLayout(heading)
        column.addLayout(middle, 1)
        column.addWidget(self.display)

    @property
    def table(self) -> pd.DataFrame | None:
        """As it would be saved. With a filter, each call copies the rows."""
        return None if self.document.work is None else self.document.work.table()

    @property
    def is_live(self) -> bool:
        return self.document.preview is not None

    def open(self, path: Path) -> None:
        """In the background. A file that cannot be read leaves what is on show."""
        self.document.open(Path(path))
        self.refresh()

    def begin_live(self, attrs: dict[str, Any], z_range_nm: Range) -> None:
        self.document.begin_live(attrs, (float(z_range_nm[0]), float(z_range_nm[1])))
        self.refresh()

    def add(self, rows: pd.DataFrame) -> None:
        """To the live preview, if there is one."""
        if self.document.preview is not None:
            self.document.preview.add(rows)

    def clear(self) -> None:
        self.document.clear()
        self.refresh()

    def _clear_preview(self) -> None:
        """The user's zoom stays."""
        if self.may_replace():
            self.document.restart_live()

    def may_replace(self) -> bool:
        """Whether what is on show may go, having asked the user if anything would be lost."""
        document = self.document
        if self._is_waiting:
            return False
        if document.doing == SAVING:
            self._wait()
        is_working = document.doing not in ("", OPENING)
        if not (is_working or document.is_unsaved):
            return True
        running = f"{document.doing} is still under way. Wait for it, and save the table?"
        unsaved = f"{document.name}, in the Picture tab, has changes that are not saved. Save it?"
        question = running if is_working else unsaved
        if (answer := dialogs.ask(self, question, "Save", "Discard", "Cancel")) != "Save":
            return answer == "Discard"
        if document.doing == OPENING:
            document.abandon_work()
        self._wait()
        if not self.save_table():
            return False
        self._wait()
        return not document.is_unsaved

    def _wait(self) -> None:
        """For the work under way. The window stays alive, so that the rig can still be stopped."""
        loop, timer, self._is_waiting = QEventLoop(), QTimer(), True
        timer.timeout.connect(loop.quit)
        timer.start(_POLL_MS)
        while self.document.doing:
            loop.exec()
            self.refresh()
        self._is_waiting = False

    def save_table(self) -> bool:
        """Ask where, and save in the background. Whether that has begun."""
        if (work := self.document.work) is None or self.document.doing:
            return False
        try:
            pixel_nm = self.camera_pixel.value()
            suggestion = self._suggestion(".csv", is_edited=work.before is not None)
            if path := saving.ask_for_file(self, "Save the table", suggestion, saving.TABLES, work.files):
                self.document.save(work, path, pixel_nm)
        except InputError as error:
            self.document.tell("fail", in_words(error))
        return self.document.doing == SAVING

    def save_picture(self) -> None:
        """Ask for the part, the pixel and the file, and save in the background."""
        self.refresh()
        if (scene := self.picture.above.scene) is None or self.document.doing:
            return
        try:
            if (viewport := saving.ask_for_viewport(self, self.picture.parts())) and (
                path := saving.ask_for_file(
                    self, "Save the picture", self._suggestion(".png"), saving.PICTURES
                )
            ):
                self.document.save_picture(partial(scene.picture, viewport), path)
        except InputError as error:
            self.document.tell("fail", in_words(error))

    def _suggestion(self, ending: str, is_edited: bool = False) -> Path:
        """Never the name of the table that this one was made from."""
        stem = self.document.path.stem if self.document.path else "preview"
        name = stem.removesuffix(_EDITED) + _EDITED if is_edited else stem
        return (self.document.saved_in or self._folder()) / (name + ending)

    def _show_whole(self) -> None:
        if self.document.work is not None:
            self.picture.above.look_at(*self.document.work.view.field_nm)

    def refresh(self) -> None:
        document = self.document
        document.poll()
        if document.source != self._source:
            self._begin_anew()
        if (work := document.work) is not None:
            if self.picture.above.scene is None:
                self._show_whole()
            scene = self.display.scene(work, document.z_range_nm or work.view.z_range_nm)
            self.picture.show_scene(scene, self.display.slice_width_nm)
        self.picture.refresh()
        self.tools.refresh()
        self._show_state()

    def _begin_anew(self) -> None:
        self._source = self.document.source
        self.picture.clear()
        self.display.reset()
        self.tools.reset()
        self.camera_pixel.clear()

    def _show_state(self) -> None:
        document, work, drawn = self.document, self.document.work, self.picture.above.drawn
        is_counted = (
            work and drawn and (drawn.scene.view, drawn.scene.selection.ranges) == (work.view, work.ranges)
        )
        self.caption.say(*document.caption(drawn.kept if drawn and is_counted else None))
        if (state := (work, document.doing, document.is_unsaved, self.is_live)) == self._state:
            return
        if not self.is_live or document.is_held:  # a preview that grows leaves its rows as they are
            self.picture.forget_row()
        self._state, is_ready = state, work is not None and not document.doing
        for button in self._saves:
            button.setEnabled(is_ready)
        self.display.setEnabled(work is not None)
        self._undo.setEnabled(is_ready and work is not None and work.before is not None)
        self._clear.setVisible(self.is_live)
        for widget in (self._pixel_label, self.camera_pixel):
            widget.setVisible(work is not None and not work.view.table.attrs.get("pixel_nm"))
        self.changed.emit()

    def shut_down(self) -> None:
        self.document.shut_down()
        self.picture.above.shut_down()
        self.picture.side.shut_down()
        for panel in self.tools.panels:
            panel.shut_down()
