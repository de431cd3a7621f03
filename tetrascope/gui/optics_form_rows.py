"""One field of the optics form: its input, and what is said beside it."""

from collections.abc import Callable

from PySide6.QtWidgets import QComboBox, QFormLayout, QLineEdit, QVBoxLayout, QWidget

from tetrascope.gui.optics_form_fields import Field
from tetrascope.gui.style import LEVELS, Note
from tetrascope.gui.widgets import row


class Row(QWidget):
    """`entered` gets each change that the user makes. A `problem` is shown in place of any other remark."""

    def __init__(self, field: Field, entered: Callable[[str], None], beside: QWidget | None) -> None:
        super().__init__()
        self.problem, self.note = "", Note()
        self.input: QComboBox | QLineEdit
        if field.choices:
            self.input = box = QComboBox()
            for value, words in field.choices.items():
                box.addItem(words, value)
            box.activated.connect(lambda index: entered(box.itemData(index)))
        else:
            self.input = QLineEdit(placeholderText=field.blank)
            self.input.textEdited.connect(entered)
        self.input.setAccessibleName(field.label)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(1)
        column.addLayout(row(self.input, *([beside] if beside else [])))
        column.addWidget(self.note)

    def show_state(self, text: str, is_shown: bool, level: str, remark: str) -> None:
        if isinstance(self.input, QComboBox):
            self.input.setCurrentIndex(self.input.findData(text))
        elif text != self.input.text():  # setting it again would move the cursor
            self.input.setText(text)
        self.note.setText(self.problem or remark)
        self.note.setStyleSheet(f"color: {LEVELS['fail' if self.problem else level][1]}; font-size: 12px")
        self.note.setVisible(bool(self.note.text()))
        parent = self.parentWidget()
        if parent and isinstance(layout := parent.layout(), QFormLayout):
            layout.setRowVisible(self, is_shown)
