"""A form for the optics and the camera, which writes the rig.toml."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QDialog,
    QGridLayout,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from tetrascope.errors import TetrascopeError
from tetrascope.gui import dialogs
from tetrascope.gui.optics_form_fields import CAMERA, CHANNEL, LIGHT, MICROSCOPE, PLACE
from tetrascope.gui.optics_form_rows import Row
from tetrascope.gui.optics_form_sheet import PIXEL, Page, Problems, Sheet, free_path
from tetrascope.gui.style import Note
from tetrascope.gui.widgets import Fold, form, group, push_button, row
from tetrascope.gui.wording import in_window
from tetrascope.gui.worker import Worker
from tetrascope.io.movies.opening import Movie
from tetrascope.settings import MAX_CHANNELS, Settings

_SIZE_PX = 960, 600  # with the frame, it fits a screen of 1366 x 768
_POLL_MS = 20
_PIXEL_ROUNDING = 0.01  # a file may state 108 nm for 108.3


class OpticsForm(QDialog):
    """Once it is accepted, `settings` are checked and `path` is the file that they were saved as.

    It starts from `settings`, and from what the metadata of `movie` states. `input` gives a field's widget.
    """

    def __init__(
        self, parent: QWidget | None, settings: Settings | None, movie: Movie | None, folder: Path
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Optics and camera")
        self.settings: Settings | None = None
        self.path = free_path(folder)
        self._may_replace = False
        self._sheet = Sheet(settings, {} if movie is None else movie.metadata, folder)
        self._rows: dict[tuple[Page, str], Row] = {}
        self._places: dict[Page, Fold] = {}
        self._worker = Worker("optics", self._refuse)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._worker.poll)
        self._build()
        for page in self._sheet.channels:
            self._add_tab(page)
        self._untouched = self._sheet.texts
        self._refresh()
        self.resize(*_SIZE_PX)
        self.input("optics.na").setFocus()

    def input(self, key: str, channel: int = 0) -> QWidget:
        """The line or list for a key of rig.toml, such as "optics.na", or of a channel's, as "mask.kind"."""
        return self._row(key, channel).input

    def remark(self, key: str, channel: int = 0) -> str:
        """What is said beside that field."""
        return self._row(key, channel).note.text()

    def accept(self) -> None:
        if self._worker.is_idle:
            self.message.hide()
            self._scroll.setEnabled(False)  # the other thread reads what was typed
            self._worker.submit(self._sheet.checked, self._conclude)
            self._timer.start()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not event.matches(QKeySequence.StandardKey.Cancel) or self._may_discard():
            super().keyPressEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        if event.spontaneous() and not self._may_discard():
            event.ignore()
        else:
            super().closeEvent(event)

    def _may_discard(self) -> bool:
        """Esc and the title bar's cross are easily meant for something else. Cancel does not ask."""
        if self._sheet.texts == self._untouched:
            return True
        return dialogs.ask(self, "What you typed is not saved.", "Discard", "Keep editing") == "Discard"

    def done(self, result: int) -> None:
        self._timer.stop()
        self._worker.close()
        super().done(result)

    def _build(self) -> None:
        rig = self._sheet.rig
        self.tabs, self.message, self._destination = QTabWidget(tabBarAutoHide=True), Note(), Note()
        self._add, self._remove = (
            push_button("Add a channel", self._add_channel),
            push_button("Remove", self._drop),
        )
        self.tabs.setDocumentMode(True)
        self.tabs.setFocusProxy(None)  # type: ignore[arg-type]  # or Tab sticks before the hidden bar
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.currentChanged.connect(lambda _: self._refresh())
        self.camera = Fold("Camera and beads", *self._rows_for(rig, CAMERA))
        self.further = Fold("Further channels", row(self._add, self._remove, None))
        columns = (
            (group("Microscope", *self._rows_for(rig, MICROSCOPE)), self.camera),
            (group("Light and mask", self.tabs), self.further),
        )
        grid = QGridLayout(body := QWidget())
        for index, parts in enumerate(columns):
            grid.addLayout(column := QVBoxLayout(), 0, index)
            grid.setColumnStretch(index, 1)
            for part in parts:
                column.addWidget(part)
            column.addStretch(1)
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._scroll.setWidget(body)
        self._scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        save = push_button("Save", self.accept)
        save.setObjectName("primary")
        save.setDefault(True)
        buttons = row(push_button("Elsewhere…", self._choose_path), push_button("Cancel", self.reject), save)
        buttons.insertWidget(0, self._destination, 1)
        whole = QVBoxLayout(self)
        whole.addWidget(self._scroll, 1)
        whole.addWidget(self.message)
        whole.addLayout(buttons)
        self.message.hide()

    def _rows_for(self, page: Page, keys: Iterable[str]) -> list[tuple[str, QWidget]]:
        for key in keys:
            browse = push_button("Choose…", partial(self._choose_map, page)) if key == "mask.file" else None
            self._rows[page, key] = Row(page.fields[key], partial(self._enter, page, key), browse)
        return [(page.fields[key].label, self._rows[page, key]) for key in keys]

    def _row(self, key: str, channel: int) -> Row:
        return self._rows[self._sheet.channels[channel] if key in CHANNEL else self._sheet.rig, key]

    def _add_tab(self, page: Page) -> None:
        is_one_of_several = len(self._sheet.channels) > 1
        self._places[page] = Fold("Name and region", *self._rows_for(page, PLACE), is_open=is_one_of_several)
        form(tab := QWidget(), *self._rows_for(page, LIGHT), self._places[page])
        if self._sheet.is_wired(page):
            self._rows[page, "name"].setEnabled(False)
            self._rows[page, "name"].setToolTip("The hardware's settings know the channel by this name.")
        self.tabs.addTab(tab, "")
        self._order_keys()

    def _order_keys(self) -> None:
        """Qt's Tab key would come to a channel's fields last, after Save."""
        parts = [*map(self.tabs.widget, range(self.tabs.count())), self.further]
        inner = [one for part in parts if part for one in part.findChildren(QWidget)]
        stops = [one for one in inner if one.window() is self and one.focusPolicy() & Qt.FocusPolicy.TabFocus]
        for first, second in pairwise([self.tabs.tabBar(), *stops]):
            self.setTabOrder(first, second)

    def _add_channel(self) -> None:
        self._sheet.channels.append(page := Page(CHANNEL))
        self._add_tab(page)
        self.tabs.setCurrentIndex(self.tabs.count() - 1)

    def _drop(self) -> None:
        page = self._sheet.channels.pop(index := self.tabs.currentIndex())
        self._rows = {place: one for place, one in self._rows.items() if place[0] is not page}
        del self._places[page]
        if tab := self.tabs.widget(index):
            tab.deleteLater()
        self.tabs.removeTab(index)
        self._refresh()

    def _enter(self, page: Page, key: str, text: str) -> None:
        self._sheet.enter(page, key, text)
        self._rows[page, key].problem = ""
        self._refresh()

    def _choose_map(self, page: Page) -> None:
        kinds = "Maps (*.mat *.npy *.tif *.tiff);;All files (*)"
        if path := dialogs.file_to_open(self, "The mask's map", self._sheet.folder, kinds):
            self._enter(page, "mask.file", str(path))

    def _choose_path(self) -> None:
        if path := dialogs.file_to_save(self, "Save the settings as", self.path, "Settings (*.toml)"):
            self._may_replace = path.suffix != "" and path.exists()  # the chooser asked about that very file
            self.path = path if path.suffix else path.with_suffix(".toml")
            self._refresh()

    def _refresh(self) -> None:
        sheet = self._sheet
        for (page, key), one in self._rows.items():
            stated = ["From the stack."] * (key in page.stated)
            level, pixel = self._pixel_remark() if key == PIXEL else ("", [])
            one.show_state(page.texts[key], page.shows(key), level, " ".join([*stated, *pixel]))
        for index, page in enumerate(sheet.channels):
            self.tabs.setTabText(index, page.texts["name"].replace("&", "&&") or "new")
        self._add.setEnabled(len(sheet.channels) < MAX_CHANNELS)
        current = sheet.channels[self.tabs.currentIndex()]
        self._remove.setEnabled(len(sheet.channels) > 1 and not sheet.is_wired(current))
        self._destination.setText(f"Will be saved as {self.path.name} in {self.path.absolute().parent.name}")

    def _pixel_remark(self) -> tuple[str, list[str]]:
        pixel_nm, stated_nm = self._sheet.pixel_nm, self._sheet.stated_pixel_nm
        if not pixel_nm:
            return "", [f"The stack states {stated_nm:.4g} nm in the sample."] if stated_nm else []
        if stated_nm and abs(stated_nm / pixel_nm - 1) > _PIXEL_ROUNDING:
            return "warn", [f"That is {pixel_nm:.4g} nm in the sample, but the stack states {stated_nm:.4g}."]
        return "", [f"That is {pixel_nm:.4g} nm in the sample."]

    def _conclude(self, result: Settings | Problems) -> None:
        self._show_problems({} if isinstance(result, Settings) else result)
        if isinstance(result, Settings):
            try:
                result.save(self.path, self._may_replace)
            except TetrascopeError as error:
                self._refuse(in_window(str(error)))
            else:
                self.settings = result
                super().accept()

    def _show_problems(self, problems: Problems) -> None:
        for place, one in self._rows.items():
            one.problem = problems.get(place, "")
        self._refresh()
        marked = [place for place in self._rows if place in problems]
        for page, key in reversed(marked):
            if key in CAMERA or key in PLACE:
                self._places.get(page, self.camera).set_open(True)
            if page is not self._sheet.rig:
                self.tabs.setCurrentIndex(self._sheet.channels.index(page))
        if problems:
            self._refuse("Correct what is marked." if marked else " ".join(problems.values()))
        if marked:
            self._rows[marked[0]].input.setFocus(Qt.FocusReason.OtherFocusReason)
            self._scroll.ensureWidgetVisible(self._rows[marked[0]])

    def _refuse(self, text: str) -> None:
        self._scroll.setEnabled(True)
        self.message.say("fail", f"Nothing was saved. {text}")
        self.message.show()
