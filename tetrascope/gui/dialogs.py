"""Questions to the user, and choosing files."""

from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget


def ask(parent: QWidget, question: str, *choices: str) -> str:
    """The choice that was clicked. Enter gives the first, and Esc or closing the last: make that harmless."""
    box = QMessageBox(QMessageBox.Icon.Question, "Tetrascope", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = [box.addButton(choice, QMessageBox.ButtonRole.ActionRole) for choice in choices]
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    return next((one for one, button in zip(choices, buttons, strict=True) if button is clicked), choices[-1])


def file_to_open(parent: QWidget, title: str, start: Path, file_filter: str) -> Path | None:
    return _path(QFileDialog.getOpenFileName(parent, title, str(start), file_filter)[0])


def files_to_open(parent: QWidget, title: str, start: Path, file_filter: str) -> list[Path]:
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, title, str(start), file_filter)[0]]


def file_to_save(parent: QWidget, title: str, suggestion: Path, file_filter: str) -> Path | None:
    """If that very file exists, the user has agreed to replace it; not so for files beside it."""
    return _path(QFileDialog.getSaveFileName(parent, title, str(suggestion), file_filter)[0])


def folder_to_open(parent: QWidget, title: str, start: Path) -> Path | None:
    return _path(QFileDialog.getExistingDirectory(parent, title, str(start)))


def show_outside(path: Path) -> None:
    """A report in the browser, or a folder in the file manager."""
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute())))


def _path(name: str) -> Path | None:
    return Path(name) if name else None
