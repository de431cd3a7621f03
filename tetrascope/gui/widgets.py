"""The inputs and groups that panels are built from."""

import math
import re
from collections.abc import Callable

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QAction, QWheelEvent
from PySide6.QtWidgets import (
    QDoubleSpinBox,
    QFormLayout,
    QGroupBox,
    QHBoxLayout,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from tetrascope.errors import InputError

FormRow = tuple[str, QWidget | QLayout] | QWidget | QLayout
_THOUSANDS_OR_DECIMAL = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")
_LEAST_INPUT_PX = 64  # Qt would make room for a box's largest value, and push its neighbours out


class Number(QDoubleSpinBox):
    """It signals a value only once that is typed whole: on the way to 100, the rig must not be sent 1 and 10.

    `value` gives what is typed, with or without Enter.
    """

    def __init__(self, low: float, high: float, decimals: int = 0, unit: str = "", value: float = 0) -> None:
        super().__init__()
        self.setDecimals(decimals)
        self.setRange(low, high)
        self.setSuffix(unit and f" {unit.strip()}")
        self.setValue(value)
        self.setKeyboardTracking(False)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumWidth(_LEAST_INPUT_PX)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def value(self) -> float:
        if self.lineEdit().isModified():
            self.lineEdit().setModified(False)
            self.interpretText()
        return super().value()

    def show_value(self, value: float) -> None:
        """Without a signal, and never over what the user is typing."""
        if not (self.hasFocus() and self.lineEdit().isModified()):
            self.blockSignals(True)
            self.setValue(value)
            self.blockSignals(False)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling past the box must not change a laser's power."""
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


class OptionalNumber(QLineEdit):
    """Blank until it is typed. `name` is its label, for errors; `blank` says what blank means."""

    def __init__(self, name: str, blank: str = "") -> None:
        super().__init__()
        self.name = name
        self.setPlaceholderText(blank)
        self.setMinimumWidth(_LEAST_INPUT_PX)

    def value(self) -> float | None:
        if not (text := self.text().strip()):
            return None
        if _THOUSANDS_OR_DECIMAL.fullmatch(text):
            whole, decimal = text.replace(",", ""), text.replace(",", ".")
            raise InputError(
                f"“{self.name}” holds {text}, which may be {whole} or {decimal}. Type one of those."
            )
        try:
            number = float(text.replace("−", "-").replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"“{self.name}” holds {text!r}. Type a number like 2.5, or leave it blank.")
        return number

    def show_value(self, value: float | None) -> None:
        self.setText("" if value is None else f"{value:.10g}")


class Fold(QWidget):
    """A group that is one click further: closed, it is only its title."""

    def __init__(self, title: str, *rows: FormRow, is_open: bool = False) -> None:
        super().__init__()
        self.button, self.body = QToolButton(), QWidget()
        self.button.setObjectName("fold")
        self.button.setText(title)
        self.button.setCheckable(True)
        self.button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.button.toggled.connect(self.set_open)
        self.form = form(self.body, *rows)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.button)
        column.addWidget(self.body)
        self.set_open(is_open)

    def set_open(self, is_open: bool) -> None:
        self.button.setChecked(is_open)
        self.button.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self.body.setVisible(is_open)


def form(owner: QWidget, *rows: FormRow) -> QFormLayout:
    layout = QFormLayout(owner)
    layout.setContentsMargins(6, 6, 6, 6)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for one in rows:
        layout.addRow(*(one if isinstance(one, tuple) else (one,)))
    return layout


def group(title: str, *rows: FormRow) -> QGroupBox:
    box = QGroupBox(title)
    form(box, *rows)
    return box


def row(*widgets: QWidget | None) -> QHBoxLayout:
    """None stands for stretch."""
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addStretch() if widget is None else layout.addWidget(widget)
    return layout


def push_button(text: str, work: Callable[[], object]) -> QPushButton:
    """In a dialog, Enter does not press it."""
    button = QPushButton(text, autoDefault=False)
    button.clicked.connect(lambda: work())
    return button


def button_for(action: QAction) -> QPushButton:
    """It triggers the action, and is enabled when that is."""
    button = QPushButton(action.text())
    button.setToolTip(action.toolTip())
    button.setEnabled(action.isEnabled())
    button.clicked.connect(action.trigger)
    action.enabledChanged.connect(button.setEnabled)
    return button


class Scrolling(QScrollArea):
    """On a screen too small for the widget it scrolls, and so nothing is ever cut off.

    With `fills` it does so only below the widget's least size, not its preferred one.
    """

    _fills = False  # Qt sends events before `__init__` is through

    def __init__(self, widget: QWidget, fills: bool = False) -> None:
        super().__init__(widgetResizable=not fills)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self._fills = fills
        self.setWidget(widget)

    def viewportEvent(self, event: QEvent) -> bool:
        if (
            self._fills
            and event.type() in (QEvent.Type.Resize, QEvent.Type.LayoutRequest)
            and (widget := self.widget())
        ):
            widget.resize(self.viewport().size().expandedTo(widget.minimumSizeHint()))
        return super().viewportEvent(event)
