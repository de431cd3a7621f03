"""What calibrating and localizing need to be told, in the side panel."""

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QVBoxLayout, QWidget

from tetrascope.calibration.pipeline import MODELS
from tetrascope.errors import InputError
from tetrascope.gui import style
from tetrascope.gui.options import Options, read_origins
from tetrascope.gui.session import Session
from tetrascope.gui.status import files_in_words, optics_in_words
from tetrascope.gui.widgets import Fold, OptionalNumber, button_for, group
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.workflows.refining import lacks_depth

_USES = "a movie", "a bead stack"
_DEPTH_TIP = (
    "How far the stage has moved into the sample from the middle of the calibration scan. With it, z is "
    "true height above the coverslip."
)
_ORIGIN_TIP = (
    "The sensor's column and row of the first pixel. For several files, one pair each, with semicolons."
)


class OptionsPanel(QWidget):
    def __init__(self, session: Session, optics: QAction, next_movie: QAction, refine: QAction) -> None:
        super().__init__()
        self._session = session
        self.use, self.model, self.origin = (
            QComboBox(),
            QComboBox(),
            QLineEdit(placeholderText="from the file"),
        )
        self.first, self.last, self.frames_per_step = (
            OptionalNumber(name, "from the file") for name in ("First z", "Last z", "Frames per step")
        )
        self.focus_depth = OptionalNumber("Focus depth", "not given")
        self.false_alarms = OptionalNumber("False alarms", f"{FALSE_ALARMS_PER_FRAME:g} a frame")
        self.check = QCheckBox("Check the calibration")
        self.optics, self.depth_advice, self._name = style.Note(), style.Note(), style.Line()
        self._next_movie, self._refine = button_for(next_movie), button_for(refine)
        self.use.addItems(_USES)
        self.model.addItems(list(MODELS))
        self.focus_depth.setToolTip(_DEPTH_TIP)
        self.origin.setToolTip(_ORIGIN_TIP)
        self.false_alarms.setToolTip(
            "The detection threshold: how many rows noise alone may give in a frame."
        )
        self.depth_advice.say(
            "warn", "The sample's refractive index is not the oil's: z is true only with this."
        )
        self._arrange(optics)
        self._connect()
        self._show_options()
        self._show_state()

    def _arrange(self, optics: QAction) -> None:
        self._file = group("File", self._name, ("Use as", self.use))
        self._stack = group(
            "Bead stack",
            ("First z (µm)", self.first),
            ("Last z (µm)", self.last),
            self.optics,
            button_for(optics),
            self._next_movie,
        )
        self._localizing = group("Localizing", ("Focus depth (µm)", self.focus_depth), self.depth_advice)
        self.more = Fold(
            "More options",
            ("Model", self.model),
            ("Frames per step", self.frames_per_step),
            ("Origin", self.origin),
            ("False alarms", self.false_alarms),
            self.check,
            self._refine,
        )
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for box in (self._file, self._stack, self._localizing, self.more):
            column.addWidget(box)

    def _connect(self) -> None:
        session = self._session
        self.use.activated.connect(lambda index: session.treat_as_stack(bool(index)))
        for box in (self.focus_depth, self.false_alarms, self.origin):  # the markers on show depend on these
            box.editingFinished.connect(self._edited)
        self.focus_depth.textEdited.connect(self._show_state)
        self.check.clicked.connect(self._edited)
        session.source_changed.connect(self._show_options)
        session.changed.connect(self._show_state)

    def commit(self) -> None:
        """Take what is typed, Enter or not. Raises InputError if it cannot be used."""
        is_stack, false_alarms = self._session.is_stack, self.false_alarms.value()
        self._session.set_options(
            Options(
                z_um=self._z_um() if is_stack else None,
                frames_per_step=self._frames_per_step() if is_stack else None,
                model=self.model.currentText(),
                origins_px=read_origins(self.origin.text()),
                focus_depth_um=None if is_stack else self.focus_depth.value(),
                false_alarms_per_frame=FALSE_ALARMS_PER_FRAME if false_alarms is None else false_alarms,
                check=self.check.isChecked(),
            )
        )
        self.focus_depth.setModified(False)  # from now on it follows the stage

    def _edited(self) -> None:
        try:
            self.commit()
        except InputError as error:
            self._session.tell("fail", str(error))

    def _z_um(self) -> tuple[float, float] | None:
        first_um, last_um = self.first.value(), self.last.value()
        if first_um is not None and last_um is not None:
            return first_um, last_um
        if first_um != last_um:
            raise InputError("Fill in both “First z” and “Last z”, or neither.")
        return None

    def _frames_per_step(self) -> int | None:
        count = self.frames_per_step.value()
        if count is not None and not (count >= 1 and count.is_integer()):
            raise InputError(f"“Frames per step” holds {count:g}. Type a whole number, 1 or more.")
        return None if count is None else int(count)

    def _show_options(self) -> None:
        options = self._session.options
        for box in (self.first, self.last, self.frames_per_step, self.origin):
            box.clear()
        for box in (self.first, self.last):
            box.setPlaceholderText("from the file" if self._session.records_z else "needed")
        self.model.setCurrentText(options.model)
        self.check.setChecked(options.check)
        self.focus_depth.show_value(options.focus_depth_um)
        is_usual = options.false_alarms_per_frame == FALSE_ALARMS_PER_FRAME
        self.false_alarms.show_value(None if is_usual else options.false_alarms_per_frame)

    def _show_state(self) -> None:
        session = self._session
        is_file, is_stack, calibration = bool(session.movies), session.is_stack, session.calibration
        localizes = calibration is not None and not is_stack
        self.setVisible(is_file or session.controller is not None)
        self.setEnabled(session.is_free)
        self._file.setVisible(is_file)
        self._stack.setVisible(is_stack)
        self._localizing.setVisible(localizes)
        self._next_movie.setVisible(calibration is not None)
        for widget, is_shown in (
            (self.model, is_stack or not is_file),
            (self.frames_per_step, is_stack),
            (self.origin, is_file),
            (self.false_alarms, localizes),
            (self.check, localizes and is_file),
            (self._refine, localizes and is_file),
        ):
            self.more.form.setRowVisible(widget, is_shown)
        if not self.focus_depth.isModified():
            self.focus_depth.show_value(session.focus_depth_um)
        is_mismatched = calibration is not None and lacks_depth(calibration, None)
        self.depth_advice.setVisible(is_mismatched and not self.focus_depth.text())
        if session.movie:
            self._name.say("", files_in_words(session))
            self.use.setCurrentIndex(is_stack)
            self.optics.setText(self._optics_in_words())

    def _optics_in_words(self) -> str:
        if given := self._session.stack_optics:
            return f"{given[1].name}: {optics_in_words(given[0])}"
        return "Its optics are not given yet." if self._session.needs_optics else "It records its own optics."
