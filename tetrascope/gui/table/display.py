"""The controls of what the picture shows. None of them changes the table."""

import contextlib

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QLabel, QPushButton, QSlider, QWidget

from tetrascope.errors import InputError
from tetrascope.gui import style
from tetrascope.gui.table.pane import Scene
from tetrascope.gui.widgets import Number, OptionalNumber, row
from tetrascope.postprocess import SLICE_WIDTH_NM
from tetrascope.postprocess.pictures import Look, Range
from tetrascope.postprocess.table_view import Selection
from tetrascope.workflows.table_work import TableWork

_NOTCHES_A_DOUBLING = 4
_DOUBLINGS = (-3, 6)
_ALL_IN_COLOURS, _ALL_BY_DEPTH = "All, by channel", "All, by z"


class Display(QWidget):
    """The bar beneath the picture. `choices` holds what only some tables need, to be placed apart."""

    def __init__(self) -> None:
        super().__init__()
        self.whole, self.brightness = QPushButton("Whole field"), QSlider(Qt.Orientation.Horizontal)
        self.whole.setToolTip("The wheel zooms, dragging pans, and a click tells a row's values.")
        self.brightness.setRange(*(_NOTCHES_A_DOUBLING * end for end in _DOUBLINGS))
        self.brightness.setMinimumWidth(70)
        self.z_from, self.z_to = OptionalNumber("z from"), OptionalNumber("z to")
        self.slice, self.slice_width = QCheckBox("Slice"), Number(1, 1e6, 0, "nm wide", SLICE_WIDTH_NM)
        self.slice.setToolTip("A side view along a line. Drag the line, or its ends.")
        self.slice.toggled.connect(self.slice_width.setVisible)
        self.slice_width.setSingleStep(100)
        self.slice_width.setFixedWidth(120)
        self._slice_width_nm = SLICE_WIDTH_NM
        self.slice_width.lineEdit().textChanged.connect(self._read_slice_width)
        self.flagged = QCheckBox("Include doubtful rows")
        self.flagged.setToolTip("Draw, merge and link flagged rows too. They are saved either way.")
        self._problem = QLabel("not a range")
        self._problem.setStyleSheet(f"color: {style.LEVELS['fail'][1]}")
        for box in (self.z_from, self.z_to):
            box.setFixedWidth(70)
        z_range = QLabel("z from"), self.z_from, QLabel("to"), self.z_to, QLabel("nm"), self._problem
        ends = self.slice, self.slice_width, None, self.flagged
        self.setLayout(bar := row(self.whole, QLabel("Brightness"), self.brightness, *z_range, *ends))
        self.channel, self.position, self.choices = QComboBox(), QComboBox(), QWidget()
        self._labels = {self.channel: QLabel("Channel"), self.position: QLabel("Position")}
        self.choices.setLayout(choices := row(*(one for pair in self._labels.items() for one in pair[::-1])))
        for layout in (bar, choices):
            layout.setContentsMargins(0, 0, 0, 0)
        self.channel.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.channel.setMinimumContentsLength(10)
        self._names: list[str] = []
        self._positions: list[object] = []
        self.slice_width.hide()
        self.reset()

    def reset(self) -> None:
        """Nothing that hides rows carries over to another table."""
        self.z_from.clear()
        self.z_to.clear()
        self.brightness.setValue(0)
        self.slice.setChecked(False)
        self.flagged.setChecked(False)
        self._problem.hide()
        self._names, self._positions = [], []
        for box in self._labels:
            self._fill(box, [])

    def _fill(self, box: QComboBox, items: list[str]) -> None:
        chosen = box.currentText()
        box.clear()
        box.addItems(items)
        box.setCurrentText(chosen)
        for widget in (box, self._labels[box]):
            widget.setVisible(len(items) > 1)

    def _read_slice_width(self) -> None:
        """As it is typed; `value` would end the typing."""
        width_nm = self.slice_width.valueFromText(self.slice_width.text())
        self._slice_width_nm = max(width_nm, self.slice_width.minimum())

    @property
    def slice_width_nm(self) -> float | None:
        return self._slice_width_nm if self.slice.isChecked() else None

    def scene(self, work: TableWork, z_range_nm: Range) -> Scene:
        """`z_range_nm` holds where none is typed."""
        names, positions = work.view.points.channel_names, work.view.positions
        if (names, positions) != (self._names, self._positions):
            self._names, self._positions = names, positions
            self._fill(self.channel, [_ALL_IN_COLOURS, _ALL_BY_DEPTH, *names] if len(names) > 1 else [])
            self._fill(self.position, list(map(str, positions)))
        at = self.channel.currentIndex()
        channel = names[at - 2] if at >= 2 else None
        position = positions[self.position.currentIndex()] if len(positions) > 1 else None
        colours = {name: style.channel_colour(name, n) for n, name in enumerate(names)} if at == 0 else None
        brightness = 2 ** (self.brightness.value() / _NOTCHES_A_DOUBLING)
        look = Look(self._z_range_nm(z_range_nm), brightness, colours, at_uncertainty=True)
        return Scene(work.view, Selection(work.ranges, channel, position, self.flagged.isChecked()), look)

    def _z_range_nm(self, usual_nm: Range) -> Range:
        typed_nm = None
        for box, end_nm in zip((self.z_from, self.z_to), usual_nm, strict=True):
            box.setPlaceholderText(f"{end_nm:z.0f}")
        with contextlib.suppress(InputError):
            low_nm, high_nm = self.z_from.value(), self.z_to.value()
            ends_nm = usual_nm[0] if low_nm is None else low_nm, usual_nm[1] if high_nm is None else high_nm
            typed_nm = Look(ends_nm).z_range_nm
        self._problem.setVisible(typed_nm is None)
        return typed_nm or usual_nm
